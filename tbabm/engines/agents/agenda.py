"""The compiled queue of what is to happen: a heap of what is near, and a list of the rest.

Taking from one heap of everything would be a third of transmission's time in a large city.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tbabm.numerics.jit import inner

#: Entries with one date come in the `order` in which they were made.
ENTRY = np.dtype(
    [("date", "<f8"), ("order", "<i8"), ("episode", "<i4"),
     ("kind", "u1"), ("level", "u1"), ("stage", "u1"), ("strain", "u1")],
    align=True,
)  # fmt: skip
#: The lengths of `near` and `later`; how much of `later` is known not to be near; how many entries
#: have been near; and the date up to which they are, in `WINDOWS` to the year.
NEAR, LATER, SEEN, TAKEN, WINDOW = range(5)
WINDOWS = 64


class Agenda(NamedTuple):
    """Both arrays have room for every entry, and `near` for one more at its end."""

    near: NDArray[Any]
    later: NDArray[Any]
    counts: NDArray[np.int64]


@inner(forceinline=True)
def enter(a: Agenda, date: float, kind: int, episode: int) -> None:
    entry = a.later[a.counts[LATER]]
    entry.date, entry.kind, entry.episode = date, kind, episode
    a.counts[LATER] += 1


@inner()
def _before(a: Any, b: Any) -> bool:
    return (a.date < b.date) | ((a.date == b.date) & (a.order < b.order))


@inner(forceinline=True)
def take(a: Agenda, until: float) -> bool:
    """Move the first entry to the end of `near`, if it comes before `until`."""
    near, later, counts = a
    while True:
        kept, limit = counts[SEEN], counts[WINDOW] / WINDOWS
        for n in range(kept, counts[LATER]):
            entry = later[n]
            if entry.date >= limit:
                later[kept] = entry
                kept += 1
                continue
            i = counts[NEAR]
            entry.order, counts[NEAR], counts[TAKEN] = counts[TAKEN], i + 1, counts[TAKEN] + 1
            while i and _before(entry, near[(i - 1) >> 1]):
                near[i] = near[(i - 1) >> 1]
                i = (i - 1) >> 1
            near[i] = entry
        counts[SEEN] = counts[LATER] = kept
        if counts[NEAR]:
            break
        if limit >= until:
            return False
        counts[SEEN], counts[WINDOW] = 0, counts[WINDOW] + 1
    if near[0].date >= until:
        return False
    counts[NEAR] = last = counts[NEAR] - 1
    near[-1], i = near[0], 0
    while 2 * i + 1 < last:
        child = 2 * i + 1 + _before(near[2 * i + 2], near[2 * i + 1])
        if not _before(near[child], near[last]):
            break
        near[i], i = near[child], child
    near[i] = near[last]
    return True

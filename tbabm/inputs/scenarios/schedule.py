"""A scenario's interventions in the one order that everything reads them in."""

import math
from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import TypeVar

from tbabm.inputs.scenarios.intervention import Intervention

K = TypeVar("K", bound=Intervention)
_WHEN = {"start", "ramp_years", "end"}


def by_date(item: Intervention) -> tuple[float, str, bool, float, str]:
    """On one date a factor goes on top of a value, and what ends sooner on top of what lasts."""
    is_factor = getattr(item, "factor", None) is not None
    return item.start, item.kind, is_factor, -(item.end or math.inf), item.model_dump_json()


def carries_on(first: Intervention, second: Intervention) -> bool:
    """Whether `second` takes up `first` as it ends, at full scale and with nothing changed."""
    return (
        first.end == second.start
        and first.start + first.ramp_years <= second.start + 1e-9
        and not second.ramp_years
        and first.model_dump(exclude=_WHEN) == second.model_dump(exclude=_WHEN)
    )


def seams(listed: Iterable[K]) -> Iterator[tuple[K, K]]:
    """Each two that are one intervention, cut at a date."""
    return ((a, b) for a, b in permutations(listed, 2) if carries_on(a, b))


def schedule(listed: Iterable[K]) -> list[K]:
    """By date, however they were written, with those that were cut in two made whole."""
    whole: list[K] = []
    for item in sorted(listed, key=by_date):
        for i, earlier in enumerate(whole):
            if carries_on(earlier, item):
                whole[i] = earlier.model_copy(update={"end": item.end})
                break
        else:
            whole.append(item)
    return sorted(whole, key=by_date)

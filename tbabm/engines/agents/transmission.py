"""The Python side of `infection`: its arrays, and what patients and programmes do to them."""

import struct
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbabm.engines.agents import infection as core
from tbabm.engines.agents.agenda import ENTRY, LATER, NEAR, WINDOWS, Agenda
from tbabm.engines.agents.case import Case
from tbabm.engines.agents.contacts import ContactLayers
from tbabm.engines.agents.infection import STAGE_CHANGE
from tbabm.engines.agents.population import Population
from tbabm.numerics.curve import Curve, Floats
from tbabm.numerics.jit import direct
from tbabm.numerics.streams import derive, derive_all

STRAINS = ("DS", "DR")
Saved = tuple[Any, ...]
_COLUMNS = 8
_ENTRY_BYTES, _entry = ENTRY.itemsize, struct.Struct("<d8xi4B").pack


@dataclass(frozen=True)
class Rules:
    """How infection spreads and progresses. The curves are in the order that `infection` names."""

    #: No patient is ever more infectious than this.
    ceiling: Curve
    home: Curve
    near: Curve
    protection: Curve
    fast: Curve
    fast_by_age: Curve
    slow: Curve
    slow_by_age: Curve
    incubation: Curve = field(default_factory=lambda: Curve(0.0))


def _widened(array: NDArray[Any], least: int) -> NDArray[Any]:
    if least <= len(array):
        return array
    wider = np.zeros((2 * least, *array.shape[1:]), array.dtype)
    wider[: len(array)] = array
    return wider


class Transmission:
    """An episode has a number here from the day on which its onset is first expected."""

    def __init__(
        self,
        population: Population,
        layers: ContactLayers,
        rules: Rules,
        levels: Sequence[Curve],
        fast_years: float = 0.0,
        slow_after: float = 0.0,
        activity: Floats | None = None,
    ) -> None:
        """`levels` are all the curves of infectiousness that a patient can have."""
        curves = [*(getattr(rules, part.name) for part in fields(rules)), *levels]
        #: The number by which an infection's `detail` names each stage.
        self.stages: dict[str, int] = {}
        self._levels: dict[Curve | None, int] = {None: 0}
        self._levels |= {curve: i for i, curve in enumerate(levels, len(curves) - len(levels))}
        rows, self._layers = len(population.born), layers.arrays
        window = int(population.start * WINDOWS)
        self.state = core.Spread(
            queue=Agenda(
                np.zeros(1024, ENTRY), np.zeros(1024, ENTRY), np.array([0, 0, 0, 0, window])
            ),
            episodes=np.zeros((1024, _COLUMNS), np.int64),
            records=np.zeros(1024, core.RECORD),
            counts=np.array([1, 0]),
            status=np.zeros(rows, np.uint8),
            expected=np.zeros(rows, np.int32),
            generation=population.generation,
            dies=population.dies,
            knots=np.concatenate([curve.knots for curve in curves]),
            curves=np.cumsum([0, *(len(curve.knots) for curve in curves)]),
            activity=np.zeros(0) if activity is None else activity,
            end=float(population.end),
            fast_years=float(fast_years),
            slow_after=float(slow_after),
            by_age=rules.fast_by_age.varies or rules.slow_by_age.varies,
            incubates=rules.incubation.highest > 0,
        )
        self.status, self._expected = self.state.status.data, self.state.expected.data
        self._counts, self._dies = self.state.counts.data, population.dies.data
        self._spread = direct(core.spread, self.state, self._layers, 0.0)
        self._end = self.state.end
        #: Entries that have yet to join the queue.
        self._new: list[bytes] = []
        self._make_room(0)

    def _make_room(self, more: int) -> None:
        s, (episodes, records), (near, later, counts) = self.state, self._counts, self.state.queue
        queued = counts[NEAR] + counts[LATER] + sum(map(len, self._new)) // _ENTRY_BYTES + 8
        self.state = s = s._replace(
            queue=Agenda(_widened(near, queued), _widened(later, queued), counts),
            episodes=_widened(s.episodes, episodes + more + 8),
            records=_widened(s.records, records + 8),
        )
        self._later, self._lengths = s.queue.later.view(np.uint8).data, counts.data

    def next_onset(self, until: float) -> core.Onset:
        """Spread up to `until`. Stops early at an onset, and otherwise gives a negative number."""
        new, first = b"".join(self._new), self._lengths[LATER] * _ENTRY_BYTES
        if (stop := first + len(new)) > len(self._later):
            self._make_room(0)
        self._later[first:stop], self._lengths[LATER] = new, stop // _ENTRY_BYTES
        self._new.clear()
        while (found := self._spread(self.state, self._layers, until))[0] == core.FULL:
            self._make_room(0)
        return found

    def staged(self, case: Case, date: float, kind: int = STAGE_CHANGE) -> None:
        """From `date` the episode infects as the case now does, and its infections record this stage."""
        try:
            stage = self.stages[case.stage]
        except KeyError:
            stage = self.stages[case.stage] = len(self.stages)
        level = self._levels[case.infectiousness]
        self._new.append(_entry(date, case.number, kind, level, stage, case.strain == "DR"))

    def _add(self, count: int) -> range:
        """The numbers of so many new episodes."""
        first = self._counts[core.EPISODES]
        if first + count > len(self.state.episodes):
            self._make_room(count)
        self._counts[core.EPISODES] += count
        return range(first, first + count)

    def _add_all(self, rows: core.Whole, keys: core.Whole, strain: str, cause: str) -> range:
        numbers = self._add(len(rows))
        new = self.state.episodes[numbers.start : numbers.stop]
        new[:, core.ROW], new[:, core.KEY] = rows, keys
        new[:, core.STRAIN :] = STRAINS.index(strain), core.CAUSES.index(cause)
        return numbers

    def begin(
        self, rows: core.Whole, keys: core.Whole, strain: str, cause: str
    ) -> list[core.Onset]:
        """Make these founders active as the run starts."""
        numbers, kinds = self._add_all(rows, keys, strain, cause), STRAINS.index(strain)
        self.state.status[rows] = core.ACTIVE
        each = zip(numbers, rows.tolist(), keys.tolist(), strict=True)
        return [
            (n, 0.0, row, row, key, self._dies[row], kinds, core.CAUSES.index(cause))
            for n, row, key in each
        ]

    def expect(
        self, rows: NDArray[np.int64], dates: Floats, root: int, strain: str, cause: str
    ) -> None:
        """Expect these onsets, where the run and the person last until then."""
        due = np.flatnonzero(dates < self.state.end)
        due = due[dates[due] < self.state.dies[rows[due]]]
        numbers = self._add_all(rows[due], derive_all(root, due), strain, cause)
        onsets = np.zeros(len(due), ENTRY)
        onsets["date"], onsets["episode"], onsets["kind"] = dates[due], numbers, core.ONSET
        self.state.expected[rows[due]] = onsets["episode"]
        self._new.append(onsets.tobytes())

    def expect_one(self, row: int, date: float, key: int, strain: str, cause: str) -> None:
        if date < self._end and date < self._dies[row]:
            self._expected[row] = number = self._add(1)[0]
            kinds = STRAINS.index(strain), core.CAUSES.index(cause)
            self.state.episodes[number, core.ROW :] = row, derive(key, 0, 0), *kinds
            self._new.append(_entry(date, number, core.ONSET, 0, 0, 0))

    def prevent(self, row: int) -> None:
        """End a latent or incubating drug-sensitive infection. A relapse that is due still comes."""
        due = self.state.episodes[self._expected[row]]
        if STRAINS[due[core.STRAIN]] == "DS" and core.CAUSES[due[core.CAUSE]] != "relapse":
            self.status[row], self._expected[row] = core.INFECTED, 0

    def saved(self) -> Saved:
        s = self.state
        return deepcopy(
            (s.queue, s.episodes, s.counts, s.status, s.expected, self._new, self.stages)
        )

    def restore(self, saved: Saved) -> None:
        s = self.state
        queue, episodes, s.counts[:], s.status[:], s.expected[:], self._new, self.stages = deepcopy(
            saved
        )
        self.state = s._replace(queue=queue, episodes=episodes)
        self._make_room(0)

    def take_infections(self) -> NDArray[Any]:
        """Those since the last call."""
        taken = self.state.records[: self._counts[core.RECORDS]].copy()
        self._counts[core.RECORDS] = 0
        return taken

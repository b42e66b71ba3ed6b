"""The Python side of `infection`: its arrays, and what patients and programmes do to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from tbabm.engines.agents import infection as core
from tbabm.engines.agents.case import Case
from tbabm.engines.agents.contacts import ContactLayers
from tbabm.engines.agents.infection import LEVEL, QUEUED, STAGE, STRAIN
from tbabm.engines.agents.population import Population
from tbabm.numerics.curve import Curve, Floats
from tbabm.numerics.streams import derive_all
from tbabm.results.events import Codes

STRAINS = ("DS", "DR")
_COLUMNS = 8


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


def _widened(array: NDArray[Any], least: int, fill: float = 0) -> NDArray[Any]:
    if least <= len(array):
        return array
    wider = np.zeros((2 * least, *array.shape[1:]), array.dtype)
    wider[: len(array)] = array
    if fill:
        wider[len(array) :] = fill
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
        self.stages = Codes()
        self._levels: dict[Curve | None, int] = {None: 0}
        self._levels |= {curve: i for i, curve in enumerate(levels, len(curves) - len(levels))}
        rows, self._layers = len(population.born), layers.arrays
        self.state = core.Spread(
            dates=np.full(1024, np.inf),
            items=np.zeros(1024, np.int64),
            episodes=np.zeros((1024, _COLUMNS), np.int64),
            records=np.zeros(1024, core.RECORD),
            counts=np.array([0, 1, 0]),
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
        # Calling the compiled function itself spares Numba working out the types each time.
        self._spread = core.spread.compile(
            (numba.typeof(self.state), numba.typeof(self._layers), numba.float64)
        )
        self._make_room(0)

    def _make_room(self, more: int) -> None:
        s, (queued, episodes, records) = self.state, self._counts
        self.state = s = s._replace(
            dates=_widened(s.dates, queued + more + 8, np.inf),
            items=_widened(s.items, queued + more + 8),
            episodes=_widened(s.episodes, episodes + more + 8),
            records=_widened(s.records, records + 8),
        )
        #: `dates[0]` is when something next happens here.
        self.dates, self._cells = s.dates.data, s.episodes.reshape(-1).data

    def _push(self, date: float, item: int) -> None:
        if self._counts[core.QUEUE_LENGTH] + 4 > len(self.dates):
            self._make_room(0)
        core.push(self.state.dates, self.state.items, self.state.counts, date, item)

    def next_onset(self, until: float) -> tuple[int, float]:
        """Spread up to `until`. Stops early at an onset, and otherwise gives a negative number."""
        while (found := self._spread(self.state, self._layers, until))[0] == core.FULL:
            self._make_room(0)
        return found

    def begin(self, number: int) -> tuple[int, int, str, str]:
        """Make an episode active. Returns its row, key, strain and cause."""
        row, key, strain, cause = self._cells[
            number * _COLUMNS + core.ROW : (number + 1) * _COLUMNS
        ]
        self.status[row], self._expected[row] = core.ACTIVE, 0
        return row, key, STRAINS[strain], core.CAUSES[cause]

    def staged(self, case: Case) -> None:
        """From now on the episode infects as the case now does, and its infections record this stage."""
        cells, first, level = self._cells, case.number * _COLUMNS, case.infectiousness
        cells[first + LEVEL], cells[first + STAGE] = self._levels[level], self.stages[case.stage]
        cells[first + STRAIN] = case.strain == "DR"
        if level and not cells[first + QUEUED]:
            cells[first + QUEUED] = 1
            self._push(case.env.now, ~case.number)

    def add(
        self, rows: NDArray[np.int64], keys: NDArray[np.int64], strain: str, cause: str
    ) -> range:
        """New episodes, by number."""
        self._make_room(len(rows))
        first = self._counts[core.EPISODES]
        self._counts[core.EPISODES] += len(rows)
        new = self.state.episodes[first : first + len(rows)]
        new[:, core.ROW], new[:, core.KEY] = rows, keys
        new[:, core.STRAIN :] = STRAINS.index(strain), core.CAUSES.index(cause)
        return range(first, first + len(rows))

    def expect(
        self, rows: NDArray[np.int64], dates: Floats, root: int, strain: str, cause: str
    ) -> None:
        """Expect these onsets, where the run and the person last until then."""
        due = np.flatnonzero(dates < self.state.end)
        due = due[dates[due] < self.state.dies[rows[due]]]
        numbers = self.add(rows[due], derive_all(root, due), strain, cause)
        s = self.state
        s.expected[rows[due]] = numbers
        core.push_all(s.dates, s.items, s.counts, dates[due], numbers.start)

    def expect_one(self, row: int, date: float, key: int, strain: str, cause: str) -> None:
        if date < self.state.end and date < self._dies[row]:
            self.expect(np.array([row]), np.array([date]), key, strain, cause)

    def prevent(self, row: int) -> None:
        """End a latent or incubating drug-sensitive infection. A relapse that is due still comes."""
        due = self.state.episodes[self._expected[row]]
        if STRAINS[due[core.STRAIN]] == "DS" and core.CAUSES[due[core.CAUSE]] != "relapse":
            self.status[row], self._expected[row] = core.INFECTED, 0

    def take_infections(self) -> NDArray[Any]:
        """Those since the last call."""
        taken = self.state.records[: self._counts[core.RECORDS]].copy()
        self._counts[core.RECORDS] = 0
        return taken

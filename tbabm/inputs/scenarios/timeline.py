"""A setting under one scenario: what is in force when."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import groupby
from typing import Generic, TypeVar

from tbabm.inputs.scenarios.intervention import Change, Intervention
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.inputs.scenarios.schedule import by_date, schedule
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.formula import (
    INSTANT,
    TIME,
    Quantity,
    maximum,
    minimum,
    parameter,
    ramp,
    ratio,
    total,
    value_at,
)

S = TypeVar("S", bound=Setting, covariant=True)
K = TypeVar("K", bound=Intervention)

#: The date by which every ramp is done and every `end` has passed.
FULL_SCALE = math.inf
_FAR_OFF = 1e4


@lru_cache(maxsize=4)
def _shares(setting: Setting) -> set[str]:
    return {p.key for p in parameters(setting) if p.unit == "share"}


class Timeline(Generic[S]):
    """Call it with a parameter's key. Engines, costs and checks all read from here.

    Keys in `free` stay open, to be given when the ODE is solved; `intervention.0.reach` is one
    of the scenario's first intervention.
    With a `date`, everything stands
    still as it is then.
    """

    def __init__(
        self,
        setting: S,
        scenario: Scenario = BASELINE,
        *,
        free: Collection[str] = (),
        date: float | None = None,
    ) -> None:
        self.setting, self.free, self.date = setting, free, date
        self.scenario = scenario.dated(setting.history_end)
        events = sorted(setting.events.items(), key=lambda named: by_date(named[1]))
        #: The setting's history, which comes first, and the scenario's own interventions.
        self.past = [self._opened(item, f"history.events.{name}") for name, item in events]
        self.proposed = schedule(self.scenario.intervention)
        if any(key.startswith("intervention.") for key in free):
            written = sorted(
                enumerate(self.scenario.intervention), key=lambda each: by_date(each[1])
            )
            self.proposed = [self._opened(item, f"intervention.{n}") for n, item in written]
        self._schedule = [*self.past, *self.proposed]
        #: The keys that have been read, and so can vary.
        self.asked: set[str] = set()

    def _opened(self, item: Intervention, key: str) -> Intervention:
        free = {
            name: parameter(f"{key}.{name}")
            for name in (*item.OPEN, "cost_per_year")
            if f"{key}.{name}" in self.free
        }
        return item.model_copy(update=free) if free else item

    @property
    def departs(self) -> float:
        """Until this date it is the baseline."""
        return min((item.start for item in self.proposed), default=math.inf)

    def at(self, date: float) -> "Timeline[S]":
        return Timeline(self.setting, self.scenario, free=self.free, date=date)

    def __call__(self, key: str) -> Quantity:
        value = self.as_written(key)
        if any(c.factor is not None for c in self.changes(key)) and key in _shares(self.setting):
            return minimum(value, 1.0)  # a posterior draw may start higher than the setting
        return value

    def own(self, key: str) -> Quantity:
        """The setting's value, before any change."""
        self.asked.add(key)
        return parameter(key) if key in self.free else float(self.setting[key])

    def as_written(self, key: str) -> Quantity:
        """The value under the scenario's changes, even where they ask for the impossible."""
        value = self.own(key)
        for change in self.changes(key):
            value += self._weight(change) * (_aim(change, value) - value)
        return value

    def row(self, weights: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """Shares, by key. A changed one has its value, and the rest give way in proportion.

        They sum to 1 unless the changes leave too much or too little for the rest.
        """
        self.asked.update(weights)
        whole = total(weights.values())
        shares = {key: weight / whole for key, weight in weights.items()}
        held: dict[str, Quantity] = dict.fromkeys(weights, 0.0)
        for scale, group in groupby(self.changes(*weights), self._weight):
            aims: dict[str, Quantity] = {}
            for change in group:
                for key in (key for key in change.keys if key in weights):
                    aims[key] = _aim(change, aims.get(key, shares[key]))
            loose = {k: weights[k] * (1 - held[k]) for k in weights if k not in aims}
            goal = {k: shares[k] * held[k] for k in loose} | aims
            spare = ratio(maximum(1 - total(goal.values()), 0.0), total(loose.values()))
            for key in weights:
                shares[key] += scale * (goal[key] + loose.get(key, 0.0) * spare - shares[key])
                held[key] += scale * (1 - held[key]) * (key in aims)
        return shares

    @property
    def now(self) -> Quantity:
        return TIME if self.date is None else min(self.date, _FAR_OFF)

    def ramp(self, start: float, years: float = 0.0) -> Quantity:
        rising = ramp(start, years)
        return rising if self.date is None else float(value_at(rising, self.date))

    def scale(self, intervention: Intervention) -> Quantity:
        """How far an intervention has got, from 0 to 1."""
        rising = self.ramp(intervention.start, intervention.ramp_years)
        return rising if intervention.end is None else rising * (1 - self.ramp(intervention.end))

    def _weight(self, change: Change) -> Quantity:
        return self.scale(change) if change.was is None else 1 - self.scale(change)

    def interventions(self, kind: type[K]) -> list[K]:
        """The history's by date, and then the scenario's."""
        return [item for item in self._schedule if isinstance(item, kind)]

    def changes(self, *keys: str) -> list[Change]:
        """Those that say what a key was lie under the rest, with the earliest on top."""
        wanted = set(keys)
        found = [c for c in self.interventions(Change) if not wanted.isdisjoint(c.keys)]
        return [c for c in found[::-1] if c.was is not None] + [c for c in found if c.was is None]

    def moments(self, *others: float) -> list[float]:
        """Each side of every date at which something starts, reaches full scale or ends.

        In between, every scale moves in a straight line.
        """
        dates = [d for i in self._schedule for d in (i.start, i.start + i.ramp_years, i.end) if d]
        return sorted({date + side for date in (*dates, *others) for side in (0, 2 * INSTANT)})


def _aim(change: Change, value: Quantity) -> Quantity:
    given = change.was if change.value is None else change.value
    return value * (change.factor or 0) if given is None else given

"""A setting under one scenario: every parameter as a quantity over time."""

from collections.abc import Collection
from typing import Generic, TypeVar

from tbabm.formula import Quantity, minimum, parameter, ramp
from tbabm.settings.base import Setting
from tbabm.settings.interventions import Change, Intervention
from tbabm.settings.parameters import parameters
from tbabm.settings.scenario import BASELINE, Scenario

S = TypeVar("S", bound=Setting, covariant=True)
K = TypeVar("K", bound=Intervention)


class Timeline(Generic[S]):
    """Call it with a parameter's key. The agents and the ODE both read their rates from here.

    Keys in `free` stay open, to be given when the ODE is solved. With `full_scale`, everything
    that would ramp up has done so.
    """

    def __init__(
        self,
        setting: S,
        scenario: Scenario = BASELINE,
        *,
        free: Collection[str] = (),
        full_scale: bool = False,
    ) -> None:
        self.setting, self.scenario = setting, scenario
        self.free, self.full_scale = free, full_scale
        #: The keys that have been read, and so can vary.
        self.asked: set[str] = set()

    def __call__(self, key: str) -> Quantity:
        self.asked.add(key)
        value = parameter(key) if key in self.free else float(self.setting[key])
        for change in self.interventions(Change):
            if change.key == key:
                target = value * (change.factor or 0) if change.value is None else change.value
                if (change.factor or 0) > 1 and any(
                    p.key == key and p.unit == "share" for p in parameters(self.setting)
                ):
                    target = minimum(target, 1.0)  # a posterior draw may start higher
                value += self.scale(change) * (target - value)
        return value

    def ramp(self, start: float, years: float = 0.0) -> Quantity:
        return 1.0 if self.full_scale else ramp(start, years)

    def scale(self, intervention: Intervention) -> Quantity:
        """How far an intervention has got, from 0 to 1."""
        rising = self.ramp(intervention.start, intervention.ramp_years)
        if intervention.end is None or self.full_scale:
            return rising
        return rising * (1 - ramp(intervention.end))

    def interventions(self, kind: type[K]) -> list[K]:
        return [item for item in self.scenario.intervention if isinstance(item, kind)]

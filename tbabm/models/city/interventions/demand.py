"""The `demand` intervention, which shortens the delay before the first visit."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from tbabm.inputs.units import Share
from tbabm.models.city.interventions.base import CityIntervention, Planned
from tbabm.models.city.interventions.lines import Line, counted
from tbabm.models.city.setting import City
from tbabm.numerics.curve import Floats, each_year
from tbabm.numerics.formula import AT_ONCE, Quantity, maximum, minimum, value_at, where

#: The cut in the delay that `costs.campaign_year` buys.
_PRICED_CUT = 0.1


class Demand(CityIntervention):
    """People seek care sooner."""

    AMOUNTS = OPEN = ("delay_cut",)

    #: People seek care sooner, including those who are already sick.
    kind: Literal["demand"] = "demand"
    #: The share by which the patient delay falls.
    delay_cut: Share

    def hasten(self, p: City, rate: Quantity) -> Quantity:
        cut = self.delay_cut
        raised = rate
        if cut:
            # A cut of 100% means a visit at once. `cut` may be a formula, so this uses `where`.
            raised = where(1 - cut, minimum(rate / maximum(1 - cut, 1e-12), AT_ONCE), AT_ONCE)
        return rate + p.scale(self) * (raised - rate)

    def subject(self, setting: Any) -> str:
        return "earlier care seeking"

    def in_words(self, setting: Any) -> str:
        return f"get people with symptoms to seek care {100 * self.delay_cut:.3g}% sooner"

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Planned:
        each = [
            (item.delay_cut / _PRICED_CUT, each_year(p.scale(item), bounds))
            for item in p.interventions(cls)
        ]
        return lambda values: {
            "campaign_years": np.sum(
                [value_at(size, 0.0, values) * years for size, years in each], axis=0
            )
        }

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        yield Line(
            "demand", "Campaigns for earlier care seeking", "year, for each 10% off the delay",
            counted("campaign_years"), "costs.campaign_year", "running",
        )  # fmt: skip

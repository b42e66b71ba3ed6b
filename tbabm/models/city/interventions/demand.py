"""`demand`."""

from typing import Literal

from tbabm.inputs.units import Share
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.setting import City
from tbabm.numerics.formula import AT_ONCE, Quantity, minimum


class Demand(CityIntervention):
    """People seek care sooner."""

    AMOUNTS = ("delay_cut",)

    kind: Literal["demand"] = "demand"
    delay_cut: Share

    def hasten(self, p: City, rate: Quantity) -> Quantity:
        cut = self.delay_cut
        raised = AT_ONCE if cut == 1 else minimum(rate / (1 - cut), AT_ONCE) if cut else rate
        return rate + p.scale(self) * (raised - rate)

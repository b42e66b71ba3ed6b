"""All that a kind of intervention can do in a city. Each kind overrides what it needs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from tbabm.errors import InputError
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.setting import City
from tbabm.models.city.setting.prices import Costs
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import Quantity, rate_of

if TYPE_CHECKING:
    from tbabm.engines.agents.epidemic import EpidemicModel


class CityIntervention(Intervention):
    #: Whether it finds people who have not come forward, and sends them to the public sector.
    OUTREACH: ClassVar[bool] = False
    #: Whether it changes anything after a first visit, and so shows in a cohort.
    IN_CARE: ClassVar[bool] = False

    def check(self, p: City) -> None:
        """Raise `InputError` if it makes no sense in this setting."""
        if self.OUTREACH and public_standard(p.setting.providers) is None:
            raise InputError(f"{self.kind} refers people to the public sector. Add a public type.")

    def check_at(self, p: City) -> None:
        """The same, at the timeline's date."""

    def warnings(self, p: City) -> Iterator[str]:
        """Where its result follows from an assumption of the setting."""
        yield from ()

    def hasten(self, p: City, rate: Quantity) -> Quantity:
        """In both engines: the rate of first seeking care, given what it would otherwise be."""
        return rate

    def finding_rate(self, p: City, years_ill: Quantity) -> Quantity:
        """In the ODE: the hazard of being found, for those ill for `years_ill` on average."""
        return 0.0

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        """Among agents: start its work. `number` counts those of its kind, for its own luck."""

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Yearly:
        """What all those of its kind use in each year, whatever happens to patients."""
        return {}

    @classmethod
    def charge(cls, bills: list[Floats], used: Yearly, costs: Costs) -> None:
        """Add what they cost in each year to `bills`, beyond `cost_per_year`."""


def first_visit_rate(p: City) -> Quantity:
    rate = rate_of(p("care.patient_delay_months") / MONTHS_PER_YEAR)
    for item in p.interventions(CityIntervention):
        rate = item.hasten(p, rate)
    return rate

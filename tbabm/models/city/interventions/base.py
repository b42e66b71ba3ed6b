"""All that a kind of intervention can do in a city. Each kind overrides what it needs."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.setting import City
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import Quantity, rate_of

if TYPE_CHECKING:
    from tbabm.engines.agents.epidemic import EpidemicModel


#: Gives the value of a key of the costs or the tests, as a replicate has drawn it.
Prices = Callable[[str], Any]
#: Gives yearly amounts, at these values of whatever was left open.
Planned = Callable[[Mapping[str, float]], Yearly]


class CityIntervention(Intervention):
    #: Whether it changes anything after a first visit, and so shows in a cohort.
    IN_CARE: ClassVar[bool] = False

    def check(self, p: City) -> None:
        """Raise `InputError` if it makes no sense in this setting."""

    def check_at(self, p: City) -> None:
        """The same, at the timeline's date."""

    def warnings(self, p: City) -> Iterator[str]:
        """Where its result follows from an assumption of the setting."""
        yield from ()

    def hasten(self, p: City, rate: Quantity) -> Quantity:
        """In both engines: the rate of first seeking care, given what it would otherwise be."""
        return rate

    def finds(self, p: City, symptoms: bool, years_ill: Quantity) -> tuple[Quantity, Quantity]:
        """In the ODE: the hazard of being found, and the least share who are then drug-tested.

        It is for people with symptoms or without, who have been ill for `years_ill` on average.
        """
        return 0.0, 0.0

    def false_positives(self, p: City) -> Quantity:
        """In both engines: how often a person is told in error that they have TB, per year."""
        return 0.0

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        """Among agents: start its work. `number` counts those of its kind, for its own luck."""

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Planned:
        """What all those of its kind use in each year, whatever happens to patients."""
        return lambda values: {}

    @classmethod
    def charge(cls, p: City, used: Yearly, price: Prices) -> Iterator[tuple[str, Floats]]:
        """Each item of spending that they add to, and how much in each year, beyond `cost_per_year`."""
        yield from ()


def first_visit_rate(p: City) -> Quantity:
    rate = rate_of(p("care.patient_delay_months") / MONTHS_PER_YEAR)
    for item in p.interventions(CityIntervention):
        rate = item.hasten(p, rate)
    return rate

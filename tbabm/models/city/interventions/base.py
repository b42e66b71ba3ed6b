"""All that a kind of intervention can do in a city. Each kind overrides what it needs."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.interventions.lines import Line
from tbabm.models.city.setting import City, CitySetting
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import Quantity, rate_of

if TYPE_CHECKING:
    from tbabm.engines.agents.epidemic import EpidemicModel


#: Gives yearly amounts, from values for the parameters that were left free.
Planned = Callable[[Mapping[str, float]], Yearly]


class GroupState(NamedTuple):
    """In the ODE: a group's people, and its notifications a year before any follow-up."""

    everyone: Quantity
    #: With or without symptoms.
    untreated: Quantity
    asymptomatic: Quantity
    incubating: Quantity
    true_notified: Quantity
    false_notified: Quantity


class FollowUp(NamedTuple):
    """In the ODE: what follows from a group's notifications."""

    #: The yearly hazards of being found, and the lowest share of those found who get a drug test.
    with_symptoms: Quantity
    without_symptoms: Quantity
    drug_tests: Quantity
    #: The yearly hazard that an incubation is ended.
    prevention: Quantity
    #: People a year.
    false_positives: Quantity
    examined: Quantity
    found: Quantity
    #: The yearly amounts that `charge` prices.
    used: dict[str, Quantity]


class CityIntervention(Intervention):
    """The base class of a city's interventions. In each method, `p` gives the parameters over time."""

    #: Whether it changes anything after a first visit, and so shows in a cohort.
    IN_CARE: ClassVar[bool] = False

    def check(self, p: City) -> None:
        """Raise `InputError` if it makes no sense in this setting."""

    def check_agents(self, p: City) -> None:
        """Raise `InputError` if the ODE can run it in this setting, but the agents cannot."""

    def check_at(self, p: City) -> None:
        """Raise `InputError` if it makes no sense on the date `p.date`."""

    def warnings(self, p: City) -> Iterator[str]:
        """Messages for the user, where its result would follow from an assumption of the setting."""
        yield from ()

    def hasten(self, p: City, rate: Quantity) -> Quantity:
        """In both engines: the rate of first seeking care, given what it would otherwise be."""
        return rate

    def finds(self, p: City, symptoms: bool, years_ill: Quantity) -> tuple[Quantity, Quantity]:
        """In the ODE: the hazard of being found, and the lowest share of those who get a drug test.

        It applies to people with or without `symptoms`, who have been ill for `years_ill` on
        average.
        """
        return 0.0, 0.0

    def follow_up(self, p: City, group: GroupState) -> FollowUp | None:
        """In the ODE: what it does in response to notifications, if anything."""
        return None

    def false_positives(self, p: City) -> Quantity:
        """In both engines: how often a person is told in error that they have TB, per year."""
        return 0.0

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        """With agents: add the intervention to a model, before the run begins.

        `number` is its index among the interventions of its kind, which gives it its own random
        draws.
        """

    def option(self, setting: CitySetting) -> str:
        """The option of a budget under which its `cost_per_year` is listed."""
        return self.kind

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Planned:
        """What all the interventions of this kind use in each year, whatever happens to patients."""
        return lambda values: {}

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        """What all the interventions of this kind pay for, apart from their `cost_per_year`."""
        yield from ()


def first_visit_rate(p: City, delay_factor: Quantity = 1.0) -> Quantity:
    """The yearly rate of first seeking care, after every intervention has changed it."""
    rate = rate_of(p("care.patient_delay_months") * delay_factor / MONTHS_PER_YEAR)
    for item in p.interventions(CityIntervention):
        rate = item.hasten(p, rate)
    return rate

"""The `household_care` intervention: visits, preventive treatment and food after a notification."""

from collections.abc import Callable, Generator, Iterator
from itertools import count
from math import log
from typing import TYPE_CHECKING, Annotated, Any, Literal, Protocol, Self, cast

from pydantic import Field, model_validator

from tbabm.errors import InputError, in_a_list
from tbabm.inputs.units import MONTHS_PER_YEAR, Months, Share
from tbabm.models.city.interventions.base import FollowUp, GroupState
from tbabm.models.city.interventions.contacts import Contact, ContactTeam
from tbabm.models.city.interventions.lines import Line, counted
from tbabm.models.city.interventions.outreach import Outreach, preventive_courses
from tbabm.models.city.setting import City
from tbabm.models.city.states import ON_TREATMENT
from tbabm.numerics.curve import Curve
from tbabm.numerics.formula import Quantity, minimum, ratio
from tbabm.numerics.streams import FOOD, HOUSEHOLD, PREVENTION, TRACING, derive, root_key, uniforms

if TYPE_CHECKING:
    from tbabm.engines.agents.epidemic import EpidemicModel

Process = Generator[Any, Any, None]

#: Without a limit, the rate of ending incubations would grow for ever as they become rare.
_FASTEST_PREVENTION = 12.0


class HouseholdCare(Outreach):
    """It follows every notification, true or false, except those that it causes itself."""

    OPEN = (
        "coverage", "reach", "sensitivity", "preventive_treatment", "preventive_efficacy", "food",
        "food_efficacy",
    )  # fmt: skip

    #: Notified patients' households are visited, given preventive treatment or fed. Two may not
    #: overlap in time.
    kind: Literal["household_care"] = "household_care"
    #: The share of notified patients whose household is visited. Only this and `food` ramp.
    coverage: Share = 0
    #: The share of a visited household's other members who are examined.
    reach: Share = 1
    #: The share of those examined and not diagnosed, infected or not, who take TB preventive
    #: treatment (TPT).
    preventive_treatment: Share = 0
    #: The chance that preventive treatment ends an incubation of either strain, which leaves the
    #: person latent.
    preventive_efficacy: Share = 0.6
    #: The share of notified patients whose household is fed, visited or not.
    food: Share = 0
    #: The chance that food ends an incubation of either strain, which leaves the person latent.
    food_efficacy: Share = 0.39
    #: When the household is visited, counted from the notification, such as `[0, 6, 12]`. Only the
    #: agents can run more than `[0]`.
    visits_at_months: Annotated[tuple[Months, ...], Field(min_length=1, max_length=12)] = (0,)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tests:
            self._one_of("sensitivity", "tests")
        if list(self.visits_at_months) != sorted(set(self.visits_at_months)):
            raise ValueError("visits_at_months must rise, as in [0, 6, 12].")
        return self

    @property
    def agents_only(self) -> bool:
        return self.visits_at_months != (0,)

    @property
    def beyond_the_ode(self) -> str:
        return "household_care's visits_at_months"

    def unused(self) -> Iterator[str]:
        if not (self.coverage or self.food):
            yield "does nothing, as its coverage and food are 0"
        elif self.preventive_treatment and not (self.coverage and self.reach):
            yield "gives no TB preventive treatment, as it examines nobody"

    def subject(self, setting: Any) -> str:
        return "care for patients' households"

    def in_words(self, setting: Any) -> str:
        parts = []
        if self.coverage or not self.food:
            parts.append(f"visit the households of {100 * self.coverage:.3g}% of patients")
        if self.coverage and self.preventive_treatment:
            share = 100 * self.preventive_treatment
            parts.append(f"give TB preventive treatment (TPT) to {share:.3g}% of those examined")
        if self.food:
            parts.append(f"give food to the households of {100 * self.food:.3g}% of patients")
        return in_a_list(parts)

    def check(self, p: City) -> None:
        super().check(p)
        disease = p.setting.disease
        if (self.preventive_treatment or self.food) and not (
            disease.progression or disease.incubation_months
        ):
            raise InputError(
                f"preventive_treatment and food end an incubation, and '{p.setting.name}' has none. "
                "Leave them out, or give disease.incubation_months and calibrate again."
            )
        for other in p.interventions(HouseholdCare):
            if other is not self and (other.start == self.start or other.covers(self.start)):
                raise InputError(
                    f"two household_care are both in force in {self.start:g}, and a household is "
                    "cared for once. Make them one, or give the first an end."
                )

    def check_agents(self, p: City) -> None:
        if p.setting.contacts.mixing == "random":
            raise InputError(
                "with agents, household_care visits real households, and under random mixing they "
                'hold no more TB than any other. Set contacts.mixing = "network", or use --engine ode.'
            )

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        if self.coverage or self.food:
            _Visits(self, p, agents, number)

    def follow_up(self, p: City, group: GroupState) -> FollowUp:
        """A patient's household has more TB than their group. A false notification's does not."""
        coverage, food = (share * p.scale(self) for share in (self.coverage, self.food))
        members = p.own("households.contacts")
        contacts = members * (group.true_notified + group.false_notified)

        def in_a_household(excess: str, people: Quantity) -> Quantity:
            """How often one of these people is in the household of a newly notified patient."""
            extra = members * group.true_notified * p.own(f"households.{excess}")
            return contacts / group.everyone + ratio(extra, people)

        examined = coverage * self.reach
        hazard = examined * in_a_household("excess_sick", group.untreated)
        treated = examined * self.preventive_treatment
        prevented = 1 - (1 - treated * self.preventive_efficacy) * (1 - food * self.food_efficacy)
        prevention = prevented * in_a_household("excess_incubating", group.incubating)
        with_symptoms, without = (hazard * self.detection_chance(p, s) for s in (True, False))
        found = (
            with_symptoms * (group.untreated - group.asymptomatic) + without * group.asymptomatic
        )
        number = [item is self for item in p.interventions(HouseholdCare)].index(True)
        return FollowUp(
            with_symptoms, without, self.drug_tests(p), minimum(prevention, _FASTEST_PREVENTION),
            false_positives=examined * contacts * self.false_positive_chance(p),
            examined=examined * contacts, found=found,
            used={
                f"household visits {number}": coverage * (group.true_notified + group.false_notified),
                f"household examined {number}": examined * contacts,
                f"household courses {number}": treated * contacts - self.preventive_treatment * found,
                f"household fed {number}": food * contacts,
            },
        )  # fmt: skip

    def option(self, setting: Any) -> str:
        return "household_visits" if self.coverage else "food"

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        for n, item in enumerate(p.interventions(cls)):
            yield Line(
                "household_visits", "Visits to households", "visit",
                counted(f"household visits {n}"), "costs.household_visit", "outreach",
            )  # fmt: skip
            yield from item.testing("household_visits", counted(f"household examined {n}"))
            yield preventive_courses(f"household courses {n}")
            yield Line(
                "food", "Food for contacts", "person fed", counted(f"household fed {n}"),
                "costs.food_contact", "outreach",
            )  # fmt: skip


class _City(Protocol):
    """What household care needs from a city's agents, beyond what every epidemic has."""

    on_notification: list[Callable[[Any, str], object]]

    def false_notifications(self) -> dict[str, Curve]: ...

    def end_incubation(self, row: int, key: int) -> None: ...


class _Visits:
    """One `household_care` among the agents, who visit the real household.

    Each event's `detail` is the intervention's kind, or `false_notification`. Two of this kind never
    overlap, so they share their random draws, and one that is cut in two gives the same run.
    """

    def __init__(self, care: HouseholdCare, p: City, agents: "EpidemicModel", number: int) -> None:
        self._care, self._agents, self._number = care, agents, number
        self._scale, self._team = agents.curve(p.scale(care)), ContactTeam(care, p, agents)
        self._city = cast(_City, agents)
        self._city.on_notification.append(self._after_notification)
        for group, rate in self._city.false_notifications().items():
            agents.env.process(self._false_notifications(group, rate))

    def _after_notification(self, patient: Any, found_by: str) -> None:
        if found_by != self._care.kind:
            key = derive(patient.key, HOUSEHOLD, patient.diagnoses)
            self._follow(patient.row, key, self._care.kind)

    def _false_notifications(self, group: str, rate: Curve) -> Process:
        """Follow a group's false notifications, of which each member has `rate` a year.

        They have no agent. So they are proposed for every place that the city will ever have, and
        kept where a member of the group lives (thinning).
        """
        agents, env = self._agents, self._agents.env
        root = root_key(*agents.keyed_by, f"false notifications {group}")
        places, date = len(agents.population.places), agents.start
        names = agents.population.group_names
        for n in count():
            gap, where = uniforms(root, HOUSEHOLD, n)[:2]
            date = rate.wait(date, -log(gap) / places)
            if not date < agents.end:
                return
            if self._scale.at(date):
                yield env.alarm(date)
                row = agents.layers.occupant(int(where * places), date)
                if row is not None and (not names or names[agents.population.group[row]] == group):
                    self._follow(row, derive(root, TRACING, n), "false_notification")

    def _follow(self, row: int, key: int, detail: str) -> None:
        """Decide whether the household of the person in `row` is visited, and whether it is fed."""
        care, agents = self._care, self._agents
        scale, draws = self._scale.at(agents.env.now), uniforms(key, HOUSEHOLD, 0)
        visited, fed = draws[0] < care.coverage * scale, draws[1] < care.food * scale
        if visited or fed:
            contacts = self._team.contacts_of(row, ("household",))
            if visited:
                agents.env.process(
                    self._visit(agents.population.person(row), contacts, key, detail)
                )
            if fed:
                agents.env.process(self._feed(contacts, key, detail))

    def _visit(self, source: int, contacts: list[Contact], key: int, detail: str) -> Process:
        """At each visit, examine those who lived there on the day of the notification."""
        care, agents, team = self._care, self._agents, self._team
        env, notified = agents.env, agents.env.now
        offered: set[int] = set()
        for n, months in enumerate(care.visits_at_months):
            yield env.alarm(notified + months / MONTHS_PER_YEAR)
            self._count("visits")
            if team.is_alive(source):
                agents.log.add(env.now, source, 0, "household_visit", "", detail)
            visit_key = derive(key, TRACING, n)
            for contact in contacts:
                met, detected = uniforms(visit_key, TRACING, contact.row)[:2]
                if met >= care.reach or not team.is_alive(contact.person):
                    continue
                self._count("examined")
                agents.mark("contacts_examined")
                team.risk_false_positive(contact)
                if team.examine(contact, detected, detail):
                    agents.mark("contacts_found")
                elif contact.person not in offered:
                    self._offer_preventive_treatment(contact, key, detail)
                offered.add(contact.person)

    def _offer_preventive_treatment(self, contact: Contact, key: int, detail: str) -> None:
        patient, key = self._team.patients.get(contact.row), derive(key, PREVENTION, contact.row)
        if patient and patient.stage in ON_TREATMENT:
            return
        takes, works = uniforms(key, PREVENTION, 0)[:2]
        if takes < self._care.preventive_treatment:
            self._team.record(contact, "preventive_treatment", detail)
            self._count("courses")
            if works < self._care.preventive_efficacy:
                self._city.end_incubation(contact.row, key)

    def _feed(self, contacts: list[Contact], key: int, detail: str) -> Process:
        yield from ()  # it is a process so that the patient's own step is finished first
        for contact in contacts:
            self._team.record(contact, "food", detail)
            self._count("fed")
            own_key = derive(key, FOOD, contact.row)
            if uniforms(own_key, FOOD, 0)[0] < self._care.food_efficacy:
                self._city.end_incubation(contact.row, own_key)

    def _count(self, what: str) -> None:
        """Count one of the things that `HouseholdCare.charge` prices."""
        self._agents.mark(f"household {what} {self._number}")

"""The parameters of the pathway model (Arinaminpathy et al., Sci Rep 2019, 9:3810)."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tbabm import limits
from tbabm.errors import suggest
from tbabm.settings.ages import Progression
from tbabm.settings.base import Named, Section, Setting
from tbabm.settings.costs import Costs
from tbabm.settings.coupling import Coupling
from tbabm.settings.people import Contacts, Population, lives
from tbabm.settings.providers import ProviderType, check_table, share_rows
from tbabm.settings.units import Date, Days, Factor, Months, Number, PerYear, Share, Unit
from tbabm.settings.workforce import Workforce

Beta = Annotated[Number, Field(ge=0, le=200), Unit("infections per year")]
Course = Annotated[Number, Field(ge=0.1, le=120), Unit("months")]


class Transmission(Section):
    beta: Beta
    beta_dr: Beta
    care_infectiousness: Factor
    dr_first_line_infectiousness: Factor


class Care(Section):
    patient_delay_months: Months
    gap_days: Days
    return_rate: PerYear


class Disease(Section):
    fast_progression: Share
    reactivation_rate: PerYear
    reinfection_protection: Share
    relapse_rate_low: PerYear
    relapse_rate_high: PerYear
    stabilisation_rate: PerYear
    tb_mortality_rate: PerYear
    self_cure_rate: PerYear
    #: Delays fast progression, and spreads it and reactivation over ages in these proportions.
    progression: Progression | None = None


class Sector(Section):
    start: Share
    completion: Share
    resistance_rate: PerYear
    drug_testing: Share
    switch: Share


class Treatment(Section):
    first_line_months: Course
    second_line_months: Course
    public: Sector
    private: Sector
    second_line_start: Share
    second_line_cure: Share
    dr_default_stays_sick: Share


class Duration(Section):
    """The shape of a wait. Its mean is set elsewhere: 1 / its rate, where it has one."""

    family: Literal["exponential", "weibull", "gamma", "lognormal", "fixed"] = "exponential"
    #: Weibull's or gamma's shape, or the standard deviation of a log-normal's logarithm.
    shape: Annotated[Number, Field(ge=0.1, le=20), Unit("shape")] | None = None

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if self.family in ("exponential", "fixed") and self.shape is not None:
            raise ValueError(f"the {self.family} family has no shape. Change one of them.")
        if self.family not in ("exponential", "fixed") and self.shape is None:
            raise ValueError(f"the {self.family} family needs a shape. Add one, such as 0.7.")
        if self.family == "lognormal" and (self.shape or 0) > 4:
            raise ValueError("a log-normal's shape can be at most 4. Lower it.")
        return self


class Durations(Section):
    diagnosis: Duration = Duration()
    dropout: Duration = Duration()
    gap: Duration = Duration()
    patient_delay: Duration = Duration()
    treatment: Duration = Duration()

    @model_validator(mode="after")
    def _only_treatment_is_fixed(self) -> Self:
        for name, duration in self:
            if duration.family == "fixed" and name != "treatment":
                raise ValueError(f"only treatment can be of fixed length. Change {name}.family.")
        return self

    @property
    def shaped(self) -> list[str]:
        """Those that are not exponential."""
        return [name for name, duration in self if duration.family != "exponential"]


class History(Section):
    #: The end of the equilibrium: growth and acquired resistance begin.
    start: Date
    public_start: Date
    public_full: Date

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.start <= self.public_start <= self.public_full:
            raise ValueError("start, public_start and public_full must be dates in that order.")
        return self


class PathwaySetting(Setting):
    MEASURES = (
        "prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "arti",
        "months_before_care", "months_in_care",
    )  # fmt: skip

    ENGINES = ("agents", "ode")
    ANCHORS: ClassVar = {
        "transmission.beta": ("arti", "incidence", "prevalence", "tb_mortality"),
        "transmission.beta_dr": ("dr_share", "dr_incidence"),
    }
    ALWAYS_FITTED: ClassVar = {
        "transmission.beta": (1.0, 30.0),
        "transmission.beta_dr": (1.0, 30.0),
        "care.patient_delay_months": (1.0, 12.0),
    }

    model: Literal["pathway"] = "pathway"
    transmission: Transmission
    care: Care
    disease: Disease
    treatment: Treatment
    durations: Durations = Durations()
    providers: Annotated[Named[ProviderType], Field(min_length=1, max_length=limits.PROVIDER_TYPES)]
    population: Population
    contacts: Contacts
    coupling: Coupling = Coupling()
    history: History
    workforce: Workforce = Workforce()
    costs: Costs | None = None

    @model_validator(mode="after")
    def _diagnosable(self) -> Self:
        check_table(self.providers)
        return self

    @model_validator(mode="after")
    def _roster_fits(self) -> Self:
        if roster := self.workforce.roster:
            members = {name: roster.members(name) for name in self.providers}
            for i in sorted(set(range(len(roster.names))).difference(*members.values())):
                raise ValueError(
                    f"workforce.roster: '{roster.names[i]}' is of the unknown type "
                    f"'{roster.types[i]}'. {suggest(roster.types[i], self.providers)}"
                )
            for name, rows in members.items():
                if not any(roster.caseloads[i] for i in rows):
                    raise ValueError(
                        f"workforce.roster: no {name} provider has a caseload. Add one."
                    )
        return self

    @property
    def capacities(self) -> list[str]:
        """The keys of the testing capacities that are set."""
        limited = [name for name, kind in self.providers.items() if kind.testing_slots_per_100k]
        return [f"providers.{name}.testing_slots_per_100k" for name in limited]

    def tidied(self, changed: Collection[str]) -> Self:
        rows = [row for row in share_rows(self.providers).values() if row.keys() & set(changed)]
        return self.with_values(
            {k: share / sum(row.values()) for row in rows for k, share in row.items()}
        )

    def lives_per_person(self, start: int, end: int) -> float:
        people = self.population
        growth = [people.growth_rate] * (end + 1 - start)
        return lives(growth) if people.life_table else lives(growth, people.mortality_rate)

    def doubts(self) -> list[str]:
        return [
            f"{key} sums to {sum(row.values()):.3g}, and is rescaled to sum to 1."
            for key, row in share_rows(self.providers).items()
            if abs(sum(row.values()) - 1) > 0.05
        ]

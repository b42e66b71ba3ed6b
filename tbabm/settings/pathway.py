"""The parameters of the pathway model (Arinaminpathy et al., Sci Rep 2019, 9:3810)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.settings.base import Named, Section, Setting
from tbabm.settings.people import Contacts, Population
from tbabm.settings.providers import ProviderType, check_table, share_rows
from tbabm.settings.units import Date, Days, Factor, Months, Number, PerYear, Share, Unit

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
    MEASURES = ("prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "arti")

    model: Literal["pathway"] = "pathway"
    transmission: Transmission
    care: Care
    disease: Disease
    treatment: Treatment
    providers: Annotated[Named[ProviderType], Field(min_length=1, max_length=30)]
    population: Population
    contacts: Contacts
    history: History

    @model_validator(mode="after")
    def _diagnosable(self) -> Self:
        check_table(self.providers)
        return self

    def doubts(self) -> list[str]:
        return [
            f"{key} sums to {sum(shares):.3g}, and is rescaled to sum to 1."
            for key, shares in share_rows(self.providers).items()
            if abs(sum(shares) - 1) > 0.05
        ]

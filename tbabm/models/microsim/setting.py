"""The parameters of Suen, Bendavid and Goldhaber-Fiebert, PLoS One 2014, 9:e89822."""

import math
from bisect import bisect_right
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.people.ages import Ages, LifeTable, Progression, read_life_table, read_progression
from tbabm.inputs.people.matrix import read_age_matrix
from tbabm.inputs.people.national import Dates, Sizes, check_paired, size_near
from tbabm.inputs.people.population import AgeMatrix, People, lives
from tbabm.inputs.section import Section
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Course, Date, Factor, Months, Number, Percent, Share, Unit, Whole

Monthly = Annotated[Number, Field(ge=0, le=1), Unit("probability a month")]
#: The measures of default, and the regimen of each.
DEFAULT_SHARES = {"new_default_share": "category_1", "retreatment_default_share": "category_2"}


class Nation(Section):
    #: Death by age and sex without TB, as a bundled name or the path of a table.
    life_table: LifeTable
    #: How long the simulation runs before `disease.mdr_seed_year`.
    burn_in_years: Annotated[Whole, Field(ge=0, le=300), Unit("years")]
    #: The years of `growth_rates`: at least three, in rising order.
    growth_years: Dates
    #: The growth of the population in each of `growth_years`.
    growth_rates: tuple[Annotated[Number, Field(ge=0, le=0.1), Unit("per year")], ...]
    #: The years of `sizes`: at least three, in rising order.
    size_years: Dates
    #: The real population in each of `size_years`, to which counts are scaled.
    sizes: Sizes
    #: The percentage of the starting population in each five-year band of age. The effect of the
    #: starting population fades during the burn-in.
    age_percent: Annotated[tuple[Percent, ...], Field(min_length=4, max_length=24)]
    #: The share of the starting population who are male.
    male_share: Share
    #: The share of the starting population who are latently infected.
    latent_share: Share
    #: The share of the starting population who have TB.
    active_share: Share

    @model_validator(mode="after")
    def _paired(self) -> Self:
        check_paired(self, ("size_years", "sizes"), ("growth_years", "growth_rates"))
        if abs(sum(self.age_percent) - 100) > 2:
            raise ValueError("give an age_percent that sums to 100.")
        return self

    @property
    def people(self) -> People:
        """The starting population. This model has no households, so everyone lives alone."""
        alone = 100, 0, 0, 0, 0, 0, 0
        return People.model_construct(
            male_share=self.male_share,
            age_percent=self.age_percent,
            household_percent=alone,
            household_mean_size=1,
        )


class Disease(Section):
    #: The hazards of falling ill by age, as a bundled name or the path of a table.
    progression: Progression
    #: Multiplies the hazards of falling ill.
    activation_level: Factor
    #: Death from all causes with untreated TB, as a bundled name or the path of a table.
    untreated_life_table: LifeTable
    #: The date on which MDR TB is seeded. None is acquired before then.
    mdr_seed_year: Date
    #: The share of infections and infectious cases that are made MDR on that date.
    mdr_seed_share: Share


class Transmission(Section):
    #: The chance that a contact with an infectious person infects somebody uninfected.
    per_contact: Annotated[Number, Field(ge=0, le=0.05), Unit("probability")]
    #: The infectiousness of MDR TB, relative to drug-sensitive TB.
    mdr_fitness: Factor


class Mixing(Section):
    #: Who meets whom by age. It may be the path of a table.
    age_matrix: AgeMatrix


class BySex(Section):
    #: The monthly probability for men, in each band of `care.ages`.
    male: tuple[Monthly, ...]
    #: The monthly probability for women, in each band of `care.ages`.
    female: tuple[Monthly, ...]


class Care(Section):
    #: The age at which each band of uptake and default begins, from 0.
    ages: Ages
    #: The share of patients who are willing to use the programme.
    public_share: Share
    #: The share of patients who are willing to use private clinics.
    private_share: Share
    #: The shortest time from onset to treatment in the programme.
    least_delay_months: Months
    #: The share of patients whose smear is positive. The tables of uptake already allow for 0.6.
    smear_sensitivity: Share
    #: Multiplies `uptake` of the programme's treatment.
    uptake_level: Factor
    #: Multiplies `retreatment_uptake`.
    retreatment_uptake_level: Factor
    #: The chance of entering care, for a patient whom the programme has never treated.
    uptake: BySex
    #: The chance of entering care, for a patient whom the programme has treated before.
    retreatment_uptake: BySex


class Private(Section):
    #: The most private clinics that a patient tries.
    most_visits: Annotated[Whole, Field(ge=0, le=100), Unit("visits")]
    #: The chance that a visit cures drug-sensitive TB.
    cure: Share
    #: Multiplies a visit's risk of causing MDR, which is a month's chance of default from Category
    #: II times `treatment.mdr_after_default`.
    resistance_level: Factor


class Programme(Section):
    #: The years of `dots_coverage`: at least three, in rising order.
    dots_years: Dates
    #: The share of the nation that DOTS covers in each of `dots_years`. It must never fall.
    dots_coverage: tuple[Share, ...]
    #: How MDR treatment (DOTS-Plus) spreads after 2011: as planned, held at 26% of patients, or to
    #: everyone by 2020.
    dots_plus: Literal["as_planned", "held", "by_2020"]
    #: The share of patients who are drug-tested as treatment starts.
    early_testing: Share
    #: How long a drug test's result takes.
    result_months: Annotated[Months, Field(ge=0.1)]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        check_paired(self, ("dots_years", "dots_coverage"))
        if list(self.dots_coverage) != sorted(self.dots_coverage):
            raise ValueError("dots_coverage must never fall.")
        return self


class Regimen(Section):
    #: The chance of death on this regimen, where it works on the patient's strain.
    death: Monthly
    #: The chance of default from this regimen.
    default: BySex
    #: The share of those who finish who are cured, where it works on their strain.
    success: Share


class Treatment(Section):
    #: How far Categories I and II have moved from their usual outcomes (0) to the best state's (1).
    quality: Share
    #: Multiplies the hazard of default from every regimen.
    default_level: Factor
    #: The length of a course of Category I/III.
    category_1_months: Course
    #: The length of a course of Category II.
    category_2_months: Course
    #: The length of a course of Category IV.
    category_4_months: Course
    #: The chance that drug-sensitive TB becomes MDR on a default.
    mdr_after_default: Share
    #: The chance that drug-sensitive TB becomes MDR when a course fails.
    mdr_after_failure: Share
    #: The share of cured patients who stay latently infected.
    latent_after_success: Share
    #: Category I/III, for new patients.
    category_1: Regimen
    #: Category I/III in the best state.
    category_1_best: Regimen
    #: Category II, for patients who have been treated before.
    category_2: Regimen
    #: Category II in the best state.
    category_2_best: Regimen
    #: Category IV, for patients known to have MDR TB.
    category_4: Regimen


class MicrosimSetting(Setting):
    MEASURES = (
        "prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "arti", "latent_share",
        "infectious_dr_prevalence", "dr_transmitted_share", "new_registrations", "retreatment_registrations",
        *DEFAULT_SHARES,
    )  # fmt: skip

    ENGINES = ("agents",)
    FILES: ClassVar = {
        "contacts.age_matrix": read_age_matrix,
        "population.life_table": read_life_table,
        "disease.untreated_life_table": read_life_table,
        "disease.progression": read_progression,
    }

    #: The microsimulation of MDR TB by age and sex, after Suen et al. 2014.
    model: Literal["microsim"] = "microsim"
    #: How fast TB spreads.
    transmission: Transmission
    #: The course of TB with no treatment.
    disease: Disease
    #: How patients enter care.
    care: Care
    #: What private clinics do.
    private: Private
    #: How far the public programme reaches, and how it tests for resistance.
    programme: Programme
    #: The programme's regimens and their outcomes.
    treatment: Treatment
    #: The people of the country.
    population: Nation
    #: Whom people meet.
    contacts: Mixing

    @model_validator(mode="after")
    def _by_age(self) -> Self:
        tables = [r.default for _, r in self.treatment if isinstance(r, Regimen)]
        for table in (self.care.uptake, self.care.retreatment_uptake, *tables):
            if {len(table.male), len(table.female)} != {len(self.care.ages)}:
                raise ValueError(
                    "care.ages: every list of uptake or default needs one entry for each age."
                )
        return self

    def _people(self) -> str:
        return size_near(self.years[0], self.population.size_years, self.population.sizes)

    def lives_per_person(self, start: int, end: int) -> float:
        """Return how many people are ever simulated, burn-in included, per person alive at `start`."""
        nation = self.population
        first = min(start, math.floor(self.disease.mdr_seed_year) - nation.burn_in_years)
        growth = [
            nation.growth_rates[max(bisect_right(nation.growth_years, year) - 1, 0)]
            for year in range(first, end + 1)
        ]
        return lives(growth) / math.exp(sum(growth[: start - first]))


#: What a scenario can change from a date.
VARYING = (
    "transmission.per_contact", "transmission.mdr_fitness", "care.smear_sensitivity", "care.uptake_level",
    "care.retreatment_uptake_level", "private.cure", "private.resistance_level", "programme.early_testing",
    "programme.result_months", "treatment.quality", "treatment.default_level", "treatment.category_1_months",
    "treatment.category_2_months", "treatment.category_4_months", "treatment.mdr_after_default",
    "treatment.mdr_after_failure", "treatment.latent_after_success",
)  # fmt: skip

"""The parameters of transmission, care seeking, the disease and its treatment."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tbabm.inputs.people.ages import Progression
from tbabm.inputs.section import Section
from tbabm.inputs.units import (
    Beta,
    Course,
    Days,
    Factor,
    Months,
    Number,
    PerYear,
    Share,
    Unit,
)


class Transmission(Section):
    #: The infectious contacts (β) that somebody with drug-sensitive TB makes, with symptoms and
    #: before seeking care. A fitted value holds only with the other values as they stand.
    beta: Beta
    #: The infectious contacts that somebody with drug-resistant TB makes, with symptoms and before
    #: seeking care.
    beta_dr: Beta
    #: Infectiousness from the first visit until treatment, relative to that before it.
    care_infectiousness: Factor
    #: The infectiousness of a resistant patient on first line, relative to an untreated one in
    #: care. Fit `beta_dr` again after changing it.
    dr_first_line_infectiousness: Factor


class Care(Section):
    #: The mean time from symptoms to the first visit.
    patient_delay_months: Months
    #: The mean time to the next visit, after a dropout or a wrong diagnosis.
    gap_days: Days
    #: The hazard of another visit, for somebody who was diagnosed and not treated, or whose
    #: treatment failed.
    return_rate: PerYear
    #: The share who give up for a while after a dropout, a wrong diagnosis or a loss to care. They
    #: are as infectious as those in care.
    pause_share: Share = 0
    #: The mean length of such a pause.
    pause_months: Months = 12
    #: Multiplies the public share of each row of the provider table, before the row is rescaled.
    public_preference: Annotated[Number, Field(gt=0, le=100), Unit("factor")] = 1
    #: How many people without TB make a visit, shared out like first visits. It rises and falls
    #: with the rate of seeking care. They infect nobody and take no testing slots.
    others_per_100k: Annotated[Number, Field(ge=0, le=1e6), Unit("per 100,000 a year")] = 0


class Asymptomatic(Section):
    #: The mean time from onset to symptoms.
    months: Months
    #: Infectiousness before symptoms, relative to somebody with symptoms who has not sought care.
    infectiousness: Factor
    #: The hazard of recovering before symptoms begin.
    self_cure_rate: PerYear


class Disease(Section):
    #: The share of infections that lead straight to TB. The rest become latent.
    fast_progression: Share
    #: The hazard that a latent infection becomes TB.
    reactivation_rate: PerYear
    #: The share by which an earlier infection cuts the risk of another.
    reinfection_protection: Share
    #: The hazard of relapse after a completed course.
    relapse_rate_low: PerYear
    #: The hazard of relapse after a default or a self-cure.
    relapse_rate_high: PerYear
    #: The rate at which the risk of relapse settles to its long-term level.
    stabilisation_rate: PerYear
    #: The hazard of death from TB, for somebody with symptoms and no treatment that works.
    tb_mortality_rate: PerYear
    #: The hazard of recovery, for somebody with symptoms and no treatment that works.
    self_cure_rate: PerYear
    #: Risks of falling ill by age, as a bundled name or the path of a table. It delays fast
    #: progression and gives only the pattern by age: the means stay `fast_progression` and
    #: `reactivation_rate`. Fit the contact factor again after giving one.
    progression: Progression | None = None
    #: The mean time from infection to onset for the fast share, who meanwhile are not infectious
    #: and cannot be reinfected. It cannot go with `progression`.
    incubation_months: Months | None = None
    #: If given, every episode begins with no symptoms, a relapse too. Until symptoms, people do not
    #: seek care, die of TB or count as disabled.
    asymptomatic: Asymptomatic | None = None
    #: The long-term hazard of relapse, to which the high and the low both settle. If left out, it
    #: is `relapse_rate_low`.
    relapse_rate_stable: PerYear | None = None

    @property
    def stable_relapse_key(self) -> str:
        return f"disease.relapse_rate_{'low' if self.relapse_rate_stable is None else 'stable'}"

    @model_validator(mode="after")
    def _one_delay(self) -> Self:
        if self.progression and self.incubation_months is not None:
            raise ValueError(
                "incubation_months and progression both delay fast progression. Give one; to "
                "remove an inherited one, set it to false."
            )
        return self


class Sector(Section):
    """How patients are tested and treated in the public or the private sector."""

    #: The share of diagnosed patients who start first line, unless a drug test shows resistance.
    #: The rest are lost.
    start: Share
    #: The share of patients who complete first line. It sets the hazard of default.
    completion: Share
    #: The hazard of acquiring drug resistance on first line.
    resistance_rate: PerYear
    #: The share of resistant patients whose resistance is found at diagnosis.
    drug_testing: Share
    #: The share of resistant patients who move to second line when first line fails. The rest are
    #: lost.
    switch: Share
    #: The share of tested people without TB who get a negative result. The rest start and stop
    #: first line as patients do.
    specificity: Share = 1
    #: The share of treatments started after this sector's diagnoses, true or false, that are
    #: notified. Engaged providers always notify.
    notification: Share = 0
    #: The share of tests that are molecular. The rest are a smear and X-ray.
    molecular_share: Share = 0


class PublicSector(Sector):
    #: The share of treatments started after this sector's diagnoses, true or false, that are
    #: notified.
    notification: Share = 1


class Treatment(Section):
    #: The mean length of a first-line course.
    first_line_months: Course
    #: The mean length of a second-line course.
    second_line_months: Course
    #: Testing and treatment in the public sector.
    public: PublicSector
    #: Testing and treatment by private providers who are not engaged.
    private: Sector
    #: The share of those found resistant by a drug test who start second line. The rest are lost.
    second_line_start: Share
    #: The share of second-line courses that end in a cure. The rest are lost.
    second_line_cure: Share
    #: The share of resistant patients who stay ill when they default from first line. The rest
    #: recover, with a high risk of relapse. Fit `beta_dr` again after changing it.
    dr_default_stays_sick: Share
    #: The share of people with symptoms who start a regimen that works on their strain, and die of
    #: TB all the same. Earlier diagnosis does not prevent these deaths.
    fatality: Share = 0

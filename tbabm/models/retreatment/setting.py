"""The parameters of Singh and Ramamohan, PLoS One 2020."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from tbabm.inputs.people.national import Demography, size_near
from tbabm.inputs.section import Section
from tbabm.inputs.settings.setting import History, Setting
from tbabm.inputs.units import Beta, Factor, PerYear, Share


class Transmission(Section):
    #: The infectious contacts (β) that somebody with drug-sensitive TB makes, treated or not.
    beta: Beta
    #: The infectious contacts that somebody with MDR TB makes, treated or not.
    beta_dr: Beta


class Disease(Section):
    #: The risk of infection after an earlier one, relative to that of the uninfected.
    reinfection_factor: Share
    #: The share of infections that lead straight to TB. The rest become latent.
    fast_progression: Share
    #: The hazard that a latent infection becomes TB.
    reactivation_rate: PerYear
    #: The hazard that somebody who has recovered falls ill again.
    recurrence_rate: PerYear
    #: The hazard that TB cures itself, except after a relapse or a failure.
    self_cure_rate: PerYear
    #: The hazard of death from TB before any treatment.
    untreated_mortality_rate: PerYear
    #: The hazard of death from TB after a default from first line.
    default_mortality_rate: PerYear
    #: The hazard of death from TB after a failure.
    failure_mortality_rate: PerYear
    #: The hazard of death from TB after a relapse, or a default from second line.
    relapse_mortality_rate: PerYear


class Care(Section):
    #: The rate at which people with untreated TB start treatment as new patients.
    new_rate: PerYear
    #: The rate at which people with untreated TB start treatment as recurrent patients.
    recurrence_rate: PerYear
    #: The rate of starting treatment again after a default.
    after_default_rate: PerYear
    #: The rate of starting treatment again after a failure.
    after_failure_rate: PerYear
    #: The rate of starting treatment again after a relapse.
    after_relapse_rate: PerYear
    #: The rate at which a first-line course ends.
    first_line_rate: PerYear
    #: The rate at which a second-line course ends.
    second_line_rate: PerYear
    #: The share of cures that end in a relapse.
    relapse_share: Share
    #: The hazard of acquiring MDR on treatment, for new and recurrent patients.
    new_resistance_rate: PerYear
    #: The hazard of acquiring MDR on treatment after a relapse, a default or a failure.
    retreated_resistance_rate: PerYear
    #: Multiplies the hazards of acquiring MDR outside the programme.
    outside_resistance_factor: Factor
    #: The share of treatments that are in the programme, once it is at full scale.
    programme_share: Share
    #: The share of the programme's MDR failures that are recognised and moved to second line, once
    #: DOTS-Plus is at full scale.
    mdr_recognised: Share


class Outcomes(Section):
    #: The share of finished courses that end in a cure. The rest fail.
    cure: Share
    #: The hazard of default during the course.
    default_rate: PerYear
    #: The hazard of death during the course.
    mortality_rate: PerYear


class Histories(Section):
    """The outcomes of treatment, by the patient's history of earlier treatment."""

    #: Patients who have never been treated.
    new: Outcomes
    #: Patients who are treated again after a relapse.
    relapse: Outcomes
    #: Patients who recovered, and fell ill again later.
    recurrence: Outcomes
    #: Patients who are treated again after a default.
    default: Outcomes
    #: Patients who are treated again after a failure.
    failure: Outcomes


class Sectors(Section):
    #: Outcomes in the public programme, by the patient's history.
    programme: Histories
    #: Outcomes outside the programme, by the patient's history.
    outside: Histories


class RetreatmentSetting(Setting):
    MEASURES = (
        "prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "retreatment_share",
    )  # fmt: skip
    ANCHORS: ClassVar = {
        "transmission.beta": ("incidence", "prevalence", "tb_mortality"),
        "transmission.beta_dr": ("dr_share", "dr_incidence"),
    }
    ALWAYS_FITTED: ClassVar = {
        "transmission.beta": (1.0, 30.0),
        "transmission.beta_dr": (0.1, 10.0),
    }

    #: The model of retreatment, after Singh and Ramamohan 2020.
    model: Literal["retreatment"] = "retreatment"
    #: How fast TB spreads.
    transmission: Transmission
    #: The course of TB with no treatment.
    disease: Disease
    #: How patients enter treatment, and what it does to them.
    care: Care
    #: The outcomes of first-line treatment of drug-sensitive TB.
    ds: Sectors
    #: The outcomes of first-line treatment of MDR TB.
    mdr: Sectors
    #: The outcomes of second-line treatment, which only the programme gives.
    second_line: Outcomes
    #: When resistance and the programme began.
    history: History
    #: The country's population and life expectancy.
    population: Demography

    def idle(self) -> Iterator[tuple[Sequence[str], str]]:
        yield from super().idle()
        if not self.care.programme_share:
            yield ["ds.programme", "mdr.programme"], "while care.programme_share is 0"

    def _people(self) -> str:
        return size_near(self.years[0], self.population.size_years, self.population.sizes)

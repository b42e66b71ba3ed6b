"""The parameters of Sharma et al., Lancet Infect Dis 2017."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.people.national import Demography, size_near
from tbabm.inputs.section import Section
from tbabm.inputs.settings.note import DEFAULT
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import ROUNDING, Course, Date, Factor, Number, PerYear, Share, Unit

Ratio = Annotated[Number, Field(ge=0.01, le=100), Unit("relative risk")]
YearlyRisk = Annotated[Number, Field(ge=0, le=1), Unit("probability a year")]


class Disease(Section):
    """The natural history of TB in people without HIV."""

    #: How many contacts somebody with untreated TB makes.
    contact_rate: PerYear
    #: The share of contacts without HIV who fall ill at once.
    active_after_contact: Share
    #: The share of contacts without HIV who become latently infected.
    latent_after_contact: Share
    #: The chance that a latent infection becomes TB within five years.
    reactivation_in_5_years: Share
    #: The chance that untreated TB kills within ten years. The rest is the chance that it cures
    #: itself.
    death_in_10_years: Share
    #: The chance of relapse within 18 months of a self-cure.
    relapse_in_18_months: Share
    #: The risk of relapse after a cure by treatment.
    relapse_after_treatment: YearlyRisk


class Hiv(Section):
    """The HIV epidemic, and TB in people with HIV. ART is antiretroviral therapy."""

    #: The share of the uninfected who have HIV as its epidemic begins, as a power of ten.
    log10_seed: Annotated[Number, Field(ge=-12, le=-0.3), Unit("log10 of a share")]
    #: The hazard of HIV infection, divided by the share of people who have HIV and are not on ART.
    contact_rate: PerYear
    #: The share of a TB patient's contacts with HIV who fall ill at once.
    active_after_contact: Share
    #: The share of a TB patient's contacts with HIV who become latently infected.
    latent_after_contact: Share
    #: The risk that a latent infection becomes TB, with HIV and off ART.
    reactivation_in_a_year: YearlyRisk
    #: The risk of death from untreated TB, with HIV and off ART.
    tb_death_in_a_year: YearlyRisk
    #: The risk of relapse after a cure by treatment, with HIV and off ART.
    relapse_after_treatment: YearlyRisk
    #: The risk of relapse after a cure by treatment, on ART.
    relapse_on_art: YearlyRisk
    #: The risk of death from causes other than TB, with HIV and off ART.
    death: YearlyRisk
    #: The risk of death from causes other than TB, on ART.
    death_on_art: YearlyRisk
    #: The chance of stopping ART.
    leaves_art: YearlyRisk
    #: The chance of starting ART, from `programme.art_year`.
    starts_art: YearlyRisk
    #: The risk of reactivation, and of death from TB, off ART relative to on it.
    risk_off_art: Ratio
    #: Success in MDR treatment on ART, relative to people with HIV who are not on ART.
    mdr_success_on_art: Ratio
    #: Death in MDR treatment on ART, relative to people with HIV who are not on ART.
    mdr_death_on_art: Ratio


class Programme(Section):
    """When each kind of care began, and how many it reaches.

    `glc` is second-line treatment approved by the Green Light Committee, which has its own
    outcomes.
    """

    #: The date on which first-line treatment begins.
    first_line_year: Date
    #: The date on which treatment of MDR and pre-XDR TB begins.
    mdr_year: Date
    #: The date on which treatment of XDR TB begins.
    xdr_year: Date
    #: The date on which supervised treatment (DOTS) begins.
    dots_year: Date
    #: The date on which the HIV epidemic begins.
    hiv_year: Date
    #: The date on which ART begins.
    art_year: Date
    #: The date on which GLC-approved treatment begins, if it does.
    glc_year: Date | None = None
    #: The share of second-line patients who get GLC-approved treatment from then.
    glc_share: Share = 0
    #: The date on which treatment collapses, if it does. It recovers over ten years.
    collapse_year: Date | None = None
    #: The share by which the rate of starting treatment falls in the collapse.
    collapse: Share = 0
    #: The chance that untreated TB is detected within a year.
    case_detection: Share
    #: The share of those detected who start treatment.
    initiation: Share
    #: Multiplies that share for patients with MDR, pre-XDR or XDR TB.
    mdr_initiation: Share
    #: The mean length of a first-line course.
    first_line_months: Course
    #: The mean length of a second-line course.
    second_line_months: Course
    #: Multiplies the share of first-line failures that acquire resistance, until `dots_year`.
    resistance_without_dots: Factor


class FirstLine(Section):
    """The outcomes of first-line treatment.

    `mono` is resistant to isoniazid or rifampicin. A key such as `ds_to_mdr` is a share of
    failures.
    """

    #: The share of drug-sensitive patients without HIV who are cured.
    ds_success: Share
    #: The share of drug-sensitive patients without HIV whose treatment fails.
    ds_failure: Share
    #: The share of patients without HIV who are cured, if resistant to isoniazid or rifampicin.
    mono_success: Share
    #: The share of patients without HIV whose treatment fails, if resistant to isoniazid or
    #: rifampicin.
    mono_failure: Share
    #: The share of patients without HIV who are lost to follow-up.
    lost: Share
    #: The share of patients without HIV who die.
    death: Share
    #: The share of drug-sensitive failures that become resistant to isoniazid or rifampicin.
    ds_to_mono: Share
    #: The share of drug-sensitive failures that become MDR.
    ds_to_mdr: Share
    #: The share of failures resistant to isoniazid or rifampicin that become MDR.
    mono_to_mdr: Share
    #: The share of patients with HIV who are cured.
    hiv_success: Share
    #: The share of patients with HIV whose treatment fails.
    hiv_failure: Share
    #: The share of patients with HIV who are lost to follow-up.
    hiv_lost: Share
    #: The share of patients on ART who die. Off ART, `hiv.risk_off_art` multiplies it.
    hiv_death: Share


class SecondLine(Section):
    """The outcomes of second-line treatment, as shares of those who start it."""

    #: The share of MDR patients who are cured.
    mdr_success: Share
    #: The share of MDR patients who die.
    mdr_death: Share
    #: The share of MDR patients whose TB becomes pre-XDR.
    mdr_to_pre_xdr: Share
    #: The share of MDR patients whose TB becomes XDR.
    mdr_to_xdr: Share
    #: The share of pre-XDR patients who are cured.
    pre_xdr_success: Share
    #: The share of pre-XDR patients who die.
    pre_xdr_death: Share
    #: The share of pre-XDR patients whose TB becomes XDR.
    pre_xdr_to_xdr: Share
    #: The share of XDR patients who are cured.
    xdr_success: Share
    #: The share of XDR patients who die.
    xdr_death: Share
    #: The share who are lost to follow-up. At least so many stay ill with the same strain.
    lost: Share


class HivXdrSetting(Setting):
    MEASURES = (
        "prevalence", "incidence", "dr_incidence", "dr_share", "tb_mortality", "xdr_share",
        "dr_transmitted_share", "dr_acquired_incidence", "dr_transmitted_incidence", "hiv_incidence",
        "hiv_prevalence",
    )  # fmt: skip

    #: The model of five strains and three HIV states, after Sharma et al. 2017.
    model: Literal["hiv-xdr"] = "hiv-xdr"
    #: The natural history of TB in people without HIV.
    disease: Disease
    #: The HIV epidemic, and TB in people with HIV. ART is antiretroviral therapy.
    hiv: Hiv
    #: When each kind of care began, and how many it reaches.
    programme: Programme
    #: The outcomes of first-line treatment, which are rescaled to sum to 1. Failure and loss lead
    #: back to untreated TB.
    first_line: FirstLine
    #: The outcomes of second-line treatment, as shares of those who start it.
    second_line: SecondLine
    #: The outcomes of second-line treatment approved by the Green Light Committee (GLC).
    glc: SecondLine | None = None
    #: The country's population and life expectancy.
    population: Demography

    @model_validator(mode="after")
    def _dated(self) -> Self:
        programme = self.programme
        if programme.glc_share and not (self.glc and programme.glc_year):
            raise ValueError("programme.glc_share: give programme.glc_year and a [glc] table too.")
        if programme.collapse and not programme.collapse_year:
            raise ValueError("programme.collapse: give programme.collapse_year too.")
        return self

    def idle(self) -> Iterator[tuple[Sequence[str], str]]:
        yield from super().idle()
        for share, keys in (
            ("programme.glc_share", ["programme.glc_year", "glc"]),
            ("programme.collapse", ["programme.collapse_year"]),
        ):
            if not self[share] and not self.notes.get(share, DEFAULT).range:
                yield keys, f"while {share} is 0"

    def warnings(self) -> list[str]:
        found = super().warnings()
        for own, shared in (("ds_", ""), ("mono_", ""), ("hiv_", "hiv_")):
            names = f"{own}success", f"{own}failure", f"{shared}lost", f"{shared}death"
            keys = [f"first_line.{name}" for name in names]
            total = sum(self[key] for key in keys)
            if abs(total - 1) > ROUNDING and any(map(self.is_own, keys)):
                found.append(f"{', '.join(keys)} sum to {total:.3g}, and are rescaled to sum to 1.")
        return found

    def _people(self) -> str:
        return size_near(self.years[0], self.population.size_years, self.population.sizes)

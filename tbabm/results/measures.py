"""The yearly measures of an agent run, and what every measure means."""

from dataclasses import dataclass

import numpy as np

from tbabm.curve import Floats
from tbabm.results.events import EventLog

PER_100K = 100_000


@dataclass(frozen=True)
class Meaning:
    label: str
    unit: str
    #: A count is scaled to the setting's population. A rate is not.
    count: bool = False


MEANINGS = {
    "incidence": Meaning("Incidence", "per 100,000 a year"),
    "tb_mortality": Meaning("TB mortality", "per 100,000 a year"),
    "prevalence": Meaning("Prevalence", "per 100,000"),
    "dr_incidence": Meaning("Drug-resistant incidence", "per 100,000 a year"),
    "dr_share": Meaning("Drug-resistant share of cases", "share"),
    "arti": Meaning("Annual risk of infection", "per year"),
    "months_before_care": Meaning("Ill before the first visit", "months per case"),
    "months_in_care": Meaning("Ill from then until treated", "months per case"),
    "population": Meaning("Population", "people", count=True),
    "person_years": Meaning("Years lived", "person-years", count=True),
    "cases": Meaning("Cases", "people", count=True),
    "dr_cases": Meaning("Drug-resistant cases", "people", count=True),
    "tb_deaths": Meaning("TB deaths", "people", count=True),
}


def quotient(a: Floats, b: Floats) -> Floats:
    """`a / b`, and NaN where there is nothing to divide by."""
    return np.divide(a, b, np.full(np.shape(b), np.nan), where=b != 0)


def count_by_year(log: EventLog, bounds: Floats, **words: str) -> Floats:
    return np.histogram(log.records["time"][log.where(**words)], bounds)[0].astype(float)


def measures_from(
    log: EventLog, bounds: Floats, alive: Floats, active: Floats, person_years: Floats
) -> dict[str, Floats]:
    """`alive` and `active` are head counts at each year's start. Counts are left unscaled."""
    cases = count_by_year(log, bounds, event="onset")
    dr_cases = count_by_year(log, bounds, event="onset", strain="DR")
    dr_cases += count_by_year(log, bounds, event="resistance")
    tb_deaths = count_by_year(log, bounds, event="tb_death")
    return {
        "prevalence": PER_100K * active / alive,
        "incidence": PER_100K * cases / person_years,
        "dr_incidence": PER_100K * dr_cases / person_years,
        "dr_share": quotient(dr_cases, cases),
        "tb_mortality": PER_100K * tb_deaths / person_years,
        "population": alive,
        "person_years": person_years,
        "cases": cases,
        "dr_cases": dr_cases,
        "tb_deaths": tb_deaths,
    }

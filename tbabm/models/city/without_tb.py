"""The care of people without TB.

It does not affect transmission, so both engines use these formulas.
"""

from collections import defaultdict
from typing import Any

from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.interventions.base import CityIntervention, first_visit_rate
from tbabm.models.city.interventions.engagement import offers
from tbabm.models.city.providers.choice import choice_shares
from tbabm.models.city.providers.practice import Practice, as_hazards, usual_practice
from tbabm.models.city.setting import City
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.formula import Quantity, rate_of, ratio, total
from tbabm.results.measures import PER_100K


def kinds_of_test(practice: Practice[Any]) -> dict[str, Any]:
    """The shares of a practice's tests that are of each kind, and that the patient pays for."""
    kinds = {"usual_tests": 1 - practice.molecular, "molecular_tests": practice.molecular}
    return kinds | {f"unpaid_{name}": share * practice.unpaid for name, share in kinds.items()}


def needless_course(p: City, practice: Practice[Quantity], sector: str) -> dict[str, Quantity]:
    """Return the treatment and notifications that follow, on average, from one false positive."""
    practice, ends = as_hazards(p, practice)
    years = ratio(practice.start, ends + practice.default_rate)
    return {
        "false_treatments": practice.start,
        "false_treatment_years": years,
        "unpaid_false_treatment_years": years * practice.unpaid,
        "notified_treatment_years": years * practice.notification,
        f"false_{sector}_notified": practice.start * practice.notification,
    }


def without_tb(p: City) -> dict[str, Quantity]:
    """Return the tests, treatments and notifications of people without TB, per person-year."""
    usual_rate = rate_of(p.own("care.patient_delay_months") / MONTHS_PER_YEAR)
    visits = p("care.others_per_100k") / PER_100K * (first_visit_rate(p) / usual_rate)
    found: dict[str, Quantity] = defaultdict(float)

    def add_false_positives(rate: Quantity, practice: Practice[Quantity], sector: str) -> None:
        for name, amount in needless_course(p, practice, sector).items():
            found[name] += rate * amount

    for kind, chosen in choice_shares(p, None).items():
        for practice, share in offers(p, kind):
            hazards = as_hazards(p, practice)[0]
            offered = ratio(hazards.diagnosis_rate, hazards.diagnosis_rate + hazards.dropout_rate)
            tested = visits * chosen * share * offered
            found["others_tests"] += tested
            for name, share_of_tests in kinds_of_test(practice).items():
                found[f"others_{name}"] += tested * share_of_tests
            in_error = tested * (1 - practice.specificity)
            add_false_positives(in_error, practice, p.setting.sectors[kind])
            if practice.newly_notified != 0:
                found[f"newly_notified {kind}"] += (
                    in_error * practice.start * practice.newly_notified
                )
    if public := public_standard(p.setting.providers):
        errors = total(item.false_positives(p) for item in p.interventions(CityIntervention))
        add_false_positives(errors, usual_practice(p, public), "public")
    return {f"false_{sector}_notified": 0.0 for sector in ("public", "private")} | found

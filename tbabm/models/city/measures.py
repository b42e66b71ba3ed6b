"""The city model's own measures, and the amounts from which its costs are computed."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from tbabm.engines.ode.flows import Flow, Measure, flux
from tbabm.models.city.interventions.base import FollowUp, GroupState
from tbabm.models.city.interventions.engagement import offers
from tbabm.models.city.providers.practice import Practice, as_hazards, usual_practice
from tbabm.models.city.setting import City
from tbabm.models.city.setting.table import public_standard
from tbabm.models.city.states import ILL, SOUGHT_CARE, UNTREATED, State, among
from tbabm.models.city.without_tb import kinds_of_test, needless_course, without_tb
from tbabm.numerics.formula import Quantity, people, ratio, total
from tbabm.results.measures import PER_100K, Meaning

_RATE = "per 100,000 a year"
CITY_MEANINGS = {
    "months_before_care": Meaning("Ill before the first visit", "months per case"),
    "months_in_care": Meaning("Ill from then until treated", "months per case"),
    "untreated_prevalence": Meaning("Untreated TB", "per 100,000"),
    "asymptomatic_share": Meaning("Untreated, with no symptoms", "share"),
    "sought_care_share": Meaning("Untreated, though they sought care", "share"),
    "notifications": Meaning("Notifications", _RATE),
    "public_notifications": Meaning("Public notifications", _RATE),
    "private_notifications": Meaning("Private notifications", _RATE),
    "dr_notifications": Meaning("Starts of second line", _RATE),
    "false_positive_share": Meaning("Notified in error", "share"),
    "others_tested": Meaning("Presumptive TB, tested and found not to have it", _RATE),
    "treated_death_share": Meaning("TB deaths that are on treatment", "share"),
    "contacts_examined": Meaning("Household contacts examined", _RATE),
    "contacts_found": Meaning("Household contacts found with TB", _RATE),
    "providers_recruited": Meaning("Providers recruited", "providers", over_years="max"),
    "visits_covered": Meaning("Private visits covered", "share", over_years="last"),
    "false_treatments": Meaning("Treated in error", "people", count=True, over_years="sum"),
    "cost": Meaning("Cost", "money", over_years="sum"),
    "spending": Meaning("Spending", "money", over_years="sum"),
    "stated_spending": Meaning("Spending at the stated prices", "money", over_years="sum"),
    "spending_providers": Meaning("Providers", "money", over_years="sum"),
    "spending_running": Meaning("Running costs", "money", over_years="sum"),
    "spending_outreach": Meaning(
        "Active case finding (ACF) and contacts", "money", over_years="sum"
    ),
    "spending_tests": Meaning("Tests", "money", over_years="sum"),
    "spending_drugs": Meaning("Drugs", "money", over_years="sum"),
    "spending_support": Meaning("Support for patients", "money", over_years="sum"),
    "patient_costs": Meaning("Households' costs", "money", over_years="sum"),
    "dalys": Meaning("DALYs", "years", over_years="sum"),
}


def observable(counts: Mapping[str, Any]) -> dict[str, Measure]:
    """Return the measures that surveys and registers can observe.

    `counts` holds formulas for the ODE, or yearly arrays for agents.
    """
    public, private = (
        counts[f"{s}_notified"] + counts[f"false_{s}_notified"] for s in ("public", "private")
    )
    false = counts["false_public_notified"] + counts["false_private_notified"]
    untreated, lived = counts["untreated"], counts["person_years"]
    return {
        "untreated_prevalence": Measure(untreated, counts["population"], PER_100K, at_start=True),
        "asymptomatic_share": Measure(counts["asymptomatic"], untreated, at_start=True),
        "sought_care_share": Measure(counts["sought_care"], untreated, at_start=True),
        "notifications": Measure(public + private, lived, PER_100K),
        "public_notifications": Measure(public, lived, PER_100K),
        "private_notifications": Measure(private, lived, PER_100K),
        "dr_notifications": Measure(counts["second_line_starts"], lived, PER_100K),
        "false_positive_share": Measure(false, public + private),
        "others_tested": Measure(counts["others_tests"], lived, PER_100K),
        "contacts_examined": Measure(counts.get("contacts_examined", 0 * lived), lived, PER_100K),
        "contacts_found": Measure(counts.get("contacts_found", 0 * lived), lived, PER_100K),
    }


def _mean(values: list[Quantity], weights: list[Quantity]) -> Quantity:
    """Return the weighted mean, or the first value if all weights are zero."""
    gains = (weight * (value - values[0]) for value, weight in zip(values, weights, strict=True))
    return values[0] + ratio(total(gains), total(weights))


def _mean_practice(p: City, state: State) -> tuple[Practice[Quantity], Quantity]:
    """Return the mean practice in a compartment, and the share of its visits that are engaged.

    Practices that have the same effect on a patient share one compartment, though their costs
    differ.
    """
    listed, shares = zip(*offers(p, state.kind), strict=True)
    alike = [i for i, practice in enumerate(listed) if practice == listed[state.practice]]
    weights = [shares[i] for i in alike]
    differing = [part.name for part in fields(Practice) if not part.compare]
    means = {name: _mean([getattr(listed[i], name) for i in alike], weights) for name in differing}
    return replace(listed[alike[0]], **means), _mean([float(i > 0) for i in alike], weights)


class CareCounts:
    """In the ODE: the tests, visits, treatment and notifications in one group, per year."""

    def __init__(self, p: City, states: list[State], flows: list[Flow], everyone: Quantity) -> None:
        """`flows` are those of care and of screening."""
        self._p, self._public = p, public_standard(p.setting.providers)
        #: The counts that the solver's error control includes, and the others.
        self._used: dict[str, Quantity] = dict.fromkeys(
            ("usual_tests", "molecular_tests", "private_visits", "engaged_visits"), 0.0
        )
        self._further: dict[str, Quantity] = defaultdict(float)
        #: Counts from which the observable measures are made.
        self._seen: dict[str, Quantity] = {
            "population": everyone,
            "person_years": everyone,
            "untreated": among(states, "asymptomatic", *UNTREATED),
            "asymptomatic": among(states, "asymptomatic"),
            "sought_care": among(states, *SOUGHT_CARE),
        } | dict.fromkeys(
            ("public_notified", "private_notified", "contacts_examined", "contacts_found"), 0.0
        )
        self._add_found("found", flows)
        for state in (state for state in states if state.stage == "consulting"):
            self._add_visits(state, flows)
        self._used["ill_years"] = among(states, *ILL)
        self._used |= {
            f"{line}_years": among(states, line) for line in ("first_line", "second_line")
        }
        self._further["notified_treatment_years"] += self._used["second_line_years"]
        for name, rate in without_tb(p).items():
            self._further[name] += rate * everyone
        self.before_follow_up = GroupState(
            everyone, self._seen["untreated"], self._seen["asymptomatic"], among(states, "incubating"),
            true_notified=self._seen["public_notified"] + self._seen["private_notified"],
            false_notified=self._further["false_public_notified"] + self._further["false_private_notified"],
        )  # fmt: skip

    def _add_diagnoses(
        self, tests: Quantity, starts: Quantity, practice: Practice[Quantity], kind: str
    ) -> None:
        for name, share in kinds_of_test(practice).items():
            (self._further if name.startswith("unpaid") else self._used)[name] += tests * share
        self._further["true_treatments"] += starts
        self._seen[f"{self._p.setting.sectors[kind]}_notified"] += starts * practice.notification

    def _add_found(self, how: str, flows: list[Flow]) -> None:
        """Those whom outreach finds are diagnosed in the public sector."""
        if self._public:
            starts, practice = (
                flux(flows, f"{how}, treatment_start"),
                usual_practice(self._p, self._public),
            )
            self._add_diagnoses(
                starts + flux(flows, f"{how}, lost"), starts, practice, self._public
            )

    def _add_visits(self, state: State, flows: list[Flow]) -> None:
        p = self._p
        practice, engaged = _mean_practice(p, state)
        starts = flux((flow for flow in flows if flow.source == state.name), "treatment_start")
        tests = as_hazards(p, practice)[0].diagnosis_rate * people(state.name)
        self._add_diagnoses(tests, starts, practice, state.kind)
        on_treatment = people(state._replace(stage="first_line").name)
        self._further["unpaid_first_line_years"] += practice.unpaid * on_treatment
        self._further["notified_treatment_years"] += practice.notification * on_treatment
        if practice.newly_notified != 0:
            self._further[f"newly_notified {state.kind}"] += starts * practice.newly_notified
        if p.setting.sectors[state.kind] == "private":
            arriving = flux((flow for flow in flows if flow.target == state.name), "visit")
            self._used["private_visits"] += arriving
            self._used["engaged_visits"] += arriving * engaged

    def add_follow_up(self, follow_up: FollowUp, flows: list[Flow]) -> None:
        """`flows` are the diagnoses that it makes."""
        self._add_found("contact", flows)
        self._seen["contacts_examined"] += follow_up.examined
        self._seen["contacts_found"] += follow_up.found
        public = usual_practice(self._p, self._public or "")
        for name, amount in needless_course(self._p, public, "public").items():
            self._further[name] += follow_up.false_positives * amount
        self._further |= {name: amount for name, amount in follow_up.used.items() if amount != 0}

    def measures(self, flows: list[Flow]) -> dict[str, Measure]:
        """Return the observable measures, and the counts that costs are computed from."""
        on_second_line = State("second_line", "DR").name, State("dying", "DR").name
        starting = [flow for flow in flows if flow.target in on_second_line]
        starts = {"second_line_starts": flux(starting, *{flow.name for flow in starting})}
        further = observable(self._seen | starts | self._further)
        further |= {name: Measure(quantity) for name, quantity in self._further.items()}
        return {name: Measure(quantity) for name, quantity in self._used.items()} | {
            name: replace(measure, controls_step_size=False) for name, measure in further.items()
        }

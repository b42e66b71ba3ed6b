"""What screening and the care of contacts share: people are tested, and sent to the public sector."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import prod
from typing import Annotated, Any

from pydantic import Field

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Listed
from tbabm.inputs.units import Share
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.interventions.lines import Amount, Line, Values, counted
from tbabm.models.city.setting import City
from tbabm.models.city.setting.currency import mislabelled
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.formula import Quantity, minimum

#: What a budget calls the bundled tests.
_TEST_ITEMS = {
    "cough": "Symptom screens",
    "xray": "X-rays",
    "xray_cad": "X-rays read by computer",
    "smear": "Smears",
    "xpert_ultra": "Molecular tests (NAAT: CBNAAT)",
    "truenat": "Molecular tests (NAAT: Truenat)",
    "tongue_swab": "Tongue swabs",
}


class Outreach(CityIntervention):
    """An intervention that tests people who have not come for care."""

    #: The chance that untreated TB is found, with symptoms or without, and with no false positives.
    #: Screening needs this or `tests`. The other kinds take 1 if given neither.
    sensitivity: Share | None = None
    #: Names of the setting's tests, each given to those who were positive on the one before. Their
    #: errors are independent, and people without TB who are positive on all are treated in error.
    tests: Annotated[tuple[str, ...], Listed, Field(min_length=1)] | None = None

    def check(self, p: City) -> None:
        """It needs a public sector, and tests that exist and are priced in the right currency."""
        if public_standard(p.setting.providers) is None:
            raise InputError(f"{self.kind} refers people to the public sector. Add a public type.")
        if not self.tests:
            return
        for name in self.tests:
            if name not in p.setting.tests:
                raise InputError(
                    f"tests: there is no test '{name}'. {suggest(name, p.setting.tests)}"
                )
        if fault := mislabelled(p.setting, tuple(f"tests.{name}." for name in self.tests)):
            raise InputError(fault)

    def _of_each_test(self, p: City, key: str) -> list[Quantity]:
        return [p.own(f"tests.{name}.{key}") for name in self.tests or ()]

    def detection_chance(self, p: City, symptoms: bool) -> Quantity:
        """The chance that somebody with TB is found."""
        key = "sensitivity" if symptoms else "sensitivity_without_symptoms"
        return prod(
            self._of_each_test(p, key), start=1.0 if self.sensitivity is None else self.sensitivity
        )

    def false_positive_chance(self, p: City) -> Quantity:
        """The chance that somebody without TB is positive on every test."""
        if not self.tests:
            return 0.0
        return prod(self._false_positive_chances(p.own), start=1.0)

    def _false_positive_chances(self, value: Callable[[str], Any]) -> Iterator[Any]:
        """For each test in turn, among people without TB who were positive on those before it."""
        for n, name in enumerate(self.tests or ()):
            chance = 1 - value(f"tests.{name}.specificity")
            ratio = value(f"tests.{name}.false_positive_ratio") if n else 1
            yield chance if ratio == 1 else minimum(chance * ratio, 1.0)

    def drug_tests(self, p: City) -> Quantity:
        """The chance that the last test detects drug resistance."""
        return self._of_each_test(p, "finds_resistance")[-1] if self.tests else 0.0

    def examiner(self, p: City) -> Callable[[Any, float], bool]:
        """With agents: a function that tests a patient, given a uniform draw, and refers them if positive.

        It returns whether they were referred.
        """
        with_symptoms, without = self.detection_chance(p, True), self.detection_chance(p, False)
        drug_tests = self.drug_tests(p)

        def examine(patient: Any, draw: Any) -> bool:
            chance = without if patient.stage == "asymptomatic" else with_symptoms
            return draw < chance and patient.find(self.kind, drug_tests)

        return examine

    def testing(self, option: str, people: Amount) -> Iterator[Line]:
        """The lines for testing these people.

        Each test counts for the share of people without TB who need it.
        """

        def reaching(used: Yearly, value: Values, earlier: int = 0) -> Floats | float:
            return people(used, value) * prod(islice(self._false_positive_chances(value), earlier))

        if not self.tests:
            yield Line(
                option, "People examined", "person", reaching, "costs.person_screened", "outreach"
            )
        for n, name in enumerate(self.tests or ()):
            item, tests = _TEST_ITEMS.get(name, f"Tests: {name}"), partial(reaching, earlier=n)
            yield Line(option, item, "test", tests, f"tests.{name}.price", "outreach")


def preventive_courses(count: str) -> Line:
    """The line for the courses that an engine counts under this name."""
    return Line(
        "preventive_treatment", "TB preventive treatment (TPT)", "course", counted(count),
        "costs.preventive_course", "outreach",
    )  # fmt: skip

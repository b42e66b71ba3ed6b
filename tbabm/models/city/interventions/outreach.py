"""What screening and contact tracing share: people are tested, and sent to the public sector."""

from collections.abc import Callable
from math import prod
from typing import Annotated, Any

from pydantic import Field

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Listed
from tbabm.inputs.units import Share
from tbabm.models.city.interventions.base import CityIntervention, Prices
from tbabm.models.city.setting import City
from tbabm.models.city.setting.currency import mislabelled
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.formula import Quantity


class Outreach(CityIntervention):
    #: With symptoms or without, and with no false positives.
    sensitivity: Share | None = None
    #: Each is given to those whom the one before found positive. Their errors are independent.
    tests: Annotated[tuple[str, ...], Listed, Field(min_length=1)] | None = None

    def check(self, p: City) -> None:
        if public_standard(p.setting.providers) is None:
            raise InputError(f"{self.kind} refers people to the public sector. Add a public type.")
        for name in (name for name in self.tests or () if name not in p.setting.tests):
            raise InputError(f"tests: there is no test '{name}'. {suggest(name, p.setting.tests)}")
        if self.tests and (
            fault := mislabelled(p.setting, tuple(f"tests.{name}." for name in self.tests))
        ):
            raise InputError(fault)

    def _each(self, p: City, key: str) -> list[Quantity]:
        return [p.own(f"tests.{name}.{key}") for name in self.tests or ()]

    def shows(self, p: City, symptoms: bool) -> Quantity:
        """The chance that somebody with TB is found."""
        key = "sensitivity" if symptoms else "sensitivity_without_symptoms"
        return prod(self._each(p, key), start=1.0 if self.sensitivity is None else self.sensitivity)

    def errs(self, p: City) -> Quantity:
        """The chance that somebody without TB is."""
        return prod(
            (1 - each for each in self._each(p, "specificity")), start=1.0 * bool(self.tests)
        )

    def drug_tests(self, p: City) -> Quantity:
        return self._each(p, "finds_resistance")[-1] if self.tests else 0.0

    def examine(self, p: City) -> Callable[[Any, float], None]:
        """Among agents: what is done to a patient who is reached, given a draw."""
        with_symptoms, without, drug_tests = (
            self.shows(p, True),
            self.shows(p, False),
            self.drug_tests(p),
        )

        def examine(patient: Any, draw: Any) -> None:
            if draw < (without if patient.stage == "asymptomatic" else with_symptoms):
                patient.find(self.kind, drug_tests)

        return examine

    def price_each(self, p: City, price: Prices) -> float:
        """Each test is charged for the share of people without TB who reach it."""
        if not self.tests:
            own = price("costs.person_screened")
            return price("costs.smear_and_xray") if own is None else own
        cost, reaching = 0.0, 1.0
        for name in self.tests:
            cost += reaching * price(f"tests.{name}.price")
            reaching *= 1 - price(f"tests.{name}.specificity")
        return cost

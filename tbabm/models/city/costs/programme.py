"""A run's programme measures: providers recruited, visits covered, costs and DALYs."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, get_args

import numpy as np

from tbabm.engines.model import Draw
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.costs.usage import mean_years_lost
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.interventions.lines import ALL, Line, Part, Values, counted
from tbabm.models.city.setting import City, CitySetting
from tbabm.numerics.curve import Floats, Yearly, each_year
from tbabm.numerics.formula import value_at
from tbabm.results.measures import quotient


def _kinds(p: City) -> list[type[CityIntervention]]:
    """Return the classes of the interventions in use, each once."""
    return list(dict.fromkeys(map(type, p.interventions(CityIntervention))))


def _tests(used: Yearly, value: Values, kind: str, patients_pay: bool) -> Floats:
    every, unpaid = (
        used[f"{whose}{kind}_tests"] + used[f"others_{whose}{kind}_tests"]
        for whose in ("", "unpaid_")
    )
    return unpaid if patients_pay else every - unpaid


def _first_line(used: Yearly, value: Values, months: float, patients_pay: bool) -> Floats:
    every, unpaid = (
        used[f"{whose}first_line_years"] + used[f"{whose}false_treatment_years"]
        for whose in ("", "unpaid_")
    )
    return (unpaid if patients_pay else every - unpaid) * (MONTHS_PER_YEAR / months)


def _care(setting: CitySetting) -> Iterator[Line]:
    """The lines of tests, drugs and support, which follow from all the interventions together.

    Drugs are paid for by the month, so a course that is broken off counts in part.
    """
    first, second = setting.treatment.first_line_months, setting.treatment.second_line_months
    for own in (False, True):
        for kind, item, unit, price in (
            ("usual", "Smears and X-rays at clinics", "person", "costs.smear_and_xray"),
            ("molecular", "Molecular tests (NAAT) at clinics", "test", "costs.molecular_test"),
        ):
            tests = partial(_tests, kind=kind, patients_pay=own)
            yield Line(ALL, item, unit, tests, price, "tests", patients_pay=own)
        yield Line(
            ALL, "First-line drugs", f"course of {first:g} months",
            partial(_first_line, months=first, patients_pay=own),
            "costs.first_line_month", "drugs", first, patients_pay=own,
        )  # fmt: skip
    yield Line(
        ALL, "Second-line drugs", f"course of {second:g} months",
        lambda used, value: used["second_line_years"] * (MONTHS_PER_YEAR / second),
        "costs.second_line_multiple", "drugs", second,
    )  # fmt: skip
    yield Line(
        ALL, "Support for notified patients", "patient-month",
        lambda used, value: MONTHS_PER_YEAR * used["notified_treatment_years"],
        "costs.patient_support_month", "support",
    )  # fmt: skip


class Pricing:
    """Turns an engine's yearly output under one scenario into the programme's yearly measures.

    Every sum of money but `patient_costs` is a sum over `lines`. A `draw` gives the values of the
    `free` keys.
    """

    def __init__(
        self,
        setting: CitySetting,
        scenario: Scenario,
        years: tuple[int, int],
        free: tuple[str, ...],
    ) -> None:
        p, bounds = Timeline(setting, scenario, free=free), np.arange(years[0], years[1] + 2.0)
        self._setting, self._zeros = setting, 0 * bounds[1:]
        self._plans = [kind.planned(p, bounds) for kind in _kinds(p)]
        events = tuple(
            f"history.events.{name}." for name, e in setting.events.items() if e.kind != "change"
        )
        self._intervention_keys = [k for k in free if k.startswith(("intervention.", *events))]
        self._valuation_keys = [
            k for k in free if k in ("costs.reference_age", "costs.discount_rate")
        ]
        self._planned = lru_cache(maxsize=2)(self._plan)
        self._years_per_death = lru_cache(maxsize=2)(self._years_lost)
        self._stated = lru_cache(maxsize=None)(setting.__getitem__)
        #: For each intervention with a `cost_per_year`: that cost in units of its line, and the
        #: years at full scale.
        self._running: list[tuple[Any, Floats]] = []
        self.lines: list[Line] = []
        if setting.costs:
            self.lines += (line for kind in _kinds(p) for line in kind.charge(p))
            self.lines += [*self._running_lines(p, bounds), *_care(setting)]
        elsewhere = setting.paid_elsewhere
        #: For each line: whether it counts in `spending`, and what the setting says that a unit costs.
        self.paid = np.array(
            [not (line.patients_pay or line.price in elsewhere) for line in self.lines], bool
        )
        self.stated_costs = np.array([line.unit_cost(self._stated) for line in self.lines])
        self._parts = np.array([[n.part == part for n in self.lines] for part in get_args(Part)])

    def _running_lines(self, p: City, bounds: Floats) -> Iterator[Line]:
        """A scenario may leave its `cost_per_year` open, so what it comes to is in the quantity."""
        written = Timeline(p.setting, p.scenario).interventions(Intervention)
        for item, stated in zip(p.interventions(Intervention), written, strict=True):
            if item.cost_per_year:
                each, name = stated.cost_per_year or 1.0, f"running {len(self._running)}"
                self._running.append((item.cost_per_year / each, each_year(p.scale(item), bounds)))
                yield Line(
                    item.option(p.setting) if isinstance(item, CityIntervention) else ALL,
                    f"Running costs of {item.label}", "year at full scale", counted(name),
                    None, "running", each,
                )  # fmt: skip

    def _plan(self, *given: float) -> Yearly:
        """The amounts that depend only on the scenario, such as providers recruited."""
        values = dict(zip(self._intervention_keys, given, strict=True))
        found = {"providers_recruited": self._zeros}
        for n, (cost, years) in enumerate(self._running):
            found[f"running {n}"] = value_at(cost, 0.0, values) * years
        return found | {name: each for plan in self._plans for name, each in plan(values).items()}

    def _years_lost(self, *given: float) -> Floats:
        names = (key.removeprefix("costs.") for key in self._valuation_keys)
        costs = self._setting["costs"].model_copy(update=dict(zip(names, given, strict=True)))
        return mean_years_lost(self._setting.population, costs, len(self._zeros))

    def _values(self, draw: Draw) -> Values:
        return lambda key: draw[key] if key in draw else self._stated(key)

    def used(self, draw: Draw, yearly: Yearly) -> Yearly:
        """An engine's yearly output, with the amounts that the scenario fixes."""
        return self._planned(*(draw[key] for key in self._intervention_keys)) | yearly

    def quantities(self, draw: Draw, used: Yearly) -> Floats:
        """A row for each line, and a column for each year."""
        value, found = self._values(draw), np.empty((len(self.lines), len(self._zeros)))
        for n, line in enumerate(self.lines):
            found[n] = line.quantity(used, value)
        return found

    def __call__(self, draw: Draw, yearly: Yearly) -> Yearly:
        """`spending` is what the programme pays, undiscounted, and `stated_spending` is the same
        at the setting's stated prices. `cost` adds what patients and other budgets pay. Costs and
        DALYs are discounted to the first year.
        """
        used, value = self.used(draw, yearly), self._values(draw)
        found = {
            "providers_recruited": used["providers_recruited"],
            "visits_covered": np.nan_to_num(
                quotient(used["engaged_visits"], used["private_visits"])
            ),
            "false_treatments": used["false_treatments"],
        }
        if self._setting.costs is None:
            return found
        quantities = self.quantities(draw, used)
        costs = np.array([line.unit_cost(value) for line in self.lines])
        spending, *parts = np.vstack([self.paid, self._parts & self.paid]) * costs @ quantities
        lost = used.get("years_lost")
        if lost is None:
            lost = self._years_per_death(*(draw[key] for key in self._valuation_keys))
            lost = lost * used["tb_deaths"]
        disabled = value("costs.disability_weight") * used["ill_years"]
        disabled += value("costs.false_treatment_weight") * used["false_treatment_years"]
        discount = (1 + value("costs.discount_rate")) ** -np.arange(len(spending), dtype=float)
        months = MONTHS_PER_YEAR * (used["ill_years"] + used["false_treatment_years"])
        return found | {
            "cost": discount * (costs @ quantities),
            "dalys": discount * (lost + disabled),
            "spending": spending,
            "stated_spending": self.paid * self.stated_costs @ quantities,
            **{f"spending_{part}": bill for part, bill in zip(get_args(Part), parts, strict=True)},
            "patient_costs": months * value("costs.patient_month"),
        }


#: A cached `Pricing`, so that tasks which differ only in their draw do not build it again.
pricing = lru_cache(maxsize=8)(Pricing)

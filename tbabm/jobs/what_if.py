"""`tbabm.what_if`: a run of the ODE that is quick enough to follow a slider."""

import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import loky
import pandas as pd

from tbabm.engines.model import Draw
from tbabm.engines.ode.compiled import CompiledSolver
from tbabm.engines.ode.solve import Projection
from tbabm.engines.runs import flows_of, scaled, solving
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, keeping_warnings, suggest, warn, warnings_so_far
from tbabm.inputs.amounts import money
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario, build_scenario
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source, load
from tbabm.inputs.settings.write import scenario_toml
from tbabm.jobs.plan.menu import default_menu
from tbabm.jobs.run.background import background
from tbabm.jobs.run.brief import brief, brief_of, consequences, deeds
from tbabm.jobs.run.execute import tables_of
from tbabm.jobs.run.request import Request
from tbabm.jobs.run.task_list import TaskList
from tbabm.jobs.run.warnings import before_run
from tbabm.jobs.workbook.calibration import kept, own_posterior
from tbabm.models.city.costs.programme import pricing
from tbabm.models.city.setting import city_setting
from tbabm.models.city.words import FINDABLE
from tbabm.numerics.curve import Yearly
from tbabm.results.contents import Contents
from tbabm.results.manifest import Manifest, describe
from tbabm.results.report.blocks import Brief, number
from tbabm.results.store import EventStore
from tbabm.results.summary import summarise_run

#: Loose, for speed: for the past, and for the years after it, whose errors mostly cancel.
_PAST_RTOL, _RTOL = 1e-3, 1e-2
_DEMAND = {"kind": "demand", "delay_cut": {"between": [0, 0.5]}}
_NAME = "what-if"
#: What the sentences and the chart are made from.
_NEEDED = (
    "cases", "tb_deaths", "incidence", "tb_mortality", "notifications", "false_treatments",
    "spending", "patient_costs", *FINDABLE,
)  # fmt: skip
_HEADLINES = {
    "cases_averted": "Cases averted",
    "tb_deaths_averted": "Deaths averted",
    "extra_spending_per_year": "Extra spending a year",
}


@dataclass(frozen=True)
class Lever:
    """A share, from 0 to `most`, that fills `key` of an `intervention`."""

    name: str
    label: str
    key: str
    most: float
    intervention: Mapping[str, Any]
    #: How many providers it is a share of, if it is one of providers.
    providers: int | None = None


@dataclass(frozen=True)
class Estimate:
    brief: Brief
    #: As in a run's `summary`.
    summary: pd.DataFrame
    #: The label, median and range of cases, deaths and spending, as the brief rounds them.
    headlines: list[tuple[str, str, str]]
    #: The text of a scenario file.
    scenario: str
    warnings: list[str]


class WhatIf:
    """Call it with a share for some of its `levers`, by name. The first call compiles the ODE."""

    def __init__(self, setting: Source, posterior: Any, draws: int) -> None:
        with keeping_warnings():
            self.setting = city = city_setting(load(setting))
            warn(*city.warnings())
            self.levers = [self._lever(e) for e in (*default_menu(city)["intervention"], _DEMAND)]
            self._warnings = warnings_so_far()
        asked = {"engine": "ode", "replicates": draws}
        self._request = Request(city, (BASELINE,), asked, posterior=posterior)
        options = self._request.settled()
        #: 1 where there is no posterior.
        self.draws, self._years = options.replicates, (options.start, options.end)
        self._keys = [f"intervention.{n}.{lever.key}" for n, lever in enumerate(self.levers)]
        self._lock = threading.Lock()

    @property
    def calibration(self) -> Path | None:
        """The folder that the draws come from, if they come from one."""
        source = self._request.draws_from
        if source == OWN_POSTERIOR:
            return kept(self.setting)
        return Path(source) if isinstance(source, str | Path) and Path(source).is_dir() else None

    @property
    def needs_calibration(self) -> bool:
        """Whether the first call would begin by calibrating a workbook, which takes a while."""
        return self._request.draws_from == OWN_POSTERIOR and self.calibration is None

    @cached_property
    def _work(self) -> TaskList:
        drawn = own_posterior(self.setting, self.setting, self._request.posterior, {})
        return TaskList(replace(self._request, posterior=drawn))

    def _lever(self, entry: Mapping[str, Any]) -> Lever:
        key = next(key for key, value in entry.items() if isinstance(value, Mapping))
        most = entry[key]["between"][1]
        filled = {"start": self.setting.history_end, **entry, key: most}
        item: Any = build_scenario({"name": _NAME, "intervention": [filled]}, _NAME).intervention[0]
        if "types" not in entry:
            label = "Screening" if item.kind == "screening" else item.subject(self.setting)
            return Lever(item.kind, label.capitalize(), key, most, filled)
        label, count = item.subject(self.setting).capitalize(), len(item.eligible(self.setting))
        return Lever(entry["types"][0], label, key, most, filled, count)

    def _shares(self, given: Mapping[str, float]) -> list[float]:
        known = {lever.name: lever for lever in self.levers}
        for name, share in given.items():
            if name not in known:
                raise InputError(f"There is no lever '{name}'. {suggest(name, known)}")
            if not (isinstance(share, int | float) and 0 <= share <= known[name].most):
                raise InputError(
                    f"{name} cannot be {share!r}. Give a share from 0 to {known[name].most:g}."
                )
        return [given.get(name, 0.0) for name in known]

    def _solve(self, shares: list[float]) -> list[Yearly]:
        """Each draw's measures. Providers come whole, as they do in a run."""
        setting, values = city_setting(self._work.setting), dict[str, float]()
        for key, lever, share in zip(self._keys, self.levers, shares, strict=True):
            values[key] = round(share * n) / n if (n := lever.providers) else share
        ode, price, draws = self._model

        def solve(draw: Draw) -> Yearly:
            with solving(setting):
                return ode.solve(*self._years, {**draw, **values}).yearly

        with ThreadPoolExecutor(loky.cpu_count()) as threads:
            solved = (
                scaled(setting, y, setting.population.size) for y in threads.map(solve, draws)
            )
            return [y | price({**d, **values}, y) for d, y in zip(draws, solved, strict=True)]

    @cached_property
    def _model(self) -> tuple[Any, Any, list[Draw]]:
        setting, entries = city_setting(self._work.setting), [v.intervention for v in self.levers]
        draws = [self._work.task(n).draw for n in range(self.draws)]
        everything = build_scenario({"name": _NAME, "intervention": entries}, _NAME)
        free = (*draws[0], *self._keys)
        past, future = (
            flows_of(setting, BASELINE, tuple(draws[0])),
            flows_of(setting, everything, free),
        )
        ode = Projection(
            past, future, setting.history_end,
            lambda model: CompiledSolver(model, _PAST_RTOL if model is past else _RTOL),
        )  # fmt: skip
        return ode, pricing(setting, everything, self._years, free), draws

    @cached_property
    def _baseline(self) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """From the same equations with every lever at 0, so that the solver's errors cancel."""
        with keeping_warnings():
            warn(*self._work.cautions, *before_run(self._work, ()))
            self._warnings += warnings_so_far()
        return self._yearly([0.0] * len(self.levers)), background(self._work)

    def _yearly(self, shares: list[float]) -> pd.DataFrame:
        parts = ({m: y[m] for m in _NEEDED if m in y} for y in self._solve(shares))
        return self._work.tidy(dict(enumerate(parts)))

    def _quick(self, shares: list[float]) -> dict[str, pd.DataFrame]:
        yearly = self._baseline[0]
        if any(shares):
            yearly = pd.concat([yearly, self._yearly(shares).assign(scenario=_NAME)])
        return {"yearly": yearly, "summary": summarise_run(yearly, exact=True)}

    def _headlines(self, summary: pd.DataFrame) -> list[tuple[str, str, str]]:
        rows, found = summary[summary["scenario"] == _NAME].set_index("measure"), []
        for measure in (measure for measure in _HEADLINES if measure in rows.index):
            row = rows.loc[measure]
            value, low, high = (
                money(x, self.setting["costs.currency"])
                if "spending" in measure
                else number(x, 2 if row.low < row.high else 3)
                for x in (row.value, row.low, row.high)
            )
            found.append((_HEADLINES[measure], value, f"{low} to {high}" * int(row.low < row.high)))
        return found

    def __call__(self, shares: Mapping[str, float] | None = None, exact: bool = False) -> Estimate:
        """With `exact` it takes seconds, and has the very figures and warnings of `tbabm.run`."""
        listed = self._shares(shares or {})
        entries = [
            {**lever.intervention, lever.key: share}
            for lever, share in zip(self.levers, listed, strict=True)
            if share
        ]
        scenario = build_scenario({"name": _NAME, "intervention": entries}, _NAME)
        scenarios: tuple[Scenario, ...] = (BASELINE, scenario) if entries else (BASELINE,)
        with self._lock:
            past = self._baseline[1]
        with keeping_warnings():
            if exact:
                tables = tables_of(
                    TaskList(replace(self._work.request, scenarios=scenarios)), Workers(1), ""
                )
            else:
                tables = self._quick(listed)
            heard = list(dict.fromkeys([*self._warnings, *warnings_so_far()]))
        manifest = self._manifest.model_copy(
            update={"scenarios": [s.model_dump(mode="json") for s in scenarios]}
        )
        contents = Contents(manifest, tables | past, {}, EventStore([]))
        contents.setting = self._work.setting
        done = deeds(scenario, self.setting)
        page = (
            brief_of(
                contents, "", [(done, consequences(contents, _NAME))], {_NAME: "With the change"}
            )
            if entries
            else brief(contents)
        )
        text = scenario_toml({"description": "", "intervention": entries})
        summary = tables["summary"].drop(columns="mc_error")
        return Estimate(page, summary, self._headlines(summary), text, heard)

    @cached_property
    def _manifest(self) -> Manifest:
        return describe("run", self._work.setting, (), self._work.stored(), "")


def what_if(setting: Source, *, posterior: Any = None, draws: int = 100) -> WhatIf:
    """A city with a lever for each item of the default menu, and one for earlier care seeking.

    `tbabm.what_if("mumbai-2026")({"fq": 0.2, "screening": 0.05})` estimates what `tbabm.run` gives
    for that scenario with `engine="ode"` and `replicates=draws`.
    """
    return WhatIf(setting, posterior, draws)

"""`tbabm.what_if`: a run of the ODE that is quick enough to follow a slider."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import loky
import pandas as pd

from tbabm.engines.model import Draw
from tbabm.engines.ode.stratify import qualified
from tbabm.engines.ode.tape import LANES
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, collecting_warnings, suggest, warn, warnings_so_far
from tbabm.inputs.amounts import money
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario, build_scenario
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source
from tbabm.inputs.settings.write import scenario_toml
from tbabm.models.city.costs.economics import compare_programmes
from tbabm.models.city.setting import city_setting
from tbabm.models.city.words import FINDABLE
from tbabm.results.groups import split_groups
from tbabm.results.report.blocks import Brief, number
from tbabm.results.summary import summarise_run
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.page import brief, brief_of
from tbabm.study.brief.sentences import describe_actions, describe_effects
from tbabm.study.planning.menus import default_menu
from tbabm.study.priced_ode import QUICK_RTOL, PricedOde, priced_ode
from tbabm.study.replicates.background import background
from tbabm.study.replicates.causes import Causes
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.tables import tables_of
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.replicates.warnings import before_run
from tbabm.study.settings import load

#: The solver's tolerance after the levers start. It can be loose, because the baseline has nearly
#: the same errors and they cancel.
_RTOL = 1e-2
_DEMAND = {"kind": "demand", "delay_cut": {"between": [0, 0.5]}}
_NAME = "what-if"
#: What the sentences and the chart are made from.
_BRIEF_MEASURES = (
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
    """One slider: a share from 0 to `most`, which sets `key` in `intervention`."""

    name: str
    label: str
    key: str
    most: float
    intervention: Mapping[str, Any]
    #: How many providers it is a share of, if it is one of providers.
    providers: int | None = None


@dataclass(frozen=True)
class Estimate:
    """The estimated effect of one position of the levers."""

    #: The sentences and chart that describe the effect.
    brief: Brief
    #: As in a run's `summary`.
    summary: pd.DataFrame
    #: The label, median and range of cases, deaths and spending, as the brief rounds them.
    headlines: list[tuple[str, str, str]]
    #: The text of a scenario file.
    scenario: str
    warnings: list[str]


class WhatIf:
    """A fast model of one city, from `tbabm.what_if`. Call it to get an `Estimate`.

    Attributes:
        setting: The city's setting.
        levers: The levers that can be set.
        draws: The number of posterior draws in each estimate.
    """

    def __init__(self, setting: Source, posterior: Any, draws: int) -> None:
        with collecting_warnings():
            self.setting = city = city_setting(load(setting))
            warn(*city.warnings())
            self.levers = [self._lever(e) for e in (*default_menu(city)["intervention"], _DEMAND)]
            self._warnings = warnings_so_far()
        asked = {"engine": "ode", "replicates": draws}
        self._request = Request(city, (BASELINE,), asked, posterior=posterior)
        options = self._request.resolved_options()
        #: 1 where there is no posterior.
        self.draws, self._years = options.replicates, (options.start, options.end)
        self._keys = [f"intervention.{n}.{lever.key}" for n, lever in enumerate(self.levers)]
        self._lock = threading.Lock()

    @property
    def calibration(self) -> Path | None:
        """The folder that the draws come from, if they come from one."""
        source = self._request.draws_from
        if source == OWN_POSTERIOR:
            from tbabm.study.calibration.kept import kept

            return kept(self.setting)
        return Path(source) if isinstance(source, str | Path) and Path(source).is_dir() else None

    @property
    def needs_calibration(self) -> bool:
        """Whether the first call would begin by calibrating a workbook, which takes a while."""
        return self._request.draws_from == OWN_POSTERIOR and self.calibration is None

    @cached_property
    def _work(self) -> TaskList:
        drawn = self._request.posterior
        if self.setting.run.posterior == OWN_POSTERIOR:
            # The methods of calibration are slow to import, and only a workbook needs them.
            from tbabm.study.calibration.on_demand import own_posterior

            drawn = own_posterior(self.setting, self.setting, drawn, {})
        return TaskList(replace(self._request, posterior=drawn))

    def _lever(self, entry: Mapping[str, Any]) -> Lever:
        """Make a lever from a menu entry that has one range."""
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
        """Check the given shares, and return one for every lever, in order."""
        known = {lever.name: lever for lever in self.levers}
        for name, share in given.items():
            if name not in known:
                raise InputError(f"There is no lever '{name}'. {suggest(name, known)}")
            if not (isinstance(share, int | float) and 0 <= share <= known[name].most):
                raise InputError(
                    f"{name} cannot be {share!r}. Give a share from 0 to {known[name].most:g}."
                )
        return [given.get(name, 0.0) for name in known]

    @cached_property
    def _draws(self) -> list[Draw]:
        return [self._work.task(n).draw for n in range(self.draws)]

    def _yearly(self, ode: PricedOde, levers: Draw) -> pd.DataFrame:
        """Solve `ode` at each draw, on every core, and tabulate what the brief needs."""
        draws, cores = [{**draw, **levers} for draw in self._draws], loky.cpu_count()
        size = LANES * math.ceil(len(draws) / LANES / cores)
        with ThreadPoolExecutor(cores) as threads:
            parts = threads.map(ode.many, [draws[i : i + size] for i in range(0, len(draws), size)])
            solved = [epidemic | programme for part in parts for epidemic, programme in part]
        groups = self.setting.group_shares
        by_group = [qualified(g, m) for g in groups for m in ("tb_deaths", "person_years")]
        kept = [m for m in (*_BRIEF_MEASURES, *by_group) if m in solved[0]]
        return self._work.tidy({n: {m: y[m] for m in kept} for n, y in enumerate(solved)})

    @cached_property
    def _as_things_are(self) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """The baseline's yearly table, and the background tables for the brief.

        These need only the baseline's equations, which are much smaller than those with levers.
        """
        work, free = self._work, tuple(self._draws[0])
        ode = priced_ode(work.setting, BASELINE, self._years, free, QUICK_RTOL)
        with collecting_warnings(), ThreadPoolExecutor(1) as thread:
            yearly = thread.submit(copy_context().run, self._yearly, ode, {})
            warn(*work.cautions, *before_run(work, ()))
            self._warnings += warnings_so_far()
            past = background(work)
            return yearly.result(), past

    @cached_property
    def _with_levers(self) -> tuple[PricedOde, pd.DataFrame]:
        """The ODE with every lever as a free parameter, and its yearly table with them all at 0.

        Effects are measured from that table, so that the solver's errors cancel.
        """
        entries = [lever.intervention for lever in self.levers]
        everything = build_scenario({"name": _NAME, "intervention": entries}, _NAME)
        free = (*self._draws[0], *self._keys)
        ode = PricedOde(self._work.setting, everything, self._years, free, _RTOL, QUICK_RTOL)
        return ode, self._yearly(ode, dict.fromkeys(self._keys, 0.0))

    def _warm_up(self) -> None:
        """Build the levers' equations now, so that the first call to set a lever is no slower."""
        with self._lock:
            _ = self._with_levers

    def _quick_tables(self, shares: list[float]) -> dict[str, pd.DataFrame]:
        """Shares are rounded to whole providers, as in a run."""
        yearly = self._as_things_are[0]
        if any(shares):
            self._warm_up()
            ode, unchanged = self._with_levers
            values = dict[str, float]()
            for key, lever, share in zip(self._keys, self.levers, shares, strict=True):
                count = lever.providers
                values[key] = round(share * count) / count if count else share
            yearly = pd.concat([unchanged, self._yearly(ode, values).assign(scenario=_NAME)])
        tables = split_groups(yearly)
        return tables | {"summary": summarise_run(compare_programmes(tables["yearly"]), exact=True)}

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self._work.setting, self._draws)

    def _causes_of(self, yearly: pd.DataFrame) -> dict[str, pd.DataFrame]:
        if not Causes.apply_to(self.setting, self._draws):
            return {}
        rows = yearly[yearly["measure"] == "tb_deaths"]
        deaths = rows.groupby(["scenario", "replicate"])["value"].sum()
        return self._causes.tables(
            "tb_deaths_averted", (deaths["baseline"] - deaths[_NAME]).to_numpy()
        )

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
            interval = f"{low} to {high}" if row.low < row.high else ""
            found.append((_HEADLINES[measure], value, interval))
        return found

    def __call__(self, shares: Mapping[str, float] | None = None, exact: bool = False) -> Estimate:
        """Estimate the effect of setting some levers. The first call to set one builds the ODE, so
        is slower.

        Args:
            shares: A share for each lever's name, from 0 to that lever's `most`. Other levers stay
                at 0.
            exact: Give exactly the figures and warnings of `tbabm.run`. This takes seconds.

        Returns:
            An `Estimate`, with a summary table and the text of a scenario file.

        Raises:
            InputError: If a lever is unknown, or a share is out of its range.

        Examples:
            >>> city = tbabm.what_if("mumbai-2027", draws=5)
            >>> summary = city({"fq": 0.2, "screening": 0.05}).summary
        """
        listed = self._shares(shares or {})
        entries = [
            {**lever.intervention, lever.key: share}
            for lever, share in zip(self.levers, listed, strict=True)
            if share
        ]
        scenario = build_scenario({"name": _NAME, "intervention": entries}, _NAME)
        scenarios: tuple[Scenario, ...] = (BASELINE, scenario) if entries else (BASELINE,)
        with self._lock:
            past = self._as_things_are[1]
        with collecting_warnings():
            if exact:
                tables = tables_of(
                    TaskList(replace(self._work.request, scenarios=scenarios)), Workers(1), ""
                )
            else:
                tables = self._quick_tables(listed)
            warnings = list(dict.fromkeys([*self._warnings, *warnings_so_far()]))
        tables = tables | past | (self._causes_of(tables["yearly"]) if entries else {})
        run = RunOutput(self._work.setting, scenarios, self._options, tables)
        if entries:
            findings = [(describe_actions(scenario, self.setting), describe_effects(run, _NAME))]
            page = brief_of(run, "", findings, {_NAME: "With the change"})
        else:
            page = brief(run)
        text = scenario_toml({"description": "", "intervention": entries})
        summary = tables["summary"].drop(columns="mc_error")
        return Estimate(page, summary, self._headlines(summary), text, warnings)

    @cached_property
    def _options(self) -> dict[str, Any]:
        return self._work.stored()


def what_if(setting: Source, *, posterior: Any = None, draws: int = 100) -> WhatIf:
    """Prepare a fast model of a city, for trying many scenarios.

    It has a lever for each item of the default menu, and one for earlier care seeking. It
    approximates `tbabm.run` with `engine="ode"` and `replicates=draws`.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        posterior: Where parameter draws come from: a bundled name, a calibration's folder or
            result, or `"none"`. The default is the setting's own posterior, if it has one.
        draws: The number of posterior draws behind each range.

    Returns:
        A `WhatIf`. Call it with a share for some of its `levers`.

    Examples:
        >>> city = tbabm.what_if("mumbai-2027", draws=5)
        >>> names = [lever.name for lever in city.levers]
    """
    return WhatIf(setting, posterior, draws)

"""`tbabm.what_if`: a run of the ODE that is quick enough to follow a slider."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import loky
import pandas as pd

from tbabm.engines.model import Draw
from tbabm.engines.ode.stratify import qualified
from tbabm.engines.ode.tape import LANES
from tbabm.engines.workers.pool import Workers
from tbabm.errors import collecting_warnings, warn, warnings_so_far
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source
from tbabm.inputs.settings.write import scenario_toml
from tbabm.jobs.what_if.estimate import Estimate, estimate_of
from tbabm.jobs.what_if.levers import NAME, Levers, Shares, scenario_of
from tbabm.models.city.costs.economics import compare_programmes
from tbabm.models.city.setting import city_setting
from tbabm.models.city.words import FINDABLE
from tbabm.numerics.curve import Yearly
from tbabm.results.groups import split_groups
from tbabm.results.report.blocks import Answer, Table
from tbabm.results.report.shown import Shown
from tbabm.results.summary import summarise_run
from tbabm.study.brief.output import RunOutput
from tbabm.study.priced_ode import QUICK_RTOL, PricedOde, priced_ode
from tbabm.study.replicates.background import background
from tbabm.study.replicates.causes import Causes
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.scenario_draws import ScenarioDraws
from tbabm.study.replicates.tables import all_tables, run_tasks
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.replicates.warnings import before_run
from tbabm.study.settings import load

if TYPE_CHECKING:
    from tbabm.study.result.result import Result

#: The solver's tolerance after the levers start. It can be loose, because the baseline has nearly
#: the same errors and they cancel.
_RTOL = 1e-2
#: The number of draws, if the setting gives none. A plan has the same.
_DRAWS = 40
#: What the sentences and the chart are made from.
_BRIEF_MEASURES = (
    "cases", "tb_deaths", "incidence", "tb_mortality", "notifications", "false_treatments",
    "spending", "stated_spending", "patient_costs", *FINDABLE,
)  # fmt: skip


class Position(NamedTuple):
    """A plan, as the levers show it."""

    #: The position that is nearest to the plan.
    shares: Shares
    #: The plan's own figures. Its scenario's file is in the plan's folder, and not repeated here.
    estimate: Estimate
    #: Why the levers would give other figures at `shares`. It is empty if they give the same.
    difference: str


class WhatIf(Shown):
    """A fast model of one city, from `tbabm.what_if`. Call it to get an `Estimate`.

    Attributes:
        setting: The city's setting.
        levers: The levers that can be set.
        draws: The number of posterior draws in each estimate.
    """

    def __init__(self, setting: Source, posterior: Any, draws: int | None) -> None:
        with collecting_warnings():
            self.setting = city = city_setting(load(setting))
            warn(*city.warnings())
            self._levers = Levers(city)
            self.levers = self._levers.listed
            self._warnings = warnings_so_far()
        if draws is None:
            draws = city.run.replicates or _DRAWS
        asked = {"engine": "ode", "replicates": draws}
        self._request = Request(city, (BASELINE,), asked, posterior=posterior)
        options = self._request.resolved_options()
        #: 1 where there is no posterior.
        self.draws, self._years = options.replicates, (options.start, options.end)
        #: The baseline's finished tasks, which every exact estimate shares.
        self._exact_baseline: dict[int, dict[str, Yearly]] = {}
        self._lock = threading.Lock()

    def _answer(self) -> Answer:
        """Its levers. Showing them solves nothing, and starts no calibration."""
        first, last = self._years
        basis = f"{self.draws} parameter draws" if self.draws > 1 else "one set of parameters"
        sentences = [
            f"Each estimate covers {first}–{last}, from {basis}.",
            f"Call it with a share for some levers, such as {{{self.levers[-1].name!r}: 0.1}}.",
        ]
        rows = [
            [
                each.name,
                each.label,
                f"{each.most:g}",
                f"{each.providers:,}" if each.providers else "",
            ]
            for each in self.levers
        ]
        table = Table(["Lever", "What it sets", "At most", "Providers"], rows, words=2)
        return Answer(f"The levers of {self.setting.name}", sentences, [table])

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

    @cached_property
    def _draws(self) -> list[Draw]:
        return [self._work.task(n).draw for n in range(self.draws)]

    @cached_property
    def _draws_with_ranges(self) -> list[Draw]:
        """The draws, with those of the levers' own uncertain numbers, such as an efficacy."""
        seed = self._work.options.seed if self._work.draws else None
        ranges = ScenarioDraws(self._work.setting, self._levers.everything, seed)
        return [{**draw, **ranges.values(n)} for n, draw in enumerate(self._draws)]

    def _draws_at(self, shares: Shares) -> list[Draw]:
        values = self._levers.values(shares)
        return [{**draw, **values} for draw in self._draws_with_ranges]

    def _yearly(self, ode: PricedOde, draws: list[Draw]) -> pd.DataFrame:
        """Solve `ode` at each draw, on every core, and tabulate what the brief needs."""
        cores = loky.cpu_count()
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
            yearly = thread.submit(copy_context().run, self._yearly, ode, self._draws)
            warn(*work.cautions, *before_run(work, ()))
            self._warnings += warnings_so_far()
            past = background(work)
            return yearly.result(), past

    @cached_property
    def _with_levers(self) -> tuple[PricedOde, pd.DataFrame]:
        """The ODE with every lever as a free parameter, and its yearly table with them all at 0.

        Effects are measured from that table, so that the solver's errors cancel.
        """
        draws, everything = self._draws_at({}), self._levers.everything
        free = tuple(draws[0])
        ode = PricedOde(self._work.setting, everything, self._years, free, _RTOL, QUICK_RTOL)
        return ode, self._yearly(ode, draws)

    def _warm_up(self) -> None:
        """Build the levers' equations now, so that the first call to set a lever is no slower."""
        with self._lock:
            _ = self._with_levers

    def _quick_tables(self, shares: Shares) -> dict[str, pd.DataFrame]:
        yearly = self._as_things_are[0]
        if any(shares.values()):
            self._warm_up()
            ode, unchanged = self._with_levers
            changed = self._yearly(ode, self._draws_at(shares))
            yearly = pd.concat([unchanged, changed.assign(scenario=NAME)])
        tables = split_groups(yearly)
        return tables | {"summary": summarise_run(compare_programmes(tables["yearly"]), exact=True)}

    def _exact_tables(self, scenarios: tuple[Scenario, ...]) -> dict[str, pd.DataFrame]:
        """The tables of `tbabm.run`. The baseline is solved only the first time."""
        work, done = (
            TaskList(replace(self._work.request, scenarios=scenarios)),
            self._exact_baseline,
        )
        warn(*before_run(work, ()))
        left = [number for number in work.numbers() if number not in done]
        done = done | {n: part.tables for n, part in run_tasks(work, left, Workers(1), "")}
        self._exact_baseline = {number: done[number] for number in range(self.draws)}
        return all_tables(work, sorted(done.items()))

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self._work.setting, self._draws)

    def _causes_of(self, yearly: pd.DataFrame) -> dict[str, pd.DataFrame]:
        if not Causes.apply_to(self.setting, self._draws):
            return {}
        rows = yearly[yearly["measure"] == "tb_deaths"]
        deaths = rows.groupby(["scenario", "replicate"])["value"].sum()
        return self._causes.tables(
            "tb_deaths_averted", (deaths["baseline"] - deaths[NAME]).to_numpy()
        )

    def __call__(self, shares: Mapping[str, float] | None = None, exact: bool = False) -> Estimate:
        """Estimate the effect of setting some levers. The first call to set one builds the ODE, so
        is slower.

        Args:
            shares: A share for each lever's name, from 0 to that lever's `most`. Other levers stay
                at 0. In a city with slums, `screening` sets both kinds of screening, except one
                that is given by its own name.
            exact: Give exactly the figures and warnings of `tbabm.run`. This takes seconds.

        Returns:
            An `Estimate`, with a summary table and the text of a scenario file.

        Raises:
            InputError: If a lever is unknown, or a share is out of its range.

        Examples:
            >>> city = tbabm.what_if("mumbai-2027", draws=5)
            >>> summary = city({"fq": 0.2, "screening": 0.05}).summary
        """
        with collecting_warnings():
            position = self._levers.checked(shares or {})
            entries = self._levers.interventions(position)
            scenario = scenario_of(entries)
            scenarios: tuple[Scenario, ...] = (BASELINE, scenario) if entries else (BASELINE,)
            with self._lock:
                past = self._as_things_are[1]
            tables = self._exact_tables(scenarios) if exact else self._quick_tables(position)
            warnings = list(dict.fromkeys([*self._warnings, *warnings_so_far()]))
        tables = tables | past | (self._causes_of(tables["yearly"]) if entries else {})
        run = RunOutput(self._work.setting, scenarios, self._options, tables)
        text = scenario_toml({"description": "", "intervention": entries})
        return estimate_of(run, scenario, "With the change", text, warnings)

    def _position_of(self, plan: "Result") -> Position:
        """Put a plan for this city on the levers."""
        run = RunOutput.of(plan._contents)
        scenario = run.scenarios[1]
        shares, is_same = self._levers.nearest(scenario)
        difference = ""
        if not is_same:
            difference = "it has options or amounts that the sliders do not"
            if any(getattr(item, "provider_list", None) for item in scenario.intervention):
                difference = "it passes over some providers, and a slider takes all the busiest"
        elif not self._shares_draws_with(run.options):
            difference = "it was made for other years, or from another sample of the fit"
        estimate = estimate_of(run, scenario, "With the plan", "", plan.warnings)
        return Position(shares, estimate, difference)

    def _shares_draws_with(self, plan: Mapping[str, Any]) -> bool:
        """Whether a plan with these stored options has the levers' years and draws."""

        def basis(options: Mapping[str, Any], count: int) -> tuple[Any, ...]:
            drawn = options.get("posterior")
            rows = drawn["rows"][:count] if isinstance(drawn, Mapping) else []
            return options["start"], options["end"], count, list(map(list, rows))

        return basis(plan, plan["draws"]) == basis(self._options, self.draws)

    @cached_property
    def _options(self) -> dict[str, Any]:
        return self._work.stored()


def what_if(setting: Source, *, posterior: Any = None, draws: int | None = None) -> WhatIf:
    """Prepare a fast model of a city, for trying many scenarios.

    It has a lever for each of a plan's default options, and one for earlier care seeking. It
    approximates `tbabm.run` with `engine="ode"` and `replicates=draws`.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        posterior: Where parameter draws come from: a bundled name, a calibration's folder or
            result, or `"none"`. The default is the setting's own posterior, if it has one.
        draws: The number of posterior draws behind each figure. The default is that of
            `tbabm.run` and `tbabm.plan`: the setting's `run.replicates`, or else 40.

    Returns:
        A `WhatIf`. Call it with a share for some of its `levers`.

    Examples:
        >>> city = tbabm.what_if("mumbai-2027", draws=5)
        >>> names = [lever.name for lever in city.levers]
    """
    return WhatIf(setting, posterior, draws)

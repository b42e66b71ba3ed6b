"""`tbabm plan`: choose the values in a menu that avert the most for a yearly budget."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Unpack

import pandas as pd
from pydantic import Field
from scipy import special

from tbabm import limits
from tbabm.engines.scenario_checks import beyond_the_ode, check_scenario
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, muted, warn, warnings_so_far
from tbabm.inputs.amounts import is_rupees, money, read_amount
from tbabm.inputs.explain import validate
from tbabm.inputs.files.text import digest
from tbabm.inputs.files.toml import leaves
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import Source
from tbabm.inputs.settings.write import scenario_toml
from tbabm.inputs.units import Number, Whole
from tbabm.jobs.plan.page import PAGE
from tbabm.methods.search.menu import Form, Menu, build_menu
from tbabm.models.city.setting import CitySetting, city_setting
from tbabm.results.summary import by_replicate
from tbabm.study.calibration.on_demand import own_posterior
from tbabm.study.job import CommonOptions, Job, public_job, warn_of_unused
from tbabm.study.options import Seed, given
from tbabm.study.planning.budget import budget_tables
from tbabm.study.planning.comparison import PlanSearch
from tbabm.study.planning.menus import default_menu, read_menu
from tbabm.study.planning.providers import provider_list
from tbabm.study.planning.response import Question
from tbabm.study.replicates.background import background
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.scenario_draws import ScenarioDraws
from tbabm.study.replicates.tables import tables_of
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.result.result import Result
from tbabm.study.settings import load

#: The default number of draws for the search, and the number for the value of information.
_DRAWS, _WIDER_DRAWS = 40, 120


class _Options(Section):
    goal: Literal["dalys", "deaths", "cases"]
    draws: Annotated[Whole, Field(ge=1, le=limits.CHECK_REPLICATES)]
    population: Annotated[Whole, Field(ge=1000, le=limits.CHECK_POPULATION)]
    replicates: Annotated[Whole, Field(ge=0, le=limits.CHECK_REPLICATES)]
    seed: Seed
    within: Annotated[Number, Field(gt=0, le=1)] | None = None


def _budget(given: Any, setting: CitySetting) -> float:
    """Return the yearly budget in the setting's currency, from the argument or else the setting."""
    if setting.costs is None:
        raise InputError(
            f"'{setting.name}' has no unit costs, so nothing can be planned. Add [costs]."
        )
    if given is None:
        given = setting.plan.budget
    if given is None:
        raise InputError(
            "There is no budget. Give --budget, as in --budget 2M, or fill in a workbook's Budget per year."
        )
    currency = setting.costs.currency
    try:
        amount = read_amount(given, currency)
    except ValueError as error:
        raise InputError(f"--budget: {error}") from None
    if re.search("la[kc]|cr", str(given), re.IGNORECASE) and not is_rupees(currency):
        warn(
            f"The budget is taken as {money(amount, currency)}, in the setting's currency. For "
            "rupees, set costs.currency and costs.per_us_dollar."
        )
    return amount


def _check(menu: Menu, setting: CitySetting, origin: str, seed: int | None, draws: int) -> None:
    """Check that the ODE can run the whole menu, with all blanks at their lowest and highest."""
    everything = Form(tuple(range(len(menu.items))))
    for side in ("low", "high"):
        values = {blank: getattr(blank, side) for blank in menu.blanks}
        listed = tuple(menu.filled(everything, values, setting.history_end))
        scenario = Scenario(name=origin, intervention=listed)
        if beyond := beyond_the_ode(setting, scenario):
            raise InputError(
                f"{origin}: plans are sought with the ODE, which cannot express {' or '.join(beyond)}. "
                "Leave it out, and try it with tbabm run."
            )
        check_scenario(setting, scenario, "ode")
        ScenarioDraws(setting, scenario, seed).check(draws, "ode", None)


def _check_spending(menu: Menu, setting: CitySetting) -> None:
    """Refuse a menu that would not use the budget, as somebody else pays for all that it adds."""
    if not setting["costs.paid_elsewhere"]:
        return
    question = Question(setting, setting.years, "dalys", (), ((),))
    values = {blank: blank.high for blank in menu.blanks}
    listed = menu.filled(Form(tuple(range(len(menu.items)))), values, setting.history_end)
    if all(question.response([item])().spending.max() <= 0 for item in listed):
        raise InputError(
            "Nothing on offer would use the budget, as all that it adds is paid elsewhere "
            f"({', '.join(setting['costs.paid_elsewhere'])}). Pay for one of those from this "
            "budget, or allow another option. To see what an option does, use tbabm run."
        )


def _shortened_ramps(content: Mapping[str, Any], menu: Menu, start: float) -> Iterator[str]:
    """Warn where the menu's own `ramp_years` is not kept."""
    listed = menu.filled(Form(tuple(range(len(menu.items)))), {}, start)
    for n, (entry, item) in enumerate(zip(content["intervention"], listed, strict=True)):
        if "ramp_years" in entry and item.ramp_years < menu.items[n].ramp_years:
            yield (
                f"The menu's intervention {n + 1} takes {item.ramp_years:g} years to approach its "
                f"providers, not {menu.items[n].ramp_years:g}, so that it ends with the plan. To "
                "keep its pace, give a later --end."
            )


def _agreement(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Compare the percent averted by the agents and by the ODE, with a paired t-test at 1%."""
    agents, ode = (by_replicate(tables[name]) for name in ("yearly", "ode"))
    rows = []
    for measure in ("cases_averted_pct", "tb_deaths_averted_pct"):
        own, expected = agents["plan"][measure], ode["plan"][measure]
        gaps = own - (expected if len(expected) > 1 else expected.iloc[0])
        agrees = not abs(gaps.mean()) > special.stdtrit(len(gaps) - 1, 0.995) * gaps.sem()
        rows.append((measure, own.mean(), expected.mean(), gaps.sem(), agrees))
    return pd.DataFrame(rows, columns=["measure", "agents", "ode", "error", "agrees"])


def _read_menu(
    menu: str | PathLike[str] | Mapping[str, Any] | None, city: CitySetting
) -> tuple[Mapping[str, Any], str, dict[str, str]]:
    """Return the menu's content, its name for error messages, and the digest of its file."""
    if menu is None:
        return default_menu(city), "The menu", {}
    if not isinstance(menu, str | PathLike):
        return menu, "The menu", {}
    path = Path(menu)
    inputs = {path.as_posix(): digest(path)}
    content = read_menu(path)
    if city.plan.items:
        warn("plan.items is for the default menu, so it is not used.")
    return content, str(menu), inputs


def _question(sample: TaskList, goal: str, within: float | None = None) -> Question:
    """The planning problem, with every distinct posterior draw in `sample`."""
    count = min(sample.options.replicates, len(sample.draws.rows)) if sample.draws else 1
    draws = [sample.task(n).draw for n in range(count)]
    years = sample.options.start, sample.options.end
    rows = tuple(tuple(draw.values()) for draw in draws)
    seed = sample.options.seed if sample.draws else None
    return Question(
        city_setting(sample.setting),
        years,
        goal,
        tuple(draws[0]),
        rows,
        seed,
        within if sample.draws else None,
    )


def _simulate(request: Request, workers: Workers, label: str) -> dict[str, pd.DataFrame]:
    """Run the plan and any alternatives, and issue only the warnings that concern the plan."""
    work = TaskList(request)
    is_ode = work.options.engine == "ode"
    with muted():
        tables = tables_of(work, workers, label, budget_tables if is_ode else None)
        warnings = warnings_so_far()
    if is_ode:
        tables |= background(work)
    ignored = [
        f"'{scenario.name}'"
        for scenario in request.scenarios[1:]
        if scenario.name != "plan" or not scenario.intervention
    ]
    warn(*(warning for warning in warnings if not any(name in warning for name in ignored)))
    return tables


def _check_with_agents(request: Request, options: _Options, workers: Workers) -> pd.DataFrame:
    """Run the plan alone with agents, and warn if they disagree with the ODE."""
    with_agents = request.options | {
        "engine": "agents",
        "events": "none",
        "population": options.population,
        "replicates": options.replicates,
    }
    request = replace(request, scenarios=request.scenarios[:2], options=with_agents)
    agreement = _agreement(_simulate(request, workers, "Checking with agents"))
    if not agreement["agrees"].all():
        warn(
            "The agents, run on this plan, do not agree with the ODE that chose it. Both figures "
            "are in the report."
        )
    return agreement


def _plan_toml(chosen: Scenario) -> str:
    """The plan as a scenario file that `tbabm run` can read."""
    entries = [
        {"kind": item.kind} | item.model_dump(mode="json", exclude_defaults=True)
        for item in chosen.intervention
    ]
    return scenario_toml({"description": chosen.description, "intervention": entries})


@public_job
def plan(
    setting: Source,
    budget: float | str | None = None,
    *,
    menu: str | PathLike[str] | Mapping[str, Any] | None = None,
    goal: str = "dalys",
    within: float | None = None,
    posterior: Any = None,
    changes: Mapping[str, Any] | None = None,
    draws: int | None = None,
    population: int = 100_000,
    replicates: int = 12,
    start: int | None = None,
    end: int | None = None,
    seed: int = 1,
    scheduler: str | None = None,
    **common: Unpack[CommonOptions],
) -> Result:
    """Find the plan that averts the most while the extra spending in each year is within a budget.

    Both the effect and the spending are means over draws from the posterior, and the spending is
    at the setting's stated prices.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        budget: The most extra spending in any year, in the setting's currency: a number, or text
            such as `"2M"` or `"5 crore"`. The default is the setting's `plan.budget`.
        menu: A scenario with ranges to choose from, as a TOML file or a dictionary. The default
            offers the busiest private providers, screening, and care for households.
        goal: What to avert: `"dalys"`, `"deaths"` or `"cases"`.
        within: A share such as 0.9. The plan then also stays within the budget in that share of
            the draws, each at its own prices.
        posterior: Where parameter draws come from: a bundled name, a calibration's folder or
            result, or `"none"`. The default is the setting's own posterior, if it has one.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.
        draws: The number of posterior draws. The default is 40, or the setting's `run.replicates`
            if that is larger.
        population: The number of people in each agent run that checks the plan.
        replicates: The number of agent runs that check the plan. 0 skips the check.
        start: The first year to report. The default is the setting's.
        end: The last year to report. The default is the setting's.
        seed: The random seed. The same seed gives the same result.
        scheduler: The address of a Dask cluster to run on, instead of this machine.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the tables `summary`, `budget`, `frontier` and `providers`. Its folder has
        the plan as a scenario in `plan.toml`, and as a workbook in `plan.xlsx`.

    Examples:
        >>> result = tbabm.plan("mumbai-2027", "2M", draws=2, replicates=0)
        >>> whom_to_approach = result.tables["providers"]
    """
    job, city = Job("plan", scheduler, **common), city_setting(load(setting, changes))
    sizes = given(draws=max(city.run.replicates or 0, _DRAWS)) | given(
        draws=draws, population=population, replicates=replicates, seed=seed, within=within
    )
    options, amount = validate(_Options, sizes | {"goal": goal}, ""), _budget(budget, city)
    if options.replicates == 1:
        raise InputError("A check by the agents needs at least 2 replicates. 0 leaves it out.")
    content, origin, inputs = _read_menu(menu, city)
    choices = build_menu(content, origin)
    count, drawn = (
        max(options.draws, _WIDER_DRAWS),
        Request(city, (), posterior=posterior).draws_from,
    )
    _check(choices, city, origin, None if drawn is None else options.seed, count)
    _check_spending(choices, city)

    job.check()
    posterior = own_posterior(setting if changes else city, city, posterior, common, scheduler)
    asked = given(engine="ode", start=start, end=end, seed=options.seed)
    held = frozenset(dict(leaves(changes or {})))
    request = Request(
        city, (BASELINE,), asked | {"replicates": count}, posterior=posterior, held=held
    )
    sample = TaskList(request)
    wider = _question(sample, options.goal, options.within)
    city, years = wider.setting, wider.years
    question = replace(wider, draws=wider.draws[: options.draws])
    choices = choices.for_plan(city, years[1] + 1.0)
    warn(*sample.cautions, *_shortened_ramps(content, choices, city.history_end) if menu else ())
    unused = {}
    if not sample.draws:
        unused = dict.fromkeys(("draws", "within"), "nothing is uncertain without a calibration")
    if not replicates:
        unused["population"] = "with --replicates 0, no agents are run"
    warn_of_unused(plan, {"draws": draws, "within": within, "population": population}, unused)
    if options.replicates and not scheduler:
        job.fit_agents(city, options.population)
    study = PlanSearch(question, wider, choices, amount, job.workers)
    stored = options.model_dump() | {
        "budget": amount,
        "menu": content,
        "start": years[0],
        "end": years[1],
    }
    stored |= {"draws": len(question.draws), "posterior": sample.stored().get("posterior", "none")}
    output = job.begin(PAGE, city, (), stored, inputs)

    with job.workers as workers, workers.whole("Planning"):
        with workers.part(0.8 if options.replicates else 0.92):
            scenarios, tables, facts = study.search()
        comparison = Request(
            city,
            (BASELINE, *scenarios),
            asked | {"replicates": len(question.draws)},
            posterior=stored["posterior"],
        )
        with workers.part(0.3 if options.replicates else 1):
            tables = _simulate(comparison, workers, "Comparing") | tables
        if options.replicates and scenarios[0].intervention:
            tables["agents"] = _check_with_agents(comparison, options, workers)
    tables["providers"] = provider_list(city, scenarios[0], options.seed, choices.until)
    tables["facts"] = pd.DataFrame({"measure": list(facts), "value": list(facts.values())})
    output.manifest.scenarios = [s.model_dump(mode="json") for s in (BASELINE, *scenarios)]
    return output.finish(tables, {"plan.toml": _plan_toml(scenarios[0])})

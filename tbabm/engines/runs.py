"""Solving one setting under one scenario, by the ODE or by agents."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import pyarrow as pa

from tbabm.engines.agents.shared import Shared
from tbabm.engines.model import Draw, flows_and_keys, meanings, model_of
from tbabm.engines.ode.compiled import RTOL, CompiledSolver
from tbabm.engines.ode.flows import FlowModel, SolveError
from tbabm.engines.ode.solve import Projection, Solution
from tbabm.engines.workers.memory import Illness
from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario, is_scenario_key
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.curve import Yearly
from tbabm.results.measures import PER_100K


def flows_of(
    setting: Setting, scenario: Scenario = BASELINE, free: tuple[str, ...] = ()
) -> FlowModel:
    """Return the flow model of a scenario, with the `free` keys left as parameters."""
    return flows_and_keys(setting, scenario, free)[0]


@lru_cache(maxsize=4)
def _histories(setting: Setting, free: tuple[str, ...], rtol: float) -> dict[Any, Any]:
    """Return the cache of solved histories that all projections of this baseline share."""
    return {}


def projection(
    setting: Setting,
    scenario: Scenario,
    free: tuple[str, ...],
    rtol: float = RTOL,
    past_rtol: float | None = None,
) -> Projection:
    """Return a cached `Projection` of a scenario, with the `free` keys left as parameters.

    `rtol` is the solver's tolerance. `past_rtol`, if given, replaces it until the scenario starts.
    """
    return _projection(setting, scenario, free, rtol, past_rtol or rtol)


@lru_cache(maxsize=8)
def _projection(
    setting: Setting, scenario: Scenario, free: tuple[str, ...], rtol: float, past_rtol: float
) -> Projection:
    own = tuple(key for key in free if not is_scenario_key(key))
    baseline = flows_of(setting, BASELINE, own)
    return Projection(
        baseline,
        flows_of(setting, scenario, free),
        Timeline(setting, scenario).departs,
        lambda model: CompiledSolver(model, past_rtol if model is baseline else rtol),
        _histories(setting, own, past_rtol),
    )


@contextlib.contextmanager
def solving(setting: Setting) -> Iterator[None]:
    """Turn a `SolveError` inside the block into an `InputError` that names the setting."""
    try:
        yield
    except SolveError as error:
        raise InputError(
            f"The equations cannot be solved for '{setting.name}' ({error}). "
            "Look for an extreme rate with tbabm show."
        ) from None


def solve_ode(
    setting: Setting, scenario: Scenario, start: int, end: int, draw: Draw | None = None
) -> Solution:
    return _solution(setting, scenario, start, end, tuple((draw or {}).items()))


# An agent task needs the same solution twice: for its starting state, and to report it.
@lru_cache(maxsize=2)
def _solution(
    setting: Setting, scenario: Scenario, start: int, end: int, draw: tuple[tuple[str, float], ...]
) -> Solution:
    with solving(setting):
        return projection(setting, scenario, tuple(dict(draw))).solve(start, end, dict(draw))


def scaled(setting: Setting, yearly: Yearly, factor: float) -> Yearly:
    """Multiply the counts by `factor`, and leave the rates as they are.

    A measure with no `Meaning` is a count, such as the tests from which costs are computed.
    """
    rates = {m for m, meaning in meanings(setting).items() if not meaning.count}
    return {m: values if m in rates else values * factor for m, values in yearly.items()}


def for_the_population(setting: Setting, solution: Solution, first_year: int) -> Yearly:
    """Return a solution's yearly measures, with counts scaled to the setting's population."""
    size = model_of(setting).size(setting, first_year) or solution.size
    return scaled(setting, solution.yearly, size)


def run_ode(
    setting: Setting, scenario: Scenario, years: tuple[int, int], draw: Draw | None = None
) -> Yearly:
    return for_the_population(setting, solve_ode(setting, scenario, *years, draw), years[0])


def illness(setting: Setting, scenario: Scenario, years: tuple[int, int], draw: Draw) -> Illness:
    """Return the peak prevalence and incidence of a run, for estimating its memory."""
    if "ode" not in setting.ENGINES:
        return model_of(setting).illness(setting)
    yearly = solve_ode(setting, scenario, *years, draw).yearly
    ill = yearly["prevalence"] / PER_100K * yearly["population"]
    return Illness(float(ill.max()), float(yearly["cases"].max()))


@contextlib.contextmanager
def gc_paused() -> Iterator[None]:
    """Turn off Python's cyclic garbage collector inside the block.

    Reference counting already frees finished patients, and the collector would take a fifth of a
    run.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@gc_paused()
def run_agents(
    setting: Setting,
    scenario: Scenario,
    years: tuple[int, int],
    draw: Draw,
    population: int,
    seed: tuple[int, int],
    sink: Callable[[pa.Table], None] | None = None,
    shared: Shared | None = None,
) -> Yearly:
    """Simulate `population` people, and return yearly measures scaled to the setting.

    `sink` is given the events, a year at a time. `shared` holds what the scenarios of one replicate
    have in common.
    """
    kind = model_of(setting)
    state = (
        solve_ode(setting, scenario, *years, draw).starting_state
        if "ode" in setting.ENGINES
        else {}
    )
    own = {key: value for key, value in draw.items() if not is_scenario_key(key)}
    timeline = Timeline(setting.with_values(own), scenario.with_values(draw))
    with kind.agents()(timeline, population, years, seed, state, shared=shared) as model:
        if shared:
            inputs = setting, own, population, years, seed, state
            model.skip_shared_years(shared, inputs, timeline.departs, sink, years[0])
        yearly = model.simulate(sink, years[0])
    return scaled(
        setting, yearly, (kind.size(setting, years[0]) or population) / yearly["population"][0]
    )

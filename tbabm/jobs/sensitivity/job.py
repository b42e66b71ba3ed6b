"""`tbabm sensitivity`: which parameters drive a scenario's impact."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Unpack

import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.errors import InputError, suggest, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import is_workbook
from tbabm.inputs.scenarios.scenario import load_scenarios
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import Source
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import Whole
from tbabm.jobs.sensitivity.page import PAGE
from tbabm.methods.prcc import prcc
from tbabm.results.groups import split_groups
from tbabm.results.summary import BURDENS, by_replicate
from tbabm.study.calibration.on_demand import own_posterior
from tbabm.study.job import CommonOptions, Job, public_job, warn_of_unused
from tbabm.study.options import Scenarios, Seed, given
from tbabm.study.replicates.draws import Draws, read_calibration
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.tables import run_tasks
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.result.result import Result
from tbabm.study.settings import load


class _Options(Section):
    measure: str | None = None
    draws: Annotated[Whole, Field(ge=10, le=limits.DRAWS)]
    seed: Seed


def _check_measure(measure: str, setting: Setting, has_scenario: bool) -> None:
    burdens = BURDENS if "dr_share" in setting.measures else BURDENS[::2]
    known = [*setting.measures, *burdens]
    if has_scenario:
        known += [f"{burden}_averted{unit}" for burden in burdens for unit in ("_pct", "")]
    if measure not in known:
        raise InputError(f"There is no measure '{measure}'. {suggest(measure, known)}")


@public_job
def sensitivity(
    calibration: Any,
    scenarios: Scenarios = (),
    *,
    measure: str | None = None,
    setting: Source | None = None,
    draws: int = 1000,
    start: int | None = None,
    end: int | None = None,
    seed: int = 1,
    **common: Unpack[CommonOptions],
) -> Result:
    """Rank parameters by their partial rank correlation with a measure, using the ODE.

    Args:
        calibration: A bundled name, a calibration's folder or result, or a workbook.
        scenarios: One scenario: a bundled name, a TOML file or a dictionary. With none, `measure`
            must be one of the baseline's.
        measure: The measure to explain. The default is `"cases_averted_pct"`.
        setting: The setting to solve. The default is the calibration's own.
        draws: The most posterior draws to use.
        start: The first year to report. The default is the setting's.
        end: The last year to report. The default is the setting's.
        seed: The random seed. The same seed gives the same result.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the table `prcc`, strongest first.

    Examples:
        >>> ranking = tbabm.sensitivity("mumbai", "timely", draws=100).prcc
    """
    options = validate(_Options, given(measure=measure, draws=draws, seed=seed), "")
    listed, job, cautions = load_scenarios(scenarios), Job("sensitivity", **common), list[str]()
    if len(listed) > 2 or (len(listed) == 1 and measure is None):
        raise InputError(
            "Give one scenario, as in --scenario timely, or a --measure of the baseline."
        )
    if isinstance(calibration, str | PathLike) and is_workbook(Path(calibration)):
        book = load(calibration)
        job.check()
        setting, calibration = setting or book, own_posterior(book, book, None, common)
    if isinstance(calibration, dict) and setting is not None:  # from a manifest
        city, chosen = load(setting), validate(Draws, calibration, "calibration")
    else:
        source = read_calibration(calibration)
        city, chosen = load(setting or source.setting), source.choose(options.draws, options.seed)
        cautions += source.warnings_for(city, ())
        if (count := len(source.table)) <= options.draws:
            idle = [] if listed[-1].has_ranges else ["seed"]
            idle += ["draws"] if count < options.draws else []
            reasons = dict.fromkeys(
                idle, f"the calibration has {count:,} parameter sets, and all are used"
            )
            warn_of_unused(sensitivity, options.model_dump(), reasons)
    measure = options.measure or "cases_averted_pct"
    _check_measure(measure, city, has_scenario=len(listed) > 1)
    asked = given(engine="ode", replicates=len(chosen.rows), start=start, end=end, seed=seed)
    work = TaskList(Request(city, listed, asked, posterior=chosen.model_dump()))
    numbers = pd.DataFrame(map(work.scenario_draws[-1].by_name, range(len(chosen.rows))))
    inputs = pd.DataFrame(chosen.rows, columns=chosen.keys).join(numbers)
    if len(inputs) < (count := len(inputs.columns)) + 10:
        raise InputError(
            f"{count} parameters need at least {count + 10} parameter sets. Raise --draws."
        )
    stored = options.model_dump() | {
        "measure": measure,
        "start": work.options.start,
        "end": work.options.end,
    }
    output = job.begin(PAGE, city, listed, stored | {"calibration": chosen.model_dump(mode="json")})
    warn(*cautions)
    with job.workers as workers:
        done = run_tasks(work, work.numbers(), workers, "Solving")
        yearly = work.tidy({number: part.tables["yearly"] for number, part in done})
    found = by_replicate(split_groups(yearly)["yearly"])[listed[-1].name][measure]
    if found.isna().any() or found.nunique() < 2:
        warn(f"{measure} does not vary between parameter sets, so nothing drives it.")
        return output.finish({"prcc": pd.DataFrame(columns=["parameter", "prcc", "low", "high"])})
    return output.finish({"prcc": prcc(inputs, found)})

"""`tbabm validate`: check the agents against their provider table, theory, the ODE and a survey."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.engines.runs import run_ode
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, muted, suggest, warn
from tbabm.inputs import explain
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import Source
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.surveys.reading import SurveySource, read_survey, survey_inputs
from tbabm.inputs.surveys.survey import Survey, from_simulation
from tbabm.inputs.units import Factor, Whole
from tbabm.jobs.validate.page import PAGE
from tbabm.methods import validation as checks
from tbabm.methods.em.estimates import waiting
from tbabm.methods.em.outliers import outlier_warnings
from tbabm.models.city.setting import CitySetting, city_setting
from tbabm.numerics.streams import generator
from tbabm.results.groups import join_groups
from tbabm.results.store import to_frame
from tbabm.results.summary import by_replicate
from tbabm.results.traces.episodes import as_survey
from tbabm.study.cohorts import Cohort, cohorts, follow
from tbabm.study.job import CommonOptions, Job, public_job
from tbabm.study.options import Seed, given
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.tables import tables_of
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.result.result import Result
from tbabm.study.settings import load

#: The chance that a correct engine fails any check, or that a true table fails against a survey.
FALSE_ALARM = 0.01
#: The share of providers whose qualification is hidden in the simulated survey.
HIDDEN_SHARE = 0.25
_POPULATION = 100_000
#: The keys that affect the pathway to diagnosis. Other keys are checked only by epidemic runs.
_PATHWAY_KEYS = ("providers.", "durations.", "care.gap_days")


class _Options(Section):
    patients: Annotated[Whole, Field(ge=100, le=limits.CHECK_PATIENTS)]
    population: Annotated[Whole, Field(ge=1000, le=limits.CHECK_POPULATION)]
    replicates: Annotated[Whole, Field(ge=0, le=limits.CHECK_REPLICATES)]
    perturb: dict[str, Factor]
    seed: Seed


def _perturbed(setting: Setting, factors: Mapping[str, float]) -> Setting:
    numbers = {p.key: p.value for p in parameters(setting) if isinstance(p.value, float)}
    for key in factors:
        if key not in numbers:
            raise InputError(f"perturb: unknown key '{key}'. {suggest(key, numbers)}")
    return load(setting, {key: numbers[key] * factor for key, factor in factors.items()})


def _unused_options(city: Setting, engine: Setting, options: _Options) -> Iterator[str]:
    if not options.replicates and options.population != _POPULATION:
        yield "With 0 replicates nothing is run against the equations, so there is no use for population."
    before, after = ({p.key: p.value for p in parameters(s)} for s in (city, engine))
    for key, factor in options.perturb.items():
        if before[key] == after[key]:
            yield f"perturb: {key} is {before[key]:g}, so a factor of {factor:g} changes nothing."
        elif not options.replicates and not key.startswith(_PATHWAY_KEYS):
            yield f"perturb: with 0 replicates no check depends on {key}. Give at least 4."


def _interview(cohort: Cohort) -> pd.DataFrame:
    return as_survey(to_frame(follow(cohort)))


def _survey_of(tasks: list[Cohort], workers: Workers) -> Survey:
    with workers:
        found = workers.map(_interview, tasks, "Surveying patients")
    return from_simulation(pd.concat(found), tasks[0].setting.sectors)


def _delay_curves(simulated: Survey, observed: Survey | None) -> pd.DataFrame:
    """Tabulate the Kaplan-Meier share of patients who are diagnosed by each day."""
    surveys = {"simulated": simulated} | ({"observed": observed} if observed else {})
    curves = {name: waiting(survey, "days") for name, survey in surveys.items()}
    days = np.linspace(0, np.nan_to_num(curves["simulated"].quantile(0.995), nan=3650), 301)
    return pd.DataFrame(
        {"days": days}
        | {name: 1 - curve.at(days) for name, curve in curves.items() if len(curve.times)}
    )


def _warn_about_survey(observed: Survey) -> None:
    warn(*outlier_warnings(observed))
    if not len(waiting(observed, "days").times):
        warn(
            f"{observed.name} has no days for a type of provider, or no gaps between visits, "
            "so its diagnostic delay cannot be checked."
        )


def _confidence(city: CitySetting) -> float:
    """The confidence level of each check, after a Bonferroni correction for their number."""
    kinds = len(city.providers)
    return 1 - FALSE_ALARM / (kinds**2 + 5 * kinds + 5 + len(checks.ode_measures(city)))


def _check_pathways(city: CitySetting, simulated: Survey, seed: int) -> list[checks.Check]:
    """Compare simulated patients with the provider table and with its Markov chain."""
    surveyed, confidence = checks.as_surveyed(city), _confidence(city)
    # EM assumes exponential durations. With other shapes it would misclassify hidden providers.
    shaped = {"diagnosis", "dropout"} & set(city.durations.shaped)
    hidden = simulated.hide(0 if shaped else HIDDEN_SHARE, generator(seed, 0, "hide"))
    return [
        *checks.against_table(surveyed, hidden, confidence),
        *checks.against_chain(surveyed, simulated, confidence),
    ]


def _check_epidemic(
    city: CitySetting, engine: Setting, options: _Options, workers: Workers
) -> Iterator[checks.Check]:
    """Compare agents that mix at random under `engine` with the ODE of `city`."""
    asked = options.model_dump(include={"population", "replicates", "seed"})
    with muted(), workers:
        mixed = load(engine, {"contacts.mixing": "random"})
        work = TaskList(Request(mixed, (BASELINE,), asked | {"events": "none"}, posterior="none"))
        yearly = join_groups(tables_of(work, workers, "Simulating"))
    ode = pd.DataFrame(run_ode(city, BASELINE, city.years)).mean()
    means = by_replicate(yearly)["baseline"][list(checks.ode_measures(city))]
    return checks.against_ode(means, ode, _confidence(city))


@public_job
def validate(
    setting: Source,
    *,
    changes: Mapping[str, Any] | None = None,
    survey: SurveySource | None = None,
    labels: Mapping[str, str] | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    patients: int = 200_000,
    population: int = _POPULATION,
    replicates: int = 24,
    perturb: Mapping[str, float] | None = None,
    seed: int = 1,
    **common: Unpack[CommonOptions],
) -> Result:
    """Check the agents against their provider table, theory, the ODE and optionally a survey.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.
        survey: A real survey to compare with: a CSV, TSV or xlsx file, or a DataFrame.
        labels: What the survey's own labels and headers mean, as a mapping to tbabm's names.
        date_order: `"day-first"` or `"month-first"`, for dates such as 01/02/2024.
        sheet: The sheet to read, if the file is a workbook.
        encoding: The encoding of a text file, such as `"cp1251"`.
        patients: The number of patients to simulate and survey.
        population: The number of people in each run that is compared with the ODE.
        replicates: The number of such runs, at least 4. 0 skips the comparison.
        perturb: A factor for each of some keys. Only the agents get the wrong values, which shows
            what the checks can detect.
        seed: The random seed. The same seed gives the same result.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the table `checks`. Its `passed` is True if no check failed.

    Examples:
        >>> result = tbabm.validate("mumbai", patients=2000, replicates=0)
        >>> ok = result.passed
    """
    city = city_setting(load(setting, changes))
    sizes = given(patients=patients, population=population, replicates=replicates, seed=seed)
    options = explain.validate(_Options, sizes | {"perturb": dict(perturb or {})}, "")
    if 0 < options.replicates < 4:
        raise InputError(
            "A check against the equations needs at least 4 replicates. 0 leaves it out."
        )
    engine = city_setting(_perturbed(city, options.perturb))
    job, observed = Job("validate", **common), None
    if options.replicates:
        job.fit_agents(engine, options.population)
    if survey is not None:
        observed = read_survey(
            survey, labels, None, None, date_order, sheet, encoding, city.sectors
        )
        _warn_about_survey(observed)
    elif unused := given(
        labels=labels or None, date_order=date_order, sheet=sheet, encoding=encoding
    ):
        warn(f"Without a survey there is no use for {' or '.join(unused)}.")
    tasks = [
        replace(t, until_diagnosis=True)
        for t in cohorts(checks.as_surveyed(engine), (BASELINE,), options.patients, options.seed)
    ]
    stored = options.model_dump() | {"survey": observed and observed.pack()}
    output = job.begin(PAGE, city, (), stored, survey_inputs(survey))
    warn(*_unused_options(city, engine, options))
    if options.perturb:
        warn(f"The engine was handed wrong values of {', '.join(options.perturb)}.")

    simulated = _survey_of(tasks, job.workers)
    found = _check_pathways(city, simulated, options.seed)
    if options.replicates:
        found += _check_epidemic(city, engine, options, job.workers)
    if observed:
        found += checks.against_survey(observed, simulated, 1 - FALSE_ALARM / 2)
    table = pd.DataFrame([asdict(check) | {"result": check.result} for check in found])
    return output.finish({"checks": table, "delays": _delay_curves(simulated, observed)})

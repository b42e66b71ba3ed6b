"""`tbabm pathways`: a cohort of patients, followed from their first visit."""

from collections.abc import Mapping
from typing import Annotated, Any, Unpack

import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.errors import warn
from tbabm.inputs.explain import validate
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenarios
from tbabm.inputs.scenarios.timeline import FULL_SCALE, Timeline
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import Source
from tbabm.inputs.units import DAYS_PER_YEAR, Whole
from tbabm.jobs.pathways.page import PAGE
from tbabm.models.city.cohort import FOLLOW_UP_YEARS
from tbabm.models.city.setting import city_setting
from tbabm.results.events import encode
from tbabm.results.store import to_frame
from tbabm.results.summary import COLUMNS, mean_row
from tbabm.results.traces.episodes import as_survey, episodes, spells
from tbabm.study.calibration.on_demand import at_a_typical_draw
from tbabm.study.cohorts import cohorts, follow
from tbabm.study.job import CommonOptions, Job, public_job
from tbabm.study.options import Scenarios, Seed, given
from tbabm.study.result.result import Result
from tbabm.study.settings import load

_DURATIONS = ("diagnostic_delay_days", "time_to_treatment_days")


class CohortOptions(Section):
    patients: Annotated[Whole, Field(ge=1, le=limits.PATIENTS)]
    seed: Seed


def _per_patient(events: pd.DataFrame, kinds: list[str], pauses: bool) -> pd.DataFrame:
    """Build a row of measures for each patient. Unfinished delays count to the end of follow-up."""
    table = episodes(events).set_index("person")
    followed = (table["end"] - table["first_visit"]) * DAYS_PER_YEAR
    columns = {name: table[name].fillna(followed) for name in _DURATIONS}
    columns["visits"] = table["visits"]
    if pauses:
        taken = spells(events).query("paused and not after_diagnosis").set_index("person")
        days = taken["gap_days_to_next"].groupby("person").sum()
        columns["paused_days"] = days.reindex(table.index, fill_value=0)
        columns["paused_share"] = table.index.to_series().isin(days.index)
    columns |= {f"diagnosed_by_{kind}": table["diagnosed_by"] == kind for kind in kinds}
    return pd.DataFrame(columns | {"censored": table["treatment_start"].isna()}).astype(float)


def _summarise(patients: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = []
    for scenario, table in patients.items():
        table = table.drop(columns="censored")
        if scenario != BASELINE.name:
            for name in _DURATIONS:
                table[f"{name}_saved"] = patients[BASELINE.name][name] - table[name]
        rows += [mean_row(scenario, name, table[name].to_numpy()) for name in table]
    return pd.DataFrame(rows, columns=COLUMNS)


@public_job
def pathways(
    setting: Source,
    scenarios: Scenarios = (),
    *,
    changes: Mapping[str, Any] | None = None,
    patients: int = 20_000,
    seed: int = 1,
    **common: Unpack[CommonOptions],
) -> Result:
    """Follow drug-sensitive patients from their first visit, with each scenario at full scale.

    Nobody infects others, dies or recovers untreated. Every scenario has the same patients.

    Args:
        setting: A bundled name such as `"mumbai"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        scenarios: One scenario or a list. Each is a bundled name such as `"timely"`, a TOML file,
            or a dictionary with the same keys.
        changes: New values for keys of the setting, such as `{"care.gap_days": 20}`.
        patients: The number of patients to follow.
        seed: The random seed. The same seed gives the same result.
        **common: `jobs` is the number of local processes (by default, all cores). `out` is a folder
            to write the result to, and `force` replaces a result that is already there. `progress`
            is True for progress bars, or a function to call with each stage and the share done.

    Returns:
        A result with the mean delays in `summary`, a simulated `survey`, and the event log.

    Examples:
        >>> result = tbabm.pathways("mumbai", "timely", patients=1000)
        >>> delays = result.summary
    """
    city, listed = city_setting(load(setting, changes)), load_scenarios(scenarios)
    options = validate(CohortOptions, given(patients=patients, seed=seed), "")
    job = Job("pathways", **common)
    job.check()
    city = city_setting(at_a_typical_draw(setting, city, changes, common))
    tasks = cohorts(city, listed, options.patients, options.seed)
    output, workers = job.begin(PAGE, city, listed, options.model_dump()), job.workers
    if city.capacities:
        warn(f"A cohort has no queues, so {city.capacities[0]} is not used.")
    measured, surveys = {}, {}
    pauses = any(Timeline(city, s, date=FULL_SCALE)("care.pause_share") for s in listed)
    with workers:
        for number, events in workers.each(follow, tasks, len(tasks), "Following patients"):
            task = tasks[number]
            output.add_events(task.number, encode([events]))
            frame = to_frame(events)
            measured[task.number] = _per_patient(frame, list(city.providers), pauses)
            if task.scenario == BASELINE:
                surveys[task.number] = as_survey(frame)
    everyone = {
        s.name: pd.concat(measured[t.number] for t in tasks if t.scenario == s) for s in listed
    }
    for name, table in everyone.items():
        if censored := int(table["censored"].sum()):
            warn(
                f"Under '{name}', {censored:,} patients are still untreated after "
                f"{FOLLOW_UP_YEARS:g} years. Their delays count up to then, so the means are too low."
            )
    survey = pd.concat([surveys[number] for number in sorted(surveys)], ignore_index=True)
    return output.finish({"summary": _summarise(everyone), "survey": survey})

"""Whether a scenario can run in a setting, and on an engine."""

import math
from itertools import combinations

from tbabm.engines.model import model_of
from tbabm.errors import InputError, advice, suggest
from tbabm.inputs.scenarios.intervention import Change
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.setting import Setting


def _check_keys(timeline: Timeline[Setting], place: str, free: tuple[str, ...]) -> None:
    """Refuse changes to keys that are unknown or cannot vary, and changes that conflict."""
    setting, changes = timeline.setting, timeline.interventions(Change)
    varying = model_of(setting).varying(setting, free) if changes else []
    invalid = [key for change in changes for key in change.keys if key not in varying]
    if invalid:
        key = invalid[0]
        try:
            unset = setting[key] is None
        except KeyError:
            raise InputError(f"{place}: unknown key '{key}'. {suggest(key, varying)}") from None
        cause = "has no value to change" if unset else "cannot change during a run"
        remedy = advice("use --set for it", otherwise="change it in the setting")
        raise InputError(f"{place}: {key} {cause}. {remedy}")
    own = [change for change in timeline.proposed if isinstance(change, Change)]
    if any(change.was is not None for change in own):
        raise InputError(f"{place}: was belongs in a setting's [history.events]. Give a value.")
    for a, b in combinations((change for change in own if change.value is not None), 2):
        same_dates = a.shares_key_with(b) and (a.start, a.end) == (b.start, b.end)
        if same_dates and (a.value, a.ramp_years) != (b.value, b.ramp_years):
            raise InputError(
                f"{place}: two changes give {a.keys[0]} a value from {a.start:g}, {a.value:g} and "
                f"{b.value:g}. Remove one, or give it another start or an end."
            )


def _error_at(timeline: Timeline[Setting], simulated: bool) -> str:
    """Return the error message for the timeline's date, or "" if there is no error."""
    setting, model = timeline.setting, model_of(timeline.setting)
    try:
        setting.with_values(model.changed(timeline))
    except InputError as error:
        return str(error).partition(": ")[2]
    try:
        model.check_at(timeline, simulated)
    except InputError as error:
        return str(error)
    return ""


def _check_dates(timeline: Timeline[Setting], place: str, years: tuple[int, int] | None) -> None:
    """Check each date at which something changes, and report the first invalid period."""
    first, last = (years[0], years[1] + 1) if years else (math.inf, math.inf)
    moments = [*timeline.moments(*([first] if years else [])), math.inf]
    # Until a scenario starts, it is the baseline, which is checked too.
    moments = [m for m in moments if not timeline.proposed or m >= timeline.proposed[0].start]
    errors = [_error_at(timeline.at(date), first <= date <= last) for date in moments]
    for i, error in enumerate(errors):
        if error:
            later = zip(moments[i:], errors[i:], strict=True)
            valid_again = next((date for date, message in later if not message), None)
            period = ""
            if i > 0 or valid_again is not None:
                period += f", from {round(moments[i], 3):g}"
            if valid_again is not None:
                period += f" until {round(valid_again, 3):g}"
            raise InputError(f"{place}{period}: {error}")


def beyond_the_ode(setting: Setting, scenario: Scenario) -> list[str]:
    """Name the parts of a scenario or setting that only the agent engine can run."""
    return model_of(setting).agents_only(Timeline(setting, scenario))


def check_scenario(
    setting: Setting,
    scenario: Scenario,
    engine: str = "agents",
    years: tuple[int, int] | None = None,
    free: tuple[str, ...] = (),
) -> None:
    """Raise `InputError` if the scenario cannot run, at any date at which something changes.

    `free` lists the keys that the run draws. The check then builds the equations that the run uses.
    """
    model, timeline = model_of(setting), Timeline(setting, scenario)
    place = (
        f"Scenario '{scenario.name}'"
        if scenario.intervention
        else f"The history of '{setting.name}'"
    )
    for item in scenario.intervention:
        if item.kind not in model.kinds:
            raise InputError(
                f"{place}: '{setting.name}' cannot take {item.kind}. "
                f"It takes: {', '.join(model.kinds)}."
            )
    _check_keys(timeline, place, free)
    try:
        model.check(timeline)
        if engine == "agents" and years:
            model.check_agents(timeline)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    _check_dates(timeline, place, years if engine == "agents" else None)
    if engine == "ode" and (beyond := beyond_the_ode(setting, scenario)):
        raise InputError(
            f"The equations cannot express {' or '.join(beyond)}, under '{scenario.name}'. "
            + advice("use --engine agents", otherwise="leave that out of the scenario")
        )

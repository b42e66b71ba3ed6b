"""Whether a scenario can run in a setting, and on an engine."""

from tbabm.errors import InputError, suggest
from tbabm.experiments.models import model_of
from tbabm.providers.timeline import Timeline
from tbabm.settings.base import Setting
from tbabm.settings.interventions import Change
from tbabm.settings.scenario import Scenario


def _check_changes(setting: Setting, scenario: Scenario) -> None:
    model, changed = model_of(setting), setting
    for change in (item for item in scenario.intervention if isinstance(item, Change)):
        place, varying = f"Scenario '{scenario.name}'", model.varying(setting)
        if change.key not in varying:
            try:
                setting[change.key]
            except KeyError:
                raise InputError(
                    f"{place}: unknown key '{change.key}'. {suggest(change.key, varying)}"
                ) from None
            raise InputError(f"{place}: {change.key} cannot change during a run. Use --set for it.")
        value = changed[change.key] * change.factor if change.value is None else change.value
        try:
            changed = changed.with_values({change.key: value})
        except InputError as error:
            raise InputError(
                f"{place}, after its change: {str(error).partition(': ')[2]}"
            ) from None


def beyond_the_ode(setting: Setting, scenario: Scenario) -> list[str]:
    """What only agents can do, by name."""
    return model_of(setting).agents_only(Timeline(setting, scenario))


def check_scenario(setting: Setting, scenario: Scenario, engine: str = "agents") -> None:
    """Raise `InputError` if the scenario cannot run."""
    model = model_of(setting)
    for item in scenario.intervention:
        if item.kind not in model.kinds:
            raise InputError(
                f"Scenario '{scenario.name}': '{setting.name}' cannot take {item.kind}. "
                f"It takes: {', '.join(model.kinds)}."
            )
    _check_changes(setting, scenario)
    model.check(Timeline(setting, scenario))
    if engine == "ode" and (beyond := beyond_the_ode(setting, scenario)):
        raise InputError(
            f"The ODE cannot express {' or '.join(beyond)}, under '{scenario.name}'. Use --engine agents."
        )

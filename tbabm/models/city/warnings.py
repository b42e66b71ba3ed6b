"""Where a scenario's result follows from an assumption of the setting, and not from the scenario."""

from collections.abc import Iterator

from tbabm.inputs.scenarios.intervention import Change, ContactTracing, Engagement
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.setting import PathwaySetting

_DEFAULT_CURES = (
    "this setting counts resistant patients who default as cured (treatment.dr_default_stays_sick "
    "is below 1)"
)
_FIRST_LINE_PROTECTS = (
    "in this setting first-line drugs make resistant patients less infectious, though they do not "
    "cure them (transmission.dr_first_line_infectiousness is below 1)"
)


def why_harm(setting: PathwaySetting) -> list[str]:
    found = [_DEFAULT_CURES] * (setting.treatment.dr_default_stays_sick < 1)
    found += [_FIRST_LINE_PROTECTS] * (setting.transmission.dr_first_line_infectiousness < 1)
    return found or ["more people on first-line drugs means more who acquire resistance"]


def at_work(timeline: Timeline[PathwaySetting]) -> Iterator[str]:
    setting, name = timeline.setting, timeline.scenario.name
    treatment, keys = setting.treatment, [change.key for change in timeline.interventions(Change)]
    if treatment.dr_default_stays_sick < 1 and any(key.endswith(".completion") for key in keys):
        yield (
            f"'{name}' changes completion, and {_DEFAULT_CURES}. So more default can look like "
            "a gain, and less like a loss."
        )
    if timeline.interventions(ContactTracing) and not setting.disease.progression:
        yield (
            "In this setting people fall ill at the moment of infection, which flatters tracing "
            f"and hides preventive treatment in '{name}'. For a delay, set disease.progression and "
            "calibrate again."
        )
    public, private = treatment.public, treatment.private
    worse = {
        "start": public.start < private.start,
        "completion": public.completion < private.completion,
        "resistance": public.resistance_rate > private.resistance_rate,
        "drug_testing": public.switch < private.switch,
    }
    improved = {part for item in timeline.interventions(Engagement) for part in item.improves}
    if parts := [part for part in worse if worse[part] and part in improved]:
        yield (
            f"Engaged providers take the public sector's {' and '.join(parts)}, which is worse "
            f"than their own in this setting. Leave it out of improves in '{name}'."
        )
    if setting.costs is None and any(i.cost_per_year for i in timeline.scenario.intervention):
        yield f"'{setting.name}' has no unit costs, so cost_per_year in '{name}' is not used."

"""What a provider does for a patient, engaged or not."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Generic, TypeVar

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Engagement
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.units import DAYS_PER_YEAR, MONTHS_PER_YEAR
from tbabm.models.city.providers.waits import EXPONENTIAL, default_ratio, race
from tbabm.models.city.setting import PathwaySetting
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.formula import AT_ONCE, Quantity, maximum, minimum, rate_of

T = TypeVar("T")
U = TypeVar("U")

#: Arinaminpathy et al. 2019, note (c) to Table S2.
ENGAGED_DRUG_TESTING = 0.9
#: Each combination of engagements is a practice of its own, so their number doubles with each.
MAX_ENGAGEMENTS_PER_TYPE = 6


@dataclass(frozen=True)
class Practice(Generic[T]):
    """Rates are per year, and the rest are shares."""

    diagnosis_rate: T
    dropout_rate: T
    accuracy: T
    start: T
    default_rate: T
    resistance_rate: T
    drug_testing: T
    switch: T
    #: Of its tests. It changes nothing for a patient, so practices that differ only here are equal.
    molecular: T = field(compare=False)

    def map(self, convert: Callable[[T], U]) -> "Practice[U]":
        return Practice(*(convert(getattr(self, part.name)) for part in fields(self)))


def course_rate(timeline: Timeline[PathwaySetting], line: str) -> Quantity:
    """The yearly rate at which a `first` or `second` line course ends."""
    return MONTHS_PER_YEAR / timeline(f"treatment.{line}_line_months")


def usual_practice(timeline: Timeline[PathwaySetting], kind: str) -> Practice[Quantity]:
    table = f"providers.{kind}"
    sector = f"treatment.{timeline.setting.providers[kind].sector}"
    completion = timeline(f"{sector}.completion")
    odds_of_default = default_ratio(timeline.setting.durations.treatment, completion)
    resistance_begun = timeline.ramp(timeline.setting.history.start)
    return Practice(
        diagnosis_rate=timeline(f"{table}.diagnosis_rate_per_day") * DAYS_PER_YEAR,
        dropout_rate=timeline(f"{table}.dropout_rate_per_day") * DAYS_PER_YEAR,
        accuracy=timeline(f"{table}.accuracy"),
        start=timeline(f"{sector}.start"),
        default_rate=minimum(course_rate(timeline, "first") * odds_of_default, AT_ONCE),
        resistance_rate=timeline(f"{sector}.resistance_rate") * resistance_begun,
        drug_testing=timeline(f"{sector}.drug_testing"),
        switch=timeline(f"{sector}.switch"),
        molecular=0.0,
    )


def as_hazards(
    timeline: Timeline[PathwaySetting], practice: Practice[Quantity]
) -> tuple[Practice[Quantity], Quantity]:
    """The constant hazards that give a practice's mean times and exit shares.

    Also returns that of the end of a first-line course.
    """
    shapes = timeline.setting.durations
    diagnosis, dropout = race(
        shapes.diagnosis, practice.diagnosis_rate, shapes.dropout, practice.dropout_rate
    )
    ends, default = race(
        shapes.treatment, course_rate(timeline, "first"), EXPONENTIAL, practice.default_rate
    )
    return replace(
        practice, diagnosis_rate=diagnosis, dropout_rate=dropout, default_rate=default
    ), ends


def _engage(
    own: Practice[Quantity], public: Practice[Quantity], engagement: Engagement, kind: str
) -> Practice[Quantity]:
    improvements: dict[str, dict[str, Quantity]] = {
        "accuracy": {"accuracy": maximum(own.accuracy, public.accuracy)},
        "timeliness": {
            "diagnosis_rate": maximum(own.diagnosis_rate, public.diagnosis_rate),
            "dropout_rate": 0.0,
        },
        "start": {"start": public.start},
        "completion": {"default_rate": public.default_rate},
        "resistance": {"resistance_rate": public.resistance_rate},
        "drug_testing": {
            "drug_testing": ENGAGED_DRUG_TESTING,
            "switch": public.switch,
            "molecular": 1.0,
        },
    }
    for name in engagement.improves:
        if f"{kind}.{name}" not in engagement.leave_out:
            own = replace(own, **improvements[name])
    if engagement.days_to_diagnosis is not None:
        own = replace(own, diagnosis_rate=rate_of(engagement.days_to_diagnosis / DAYS_PER_YEAR))
    if engagement.accuracy is not None:
        own = replace(own, accuracy=engagement.accuracy)
    return own


def engagements(timeline: Timeline[PathwaySetting], kind: str) -> list[Engagement]:
    """The scenario's engagements that reach this type of provider."""
    table = timeline.setting.providers
    private = [name for name in table if table[name].sector == "private"]
    place = f"Scenario '{timeline.scenario.name}'"
    found = []
    for engagement in timeline.interventions(Engagement):
        for name in engagement.types or ():
            if name not in private:
                raise InputError(
                    f"{place}: types: '{name}' is not a private provider type of "
                    f"'{timeline.setting.name}'. {suggest(name, private)}"
                )
        parts = [f"{name}.{part}" for name in private for part in engagement.improves]
        for part in engagement.leave_out:
            if part not in parts:
                raise InputError(
                    f"{place}: leave_out: there is no '{part}'. {suggest(part, parts)}"
                )
        if engagement.improves and public_standard(table) is None:
            raise InputError(
                f"{place}: engaged providers take the public sector's values, and the table has "
                "no public type. Add one, or give improves = [] with accuracy or days_to_diagnosis."
            )
        if kind in (private if engagement.types is None else engagement.types):
            found.append(engagement)
    if len(found) > MAX_ENGAGEMENTS_PER_TYPE:
        raise InputError(
            f"{place}: {len(found)} engagements reach '{kind}', and the limit is "
            f"{MAX_ENGAGEMENTS_PER_TYPE}. Merge some, or narrow their types."
        )
    return found


def practices(timeline: Timeline[PathwaySetting], kind: str) -> list[Practice[Quantity]]:
    """The practice under each combination of engagements: bit i of the index is engagement i."""
    public = usual_practice(timeline, public_standard(timeline.setting.providers) or kind)
    combinations = [usual_practice(timeline, kind)]
    for engagement in engagements(timeline, kind):
        combinations += [_engage(own, public, engagement, kind) for own in combinations]
    return combinations

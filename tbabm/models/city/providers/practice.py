"""What a provider does for a patient."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Generic, TypeVar

from tbabm.inputs.units import DAYS_PER_YEAR, MONTHS_PER_YEAR
from tbabm.models.city.providers.waits import EXPONENTIAL, default_ratio, race
from tbabm.models.city.setting import City
from tbabm.numerics.formula import AT_ONCE, Quantity, minimum

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Practice(Generic[T]):
    """How a provider diagnoses and treats. Rates are per year, and the other fields are shares."""

    diagnosis_rate: T
    dropout_rate: T
    accuracy: T
    start: T
    default_rate: T
    resistance_rate: T
    drug_testing: T
    switch: T
    # These affect only costs and counts. Practices that differ only here compare as equal, and so
    # share a compartment in the ODE.
    molecular: T = field(compare=False)
    specificity: T = field(compare=False)
    notification: T = field(compare=False)
    #: 1 where the patient pays for tests and drugs, and 0 where the programme does.
    unpaid: T = field(compare=False)
    #: The share of its patients who are notified by a provider whom only the scenario engages.
    newly_notified: T = field(compare=False)

    def map(self, convert: Callable[[T], U]) -> "Practice[U]":
        """Return a copy with `convert` applied to every field."""
        return Practice(*(convert(getattr(self, part.name)) for part in fields(self)))


#: The practices that a patient may meet at one type of provider, each with its share of visits.
Offers = list[tuple[Practice[Quantity], Quantity]]


def course_rate(timeline: City, line: str) -> Quantity:
    """The yearly rate at which a `first` or `second` line course ends."""
    return MONTHS_PER_YEAR / timeline(f"treatment.{line}_line_months")


def usual_practice(timeline: City, kind: str) -> Practice[Quantity]:
    """Return the practice of a provider of this type who is not engaged."""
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
        molecular=timeline(f"{sector}.molecular_share"),
        specificity=timeline(f"{sector}.specificity"),
        notification=timeline(f"{sector}.notification"),
        unpaid=float(timeline.setting.sectors[kind] == "private"),
        newly_notified=0.0,
    )


def as_hazards(timeline: City, practice: Practice[Quantity]) -> tuple[Practice[Quantity], Quantity]:
    """Convert a practice to constant hazards with the same mean times and exit shares.

    Return the converted practice, and the hazard of finishing a first-line course.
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

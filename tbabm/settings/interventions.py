"""What a scenario can do."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from tbabm.settings.base import Section
from tbabm.settings.units import (
    DAYS_PER_YEAR,
    Date,
    Days,
    Factor,
    Money,
    Number,
    Share,
    Whole,
    Years,
)

Improvement = Literal["accuracy", "timeliness", "start", "completion", "resistance", "drug_testing"]
#: One word stands for a list of one, which a sweep needs.
Listed = BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)


def _as_text(names: Any) -> Any:
    return [str(name) for name in names] if isinstance(names, list | tuple) else names


class Intervention(Section):
    kind: str
    start: Date = 2018
    ramp_years: Years = 3
    #: The date at which it stops, all at once.
    end: Date | None = None
    #: Beyond the unit costs, for the whole population at full scale.
    cost_per_year: Money = 0

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(
                f"end ({self.end:g}) is not after start ({self.start:g}). Both are dates: "
                "the year 2020 is start = 2020, end = 2021."
            )
        return self

    def _one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}.")


class Engagement(Intervention):
    """Some private providers, or a share of the visits to them, take up better practice."""

    kind: Literal["engagement"] = "engagement"
    coverage: Share | None = None
    providers: Annotated[Whole, Field(ge=0)] | None = None
    provider_share: Share | None = None
    provider_list: Annotated[tuple[str, ...], BeforeValidator(_as_text)] | None = None
    order: Literal["random", "busiest"] = "random"
    #: Every private type, if left out.
    types: Annotated[tuple[str, ...], Listed] | None = None
    improves: Annotated[tuple[Improvement, ...], Listed] = get_args(Improvement)
    #: Exceptions to `improves`, each as `type.improvement`.
    leave_out: Annotated[tuple[str, ...], Listed] = ()
    days_to_diagnosis: Days | None = None
    accuracy: Share | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        self._one_of("coverage", "providers", "provider_share", "provider_list")
        if self.order == "busiest" and self.providers is None and self.provider_share is None:
            raise ValueError("order chooses among providers. Give providers or provider_share.")
        return self


class Demand(Intervention):
    """People seek care sooner."""

    kind: Literal["demand"] = "demand"
    delay_cut: Share


class Screening(Intervention):
    """Rounds of active case finding."""

    kind: Literal["screening"] = "screening"
    reach: Share
    sensitivity: Share
    every_years: Annotated[Number, Field(ge=0.08, le=500)] = 1
    round_days: Annotated[Number, Field(ge=1, le=36525)] = 28

    @model_validator(mode="after")
    def _rounds_apart(self) -> Self:
        if self.round_days > self.every_years * DAYS_PER_YEAR:
            raise ValueError("a round would outlast every_years. Shorten round_days.")
        return self


class ContactTracing(Intervention):
    """The network contacts of diagnosed patients are examined."""

    kind: Literal["contact_tracing"] = "contact_tracing"
    #: The share of diagnosed patients whose contacts are sought.
    coverage: Share = 1
    layers: Annotated[tuple[Literal["household", "neighbourhood"], ...], Listed] = ("household",)
    reach: Share = 1
    sensitivity: Share = 1
    delay_days: Days = 14
    #: The share of infected contacts who take preventive treatment, and how often it works.
    preventive_treatment: Share = 0
    preventive_efficacy: Share = 0.6


class Change(Intervention):
    """A parameter takes another value, or is multiplied by a factor."""

    kind: Literal["change"] = "change"
    ramp_years: Years = 0
    key: str
    value: Number | None = None
    factor: Factor | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self._one_of("value", "factor")
        return self


AnyIntervention = Engagement | Demand | Screening | ContactTracing | Change
KINDS: dict[str, type[Intervention]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(AnyIntervention)
}

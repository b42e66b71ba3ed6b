"""What a scenario can do."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from tbabm.inputs.settings.setting import Section
from tbabm.inputs.units import (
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

    @property
    def label(self) -> str:
        return self.kind.replace("_", " ")

    def names(self) -> dict[str, str]:
        """The ways to name each of its keys in a sweep: `coverage`, or `engagement.coverage`."""
        keys = [key for key in type(self).model_fields if key != "kind"]
        return {p + key: key for p in ("", f"{self.kind}.", "intervention.") for key in keys}

    def covers(self, date: float) -> bool:
        """Whether it has started before `date`, and goes on after it."""
        return self.start < date and (self.end is None or date < self.end)

    def unused(self) -> Iterator[str]:
        """What it says that has no effect."""
        for key in ("coverage", "providers", "provider_share", "delay_cut", "reach", "sensitivity"):
            if getattr(self, key, None) == 0:
                yield f"does nothing, as its {key} is 0"
        for key in ("types", "provider_list", "layers"):
            if getattr(self, key, None) == ():
                yield f"does nothing, as its {key} is empty"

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

    def unused(self) -> Iterator[str]:
        yield from super().unused()
        if not self.improves and self.days_to_diagnosis is None and self.accuracy is None:
            yield "improves nothing, and only recruits"
        for part in self.leave_out:
            if self.types is not None and part.rpartition(".")[0] not in self.types:
                yield f"leaves out {part}, though that type is not among its types"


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

    def unused(self) -> Iterator[str]:
        for words in super().unused():
            if "sensitivity" not in words or not self.preventive_treatment:
                yield words
        if self.preventive_efficacy != 0.6 and not self.preventive_treatment:
            yield "has a preventive_efficacy, but its preventive_treatment is 0"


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

    @property
    def label(self) -> str:
        return f"change of {self.key}"

    def unused(self) -> Iterator[str]:
        if self.factor == 1:
            yield "does nothing, as its factor is 1"


AnyIntervention = Engagement | Demand | Screening | ContactTracing | Change
KINDS: dict[str, type[Intervention]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(AnyIntervention)
}

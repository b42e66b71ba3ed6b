"""The distribution that each waiting time follows."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.section import Section
from tbabm.inputs.units import (
    Number,
    Unit,
)


class Duration(Section):
    """The shape of a wait. Its mean is set elsewhere: 1 / its rate, where it has one."""

    #: The distribution of the wait, whose mean is set elsewhere. Only treatment may be `fixed`.
    family: Literal["exponential", "weibull", "gamma", "lognormal", "fixed"] = "exponential"
    #: Weibull's or gamma's shape, or the standard deviation of a log-normal's logarithm.
    shape: Annotated[Number, Field(ge=0.1, le=20), Unit("shape")] | None = None

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if self.family in ("exponential", "fixed") and self.shape is not None:
            raise ValueError(f"the {self.family} family has no shape. Change one of them.")
        if self.family not in ("exponential", "fixed") and self.shape is None:
            raise ValueError(f"the {self.family} family needs a shape. Add one, such as 0.7.")
        if self.family == "lognormal" and (self.shape or 0) > 4:
            raise ValueError("a log-normal's shape can be at most 4. Lower it.")
        return self


class Durations(Section):
    #: The wait for a provider's diagnosis, which races `dropout`. Their shapes change how long
    #: visits last and how they end, so take shapes and rates together from `tbabm fit`.
    diagnosis: Duration = Duration()
    #: The wait until a patient leaves a provider with no diagnosis.
    dropout: Duration = Duration()
    #: The wait between one provider and the next.
    gap: Duration = Duration()
    #: The wait from symptoms to the first visit.
    patient_delay: Duration = Duration()
    #: The length of a course. The share who complete it stays as set.
    treatment: Duration = Duration()

    @model_validator(mode="after")
    def _only_treatment_is_fixed(self) -> Self:
        for name, duration in self:
            if duration.family == "fixed" and name != "treatment":
                raise ValueError(f"only treatment can be of fixed length. Change {name}.family.")
        return self

    @property
    def shaped(self) -> list[str]:
        """The names of the durations that are not exponential."""
        return [name for name, duration in self if duration.family != "exponential"]

"""An observation that a calibration fits."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.section import Section
from tbabm.inputs.units import CalendarYear, Number, Unit

_COUNTED = ("notifications", "public_notifications", "private_notifications")
Observed = Annotated[Number, Field(gt=0), Unit("as the measure")]


class Target(Section):
    """An observed value of a measure, with its 95% interval."""

    WHOLE = True
    #: The name of the measure that was observed, such as `incidence`.
    measure: str
    #: The year in which it was observed.
    year: CalendarYear
    #: The observed value.
    median: Observed
    #: The lower end of its 95% interval.
    low: Observed
    #: The upper end of its 95% interval.
    high: Observed
    #: The distribution of the observation's error. `beta` is only for a share.
    likelihood: Literal["lognormal", "normal", "beta"] = "lognormal"
    #: Where the observation comes from.
    source: str = ""
    #: The setting that it was observed for, if that is another.
    borrowed_from: str | None = None
    #: For a year's notifications from a register: the population that they were counted in. Such
    #: targets are one series, with correlated errors.
    people: Annotated[Number, Field(ge=1)] | None = None

    @property
    def spread(self) -> float:
        """The standard deviation of its logarithm."""
        return math.log(self.high / self.low) / 3.92

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        if self.people and (self.measure not in _COUNTED or self.likelihood != "lognormal"):
            raise ValueError(
                f"people is only for {', '.join(_COUNTED)}, with the lognormal likelihood. Remove it."
            )
        if not self.low <= self.median <= self.high or self.low == self.high:
            raise ValueError(
                f"the target {self.median:g} must lie inside its own interval "
                f"({self.low:g}, {self.high:g}), with low below high. Check the three numbers."
            )
        if self.likelihood == "beta" and not (
            self.high <= 1 and (self.high - self.low) ** 2 < 15 * self.median * (1 - self.median)
        ):
            raise ValueError(
                "a beta likelihood needs a share, with a narrower interval. Use another."
            )
        return self

"""Where a value comes from, and how uncertain it is."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.section import Section
from tbabm.inputs.units import Number


class Note(Section):
    """Where a value comes from, and the range in which the truth is thought to lie."""

    source: str = ""
    range: tuple[Number, Number] | None = None
    #: For a calibration. A centred prior has the value as its median and the range as its central
    #: 95%, and stays within what the parameter allows.
    prior: Literal["uniform", "centred"] = "uniform"
    #: A centred prior's median, where the value has moved away from it.
    centre: Number | None = None
    #: Whether the value replaced a different one that had a range.
    lost_range: bool = False
    #: The other place that the value describes.
    borrowed_from: str | None = None
    #: The user's own figure, in words, where the value was worked out from it.
    as_given: str | None = None
    #: The rate at which a bundled price was converted.
    per_us_dollar: Annotated[Number, Field(gt=0)] | None = None

    def but(self, **changes: Any) -> Self:
        """Return a copy with these fields changed."""
        return self.model_copy(update=changes)

    def scaled(self, factor: float, most: float = math.inf) -> Self:
        """Return the note for the value multiplied by `factor`, with its range capped at `most`."""
        low, high = (min(end * factor, most) for end in self.range or (0, 0))
        if low == high:
            return self.but(range=None, prior="uniform", centre=None)
        return self.but(range=(low, high), centre=self.centre and min(self.centre * factor, most))

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"the range {list(self.range)} is empty. Write it as [low, high].")
        return self


DEFAULT = Note(source="Assumption: the default")
#: How the source of a calibrated value begins.
DRAWN = "One draw of a calibration"

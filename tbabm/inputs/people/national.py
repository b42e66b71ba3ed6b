"""The demographic parameters that the models of whole countries share."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from tbabm.inputs.section import Section
from tbabm.inputs.units import Date, Number, Unit

#: The share of India that the DOTS-Plus programme of MDR treatment covers, by date. It is
#: 0.278 exp(0.03109 × months since 2007 − 1.76), capped at 1 (Suen et al. 2014).
DOTS_PLUS_YEARS = np.linspace(2007, 2015.25, 34)
DOTS_PLUS = np.minimum(0.278 * np.exp(0.03109 * 12 * (DOTS_PLUS_YEARS - 2007) - 1.76), 1.0)


def _rising(years: tuple[float, ...]) -> tuple[float, ...]:
    if len(years) < 3 or any(a >= b for a, b in pairwise(years)):
        raise ValueError("give at least three years, in rising order.")
    return years


Dates = Annotated[tuple[Date, ...], AfterValidator(_rising)]
Sizes = tuple[Annotated[Number, Field(ge=1, le=1e11), Unit("people")], ...]


def check_paired(section: Section, *pairs: tuple[str, str]) -> None:
    """Raise `ValueError` unless each pair of fields, years and values, has equal lengths."""
    for years, values in pairs:
        if len(getattr(section, years)) != len(getattr(section, values)):
            raise ValueError(f"{values} needs one entry for each of {years}.")


def size_near(year: float, years: Sequence[float], sizes: Sequence[float]) -> str:
    """Give, in words, the listed population whose year is nearest to `year`."""
    when, size = min(zip(years, sizes, strict=True), key=lambda pair: abs(pair[0] - year))
    return f"{size:,.0f} people in {when:g}"


class Demography(Section):
    #: The years of `sizes`: at least three, in rising order.
    size_years: Dates
    #: The population in each of `size_years`, to which a logistic curve is fitted.
    sizes: Sizes
    #: The years of `life_expectancies`: at least three, in rising order.
    life_expectancy_years: Dates
    #: Life expectancy in each of those years. A straight line through them gives the background
    #: mortality.
    life_expectancies: tuple[Annotated[Number, Field(ge=10, le=120), Unit("years")], ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        check_paired(self, ("size_years", "sizes"), ("life_expectancy_years", "life_expectancies"))
        return self

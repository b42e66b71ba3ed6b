"""Time units, and the kinds of number that a setting holds."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from tbabm import limits

DAYS_PER_YEAR = 365.25
MONTHS_PER_YEAR = 12
#: How far from 1 a row of shares may sum through rounding alone.
ROUNDING = 0.015


@dataclass(frozen=True)
class Unit:
    name: str


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]

Share = Annotated[Number, Field(ge=0, le=1), Unit("share")]
Percent = Annotated[Number, Field(ge=0, le=100), Unit("percent")]
Factor = Annotated[Number, Field(ge=0, le=100), Unit("factor")]
PerYear = Annotated[Number, Field(ge=0, le=1000), Unit("per year")]
PerDay = Annotated[Number, Field(ge=0, le=1000), Unit("per day")]
Days = Annotated[Number, Field(ge=0, le=36525), Unit("days")]
Months = Annotated[Number, Field(ge=0, le=1200), Unit("months")]
Years = Annotated[Number, Field(ge=0, le=500), Unit("years")]
Date = Annotated[Number, Field(ge=limits.FIRST_YEAR, le=limits.LAST_YEAR), Unit("year")]
CalendarYear = Annotated[Whole, Field(ge=limits.FIRST_YEAR, le=limits.LAST_YEAR), Unit("year")]
Money = Annotated[Number, Field(ge=0, le=1e15), Unit("money")]
Beta = Annotated[Number, Field(ge=0, le=200), Unit("infections per year")]
Course = Annotated[Number, Field(ge=0.1, le=120), Unit("months")]

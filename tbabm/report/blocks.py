"""The pieces that a report is made of, and numbers as people read them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

UNDEFINED = "n/a"


@dataclass(frozen=True)
class Table:
    """Plain text throughout. Whatever shows it does the escaping."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    #: How many columns at the left hold words. The rest are aligned as numbers.
    words: int = 1


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    #: A Plotly figure.
    figure: Any
    caption: str
    wide: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Table | Chart | str]
    folded: bool = False


@dataclass(frozen=True)
class Answer:
    """What a command found, in short: printed on the terminal, and first on the page."""

    title: str
    sentences: list[str]
    tables: list[Table]
    cautions: list[str] = field(default_factory=list)


def number(value: float, digits: int = 3) -> str:
    """To `digits` significant figures, with thousands marked."""
    if math.isnan(value):
        return UNDEFINED
    if math.isinf(value):
        return "∞"
    if value == 0 or abs(value) < 1e-5:
        return f"{value + 0.0:.{min(digits, 2)}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def percent(value: float) -> str:
    return UNDEFINED if math.isnan(value) else f"{round(value, 1) + 0.0:.1f}%"


def with_range(value: float, low: float, high: float, show: Any = number) -> str:
    if math.isnan(low) or low == high:
        return str(show(value))
    return f"{show(value)} ({show(low)} to {show(high)})"

"""The pieces that a report is made of, and numbers as people read them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

UNDEFINED = "n/a"
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Table:
    """A table of plain text. The code that displays it must escape the text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    #: How many columns at the left hold words. The rest are aligned as numbers.
    words: int = 1
    wide: bool = True


@dataclass(frozen=True)
class Columns:
    """Extra columns for the table that has a row for each scenario.

    `cells` takes the summary of one point of a sweep, and returns each scenario's cells.
    """

    header: Sequence[str]
    cells: Callable[[Any], dict[str, list[str]]]
    caption: str


@dataclass(frozen=True)
class Chart:
    """A figure with its title and caption."""

    name: str
    title: str
    #: A Plotly figure.
    figure: Any
    caption: str
    wide: bool = False
    #: Scrolls sideways on a phone, because it cannot shrink that far.
    roomy: bool = False


@dataclass(frozen=True)
class Explorer:
    """The part of a report in which the reader browses patients' stories."""

    #: Each scenario's name, and a sample of its patients.
    people: list[tuple[str, list[dict[str, Any]]]]


@dataclass(frozen=True)
class Section:
    """A titled part of a report. A `folded` one is collapsed until the reader opens it."""

    title: str
    blocks: Sequence[Table | Chart | Explorer | str]
    folded: bool = False


@dataclass(frozen=True)
class Answer:
    """What a command found, in short: printed on the terminal, and first on the page."""

    title: str
    sentences: list[str]
    tables: list[Table]
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Brief:
    """A one-page summary for a reader who is not a modeller.

    `findings` and `basis` are lists of a heading and its text.
    """

    title: str
    findings: list[tuple[str, str]]
    note: str
    chart: Chart
    basis: list[tuple[str, list[str]]]
    #: What the page calls each scenario.
    names: Mapping[str, str]


#: The first few are for the warnings that earlier releases stored.
_PLAIN_TERMS = {
    "the ODE": "the equations' answer", "The ODE": "The equations' answer", "ODE": "equations",
    "posterior": "calibration", "replicate": "run", "hazard": "rate", "contact factor": "adjustment for contacts",
    "draws": "runs", "parameter sets": "runs",
}  # fmt: skip


def capital(text: str) -> str:
    """Capitalise the first letter. Unlike `str.capitalize`, this keeps words such as TB."""
    return text[:1].upper() + text[1:]


def plainly(warning: str, names: Mapping[str, str] | None = None) -> str:
    """Reword a warning for a reader who is not a modeller.

    Jargon is replaced, and advice about modellers' flags is dropped. `names` renames scenarios.
    """
    kept = [
        s
        for s in re.split(r"(?<=\.) (?=[A-Z'])", warning)
        if not re.search("--(posterior|replicates)", s)
    ]
    words = {f"'{name}'": called for name, called in (names or {}).items()} | _PLAIN_TERMS
    text = re.sub(
        f"(?<!--)(?:{'|'.join(map(re.escape, words))})",
        lambda m: words[m[0]],
        " ".join(kept) or warning,
    )
    # A warning that begins with a file's name keeps its spelling.
    return text if text[:1] == warning[:1] else capital(text)


def escape_controls(text: str) -> str:
    """Replace characters that could control a terminal or corrupt a file with escapes."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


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
    """Format as "value (low to high)", or as the value alone if there is no range."""
    if math.isnan(low) or low == high:
        return str(show(value))
    return f"{show(value)} ({show(low)} to {show(high)})"

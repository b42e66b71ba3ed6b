"""A setting as a flat list of parameters, each with its unit, its ranges and its source."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

from pydantic import BaseModel

from tbabm import notebook
from tbabm.inputs.explain import bounds
from tbabm.inputs.explain import marks as marks_of
from tbabm.inputs.section import Section
from tbabm.inputs.settings.note import DEFAULT, Note
from tbabm.inputs.settings.target import Target
from tbabm.inputs.units import Unit

_NOT_PARAMETERS = ("name", "description", "model", "notes", "inputs", "run", "plan")
HEADER = ("Key", "Value", "Unit", "Range", "Source")


class Noted(Protocol):
    """A `Setting`, which cannot be imported here because it lists its own parameters to display them."""

    @property
    def notes(self) -> Mapping[str, Note]: ...


@dataclass(frozen=True)
class Parameter:
    key: str
    value: Any
    unit: str
    #: The values that tbabm accepts.
    allowed: tuple[float, float] | None
    #: Where the truth is thought to lie, if that is uncertain.
    range: tuple[float, float] | None
    source: str
    #: The prior's median if it is centred, and None if it is uniform.
    centre: float | None = None

    def cells(self) -> tuple[str, str, str, str, str]:
        """The key, value, unit, range and source, as text."""
        spread = ""
        if self.range:
            spread = f"{self.range[0]:g} to {self.range[1]:g}"
            spread += "" if self.centre is None else f", centred on {self.centre:g}"
        elif self.allowed and self.allowed[1] < math.inf and not isinstance(self.value, tuple):
            spread = f"fixed (allowed {self.allowed[0]:g} to {self.allowed[1]:g})"
        return self.key, _text(self.value), self.unit, spread, self.source


class Parameters(list[Parameter]):
    """A list of parameters, which a notebook displays as a table."""

    def _table(self) -> notebook.Html:
        return notebook.table(HEADER, [p.cells() for p in self], words=len(HEADER))

    def _repr_html_(self) -> str:
        return notebook.display(self._table())

    def _folded(self) -> list[notebook.Html]:
        """A folded table for each group of keys, such as `care`."""
        groups: dict[str, Parameters] = defaultdict(Parameters)
        for parameter in self:
            group, dot, _ = parameter.key.partition(".")
            groups[group if dot else "general"].append(parameter)
        return [
            notebook.folded(f"{name} ({len(own)})", own._table()) for name, own in groups.items()
        ]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        if value and isinstance(value[0], tuple):
            return f"{len(value)} rows of {len(value[0])}"
        if len(value) > 25:
            return f"{len(value)} values, {_text(value[0])} ... {_text(value[-1])}"
        return ", ".join(map(_text, value))
    if isinstance(value, bool | type(None)):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}" if value > 9999 else str(value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@cache
def _fields(kind: type[Section]) -> dict[str, list[Any]]:
    """The type annotations of each field of a section."""
    return {
        name: [*marks_of(field), *marks_of(field.annotation)]
        for name, field in kind.model_fields.items()
    }


def _walk(value: Any, key: str, marks: list[Any]) -> Iterator[tuple[str, Any, list[Any]]]:
    """Yield each parameter inside `value`: its dotted key, its value and its type annotations."""
    if isinstance(value, Section) and not value.WHOLE:
        for name, inner in _fields(type(value)).items():
            left_out = hasattr(value, "kind") and getattr(value, name) in (None, ())
            if (key or name not in _NOT_PARAMETERS) and not left_out:
                yield from _walk(getattr(value, name), f"{key}.{name}".lstrip("."), inner)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _walk(item, f"{key}.{name}", marks)
    elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
        yield from (
            (f"{key}.{n}", " ".join(f"{k}={v}" for k, v in item if v), [])
            for n, item in enumerate(value, 1)
        )
    else:
        yield key, value, marks


def _note(setting: Noted, key: str) -> Note:
    """Return the note of `key`, or of the nearest group around it that has one."""
    while key and key not in setting.notes:
        key = key.rpartition(".")[0]
    return setting.notes.get(key, DEFAULT)


def _credit(source: str, borrowed_from: str | None) -> str:
    return (
        f"Borrowed from {borrowed_from}: {source}".removesuffix(": ") if borrowed_from else source
    )


def parameters(setting: Noted) -> Parameters:
    """List a setting's parameters, followed by its targets."""
    found, targets = [], []
    for key, value, marks in _walk(setting, "", []):
        if isinstance(value, Target):
            unit, interval = f"{value.measure} in {value.year}", (value.low, value.high)
            source = _credit(value.source, value.borrowed_from)
            targets.append(Parameter(key, value.median, unit, None, interval, source))
            continue
        unit = next((mark.name for mark in marks if isinstance(mark, Unit)), "")
        note = _note(setting, key)
        source, centre = _credit(note.source, note.borrowed_from), None
        if note.as_given:
            source += f"; worked out from {note.as_given}"
        if note.per_us_dollar:
            source += f"; converted at {note.per_us_dollar:g} to the US dollar"
        if note.range and note.prior == "centred" and isinstance(value, int | float):
            centre = value if note.centre is None else note.centre
        found.append(Parameter(key, value, unit, bounds(marks), note.range, source, centre))
    return Parameters(found + targets)

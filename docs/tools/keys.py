"""The reference of every key of a setting or an intervention, made from the schema."""

import html
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import tbabm
from tbabm.catalogue import KINDS, MODELS, find
from tbabm.inputs.explain import marks
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.settings.parameters import Parameter
from tbabm.inputs.settings.setting import DEFAULT, Setting
from tbabm.inputs.units import Unit

#: The bundled settings whose values are shown for each model. The default is none.
BUNDLED = {
    "pathway": ("city-2027", "mumbai"),
    "microsim": ("india-microsim",),
    "retreatment": ("india-retreatment",),
    "hiv-xdr": ("india-hiv-xdr",),
}
#: Fields that the loader fills in, or that a heading already gives.
_NOT_LISTED = ("notes", "inputs", "model", "kind")
_LIMITS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_TYPES = {bool: "`true` or `false`", str: "text", int: "a whole number", float: "a number"}

#: The parameters of bundled settings, by the setting's name.
Bundled = Mapping[str, list[Parameter]]


def _marks(field: FieldInfo) -> list[Any]:
    return [*marks(field), *marks(field.annotation)]


def _section(field: FieldInfo) -> type[BaseModel] | None:
    """The group of keys that the field holds, if it holds one."""
    kinds = (mark for mark in _marks(field) if isinstance(mark, type) and not get_origin(mark))
    return next((kind for kind in kinds if issubclass(kind, BaseModel)), None)


def _holds(field: FieldInfo, container: type) -> bool:
    return any(get_origin(mark) is container for mark in _marks(field))


def walk(fields: Mapping[str, FieldInfo], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield the dotted key and the field of each of `fields`, and of all that are inside them."""
    for name, field in fields.items():
        key = prefix + name + (".NAME" if _holds(field, dict) else "")
        if key.removesuffix(".NAME") not in _NOT_LISTED:
            yield key, field
            if (inner := _section(field)) and inner is not Intervention:
                yield from walk(inner.model_fields, f"{key}.")


def _own_fields(kind: type[BaseModel], base: type[BaseModel]) -> dict[str, FieldInfo]:
    """The fields that `kind` adds to `base`, or gives another default."""
    shared = base.model_fields
    return {
        name: field
        for name, field in kind.model_fields.items()
        if name not in shared or field.default != shared[name].default
    }


def _number(value: float) -> str:
    return f"{value:,.0f}" if 10_000 <= value < 1e12 else f"{value:g}"


def _allowed(field: FieldInfo) -> str:
    found = _marks(field)
    words = [word for mark in found if get_origin(mark) is Literal for word in get_args(mark)]
    kinds = [text for kind, text in _TYPES.items() if any(mark is kind for mark in found)]
    if _holds(field, dict) and len(kinds) > 1:
        kinds.remove("text")  # that is the type of the names
    text = ", ".join(f"`{json.dumps(word)}`" for word in words) or " or ".join(kinds)
    ends = {side: getattr(mark, side) for mark in found for side in _LIMITS if hasattr(mark, side)}
    if ends.keys() == {"ge", "le"}:
        text += f" from {_number(ends['ge'])} to {_number(ends['le'])}"
    elif ends:
        text += " " + " and ".join(f"{_LIMITS[side]} {_number(end)}" for side, end in ends.items())
    if not _holds(field, tuple):
        return text
    least, most = (
        next((getattr(mark, side) for mark in found if hasattr(mark, side)), None)
        for side in ("min_length", "max_length")
    )
    length = f" of {most}" if least == most else f" of {least or 0} to {most}"
    return f"a list{length if most else ''}, each {text}"


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required():
        return "none, so it must be given or inherited"
    # An intervention's `start` holds a placeholder until the scenario is dated.
    if field.default_factory or field.default is None or key == "start":
        return "not set"
    return f"`{json.dumps(field.default)}`"


def _plain(text: str) -> str:
    """Escape text that is not Markdown."""
    return re.sub(r"([*_\[\]])", r"\\\1", html.escape(text, quote=False))


def _bundled_values(key: str, bundled: Bundled) -> Iterator[str]:
    """Yield a line for each source: the settings, their values and ranges, and the source."""
    pattern = re.compile(re.escape(key).replace("NAME", "([^.]+)"))
    settings = defaultdict(list)
    for setting, parameters in bundled.items():
        by_source = defaultdict(list)
        for each in parameters:
            found = pattern.fullmatch(each.key)
            if found and each.value is not None and each.source != DEFAULT.source:
                _, value, _, spread, source = each.cells()
                name = f"`{'.'.join(found.groups())}` " if found.groups() else ""
                value = f"**{_plain(value)}**" if value else "empty"
                by_source[source].append(name + value + (f" ({spread})" if each.range else ""))
        for source, values in by_source.items():
            settings[f"{'; '.join(values)}. {_plain(source)}"].append(setting)
    for line, names in settings.items():
        yield f"In {' and '.join(names)}: {line}"


def _entry(anchor: str, key: str, field: FieldInfo, bundled: Bundled) -> str:
    facts = []
    inner = _section(field)
    if not inner:
        unit = next((mark.name for mark in _marks(field) if isinstance(mark, Unit)), "")
        facts.append(
            (f"Unit: {unit}. " if unit else "")
            + f"Allowed: {_allowed(field)}. Default: {_default(key, field)}."
        )
        facts += _bundled_values(key, bundled)
    elif inner is Intervention:
        facts.append("It takes the keys of [an intervention](#interventions).")
    elif field.default is None:
        facts.append("It may be left out.")
    heading = f"#### `{key}` {{ #{anchor}-{key.replace('.', '-')} .key }}"
    parts = (heading, field.description, "\n".join(f"- {fact}" for fact in facts))
    return "\n\n".join(filter(None, parts))


def _model(title: str, anchor: str, fields: Mapping[str, FieldInfo], bundled: Bundled) -> list[str]:
    """A section for one model, with a heading for each group of keys."""
    parts = [f"## {title} {{ #{anchor} }}"]
    plain_first = dict(sorted(fields.items(), key=lambda item: bool(_section(item[1]))))
    for name, entries in groupby(walk(plain_first), lambda entry: entry[0].partition(".")[0]):
        if _section(fields[name]):
            parts.append(f"### {name} {{ #{anchor}-{name} }}")
        for key, field in entries:
            if key == name and _section(field):
                parts.append(field.description or "")
            else:
                parts.append(_entry(anchor, key, field, bundled))
    return parts


def page() -> str:
    """List the keys that all models share, those of each model, and those of each intervention."""
    parts = _model("Every model", "every-model", Setting.model_fields, {})
    for name in MODELS:
        bundled = {setting: tbabm.show(setting) for setting in BUNDLED.get(name, ())}
        fields = _own_fields(find(MODELS, name), Setting)
        title = "The city model" if name == "pathway" else f"The {name} model"
        section = _model(title, name, fields, bundled)
        parts += [section[0], f'These keys go with `model = "{name}"`.', *section[1:]]

    parts += ["## Interventions", "### Every kind"]
    parts += [_entry("every-kind", *entry, {}) for entry in walk(Intervention.model_fields)]
    for name in KINDS:
        kind = find(KINDS, name)
        parts += [f"### {name} {{ #{name} }}", kind.__doc__.partition("\n")[0]]
        parts += [_entry(name, *entry, {}) for entry in walk(_own_fields(kind, Intervention))]
    return "\n\n".join(parts)

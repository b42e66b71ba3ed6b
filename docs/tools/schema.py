"""List every key of a model's settings, or of a kind of intervention, for the site's reference.

A key's description is the `#:` comment above its field. Only the site and its tests use this file.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from tbabm import catalogue
from tbabm.inputs.explain import marks
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.section import Section
from tbabm.inputs.units import Unit

#: A setting fills these in as its files are read, so nobody writes them.
_FILLED_IN = ("notes", "inputs")
_TYPES = {float: "number", int: "whole number", str: "text", bool: "true or false"}


@dataclass(frozen=True)
class Key:
    """One row of the reference. Every field is Markdown, and is empty where it does not apply."""

    #: Dotted, with NAME for a name that the user chooses and N for a place in a list.
    key: str
    #: `table` for a group of keys, whose own keys follow it.
    type: str
    unit: str
    #: `required` if it has none, and empty if the key is optional.
    default: str
    allowed: str
    description: str


def models() -> dict[str, list[Key]]:
    """The keys of each model's settings, by the value of `model`."""
    return {name: list(keys(catalogue.find(catalogue.MODELS, name))) for name in catalogue.MODELS}


def interventions() -> dict[str, list[Key]]:
    """The keys of each kind of intervention, by the value of `kind`."""
    return {name: list(keys(catalogue.find(catalogue.KINDS, name))) for name in catalogue.KINDS}


def keys(section: type[Section], prefix: str = "") -> Iterator[Key]:
    """Yield each key of `section` in order, with a table before the keys inside it."""
    for name, field in section.model_fields.items():
        if not prefix and name in _FILLED_IN:
            continue
        key, (inner, *_) = prefix + name, _alternatives(field.annotation)
        if get_origin(inner) is dict:
            key, inner = f"{key}.NAME", _alternatives(get_args(inner)[1])[0]
        elif get_origin(inner) is tuple and _is_section(get_args(inner)[0]):
            key, inner = f"{key}.N", get_args(inner)[0]
        # Pydantic moves a field's outermost annotations into `metadata`.
        found = [*marks(field), *marks(field.annotation)]
        undated = issubclass(section, Intervention) and name == "start"
        yield Key(
            key,
            _type(inner if key != prefix + name else field.annotation),
            next((mark.name for mark in found if isinstance(mark, Unit)), ""),
            "`history.end`" if undated else _default(field),
            _allowed(found),
            _description(section, name),
        )
        if _is_section(inner) and inner is not Intervention:
            yield from keys(inner, f"{key}.")


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Section)


def _alternatives(annotation: Any) -> list[Any]:
    """The plain types that an annotation accepts, other than None."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin in (Union, UnionType):
        return [plain for each in arguments for plain in _alternatives(each)]
    return [] if annotation is NoneType else [annotation]


def _type(annotation: Any) -> str:
    words = []
    for plain in _alternatives(annotation):
        if get_origin(plain) is Literal:
            words.append(", ".join(f"`{choice}`" for choice in get_args(plain)))
        elif get_origin(plain) is tuple:
            item = _type(get_args(plain)[0])
            words.append("list of " + re.sub(r"\b(number|list)\b", r"\1s", item))
        elif _is_section(plain):
            words.append("intervention" if plain is Intervention else "table")
        else:
            words.append(_TYPES[plain])
    return " or ".join(words)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, "") or isinstance(field.default, Section):
        return ""
    return f"`{json.dumps(field.default, ensure_ascii=False)}`"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 9999 < value < 1e9 else f"{value:g}"


def _allowed(found: list[Any]) -> str:
    """The tightest bounds among a field's annotations, in words."""

    def tightest(pick: Any, side: str) -> Any:
        given = [getattr(mark, side, None) for mark in found]
        return pick((bound for bound in given if bound is not None), default=None)

    least, above, most = tightest(max, "ge"), tightest(max, "gt"), tightest(min, "le")
    parts = []
    if above is not None:
        parts.append(
            f"above {_number(above)}" + ("" if most is None else f", up to {_number(most)}")
        )
    elif least is not None:
        parts.append(_number(least) + (" or more" if most is None else f" to {_number(most)}"))
    fewest, longest = tightest(max, "min_length"), tightest(min, "max_length")
    counted = "entries" if any(get_origin(m) in (tuple, dict) for m in found) else "characters"
    if longest is not None:
        span = longest if fewest == longest else f"{fewest or 0} to {longest}"
        parts.append(f"{span} {counted}")
    elif fewest:
        parts.append(f"{fewest} or more {counted}")
    return "; ".join(parts)


def _description(section: type[Section], name: str) -> str:
    """The comment on a field, from the class that last declared it."""
    owner = next(base for base in section.__mro__ if name in inspect.get_annotations(base))
    return _comments(inspect.getfile(owner))[owner.__name__, name]


@cache
def _comments(file: str) -> dict[tuple[str, str], str]:
    """The `#:` comment above each field in a file, by its class and its name."""
    source = Path(file).read_text(encoding="utf-8")
    lines = [line.strip() for line in source.splitlines()]
    found = {}
    for owner in ast.parse(source).body:
        for field in owner.body if isinstance(owner, ast.ClassDef) else ():
            if isinstance(field, ast.AnnAssign):
                above = takewhile(lambda line: line[:2] == "#:", lines[: field.lineno - 1][::-1])
                text = " ".join(line[2:].strip() for line in [*above][::-1])
                found[owner.name, ast.unparse(field.target)] = text
    return found

"""Writing settings as TOML that a person can read and edit."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from tbabm.settings.base import Note, Setting
from tbabm.settings.load import leaves


def _key(part: str) -> str:
    return part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else _value(part)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(k)} = {_value(v)}" for k, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def to_toml(values: Mapping[str, Any], notes: Mapping[str, Note], comment: str) -> str:
    """`values` has dotted keys. Those that are None are left out."""
    sections: dict[tuple[str, ...], list[str]] = {
        (): [f"# {line}" for line in comment.splitlines()]
    }
    for key, value in values.items():
        if value is None:
            continue
        parts = key.split(".")
        depth = min(len(parts) - 1, 2 if parts[0] in ("providers", "targets") else 1)
        if key in notes:
            value = {"value": value, **notes[key].model_dump(exclude_defaults=True)}
        name = ".".join(map(_key, parts[depth:]))
        sections.setdefault(tuple(parts[:depth]), []).append(f"{name} = {_value(value)}")
    return "\n".join(
        "\n".join([f"[{'.'.join(map(_key, heading))}]"] * bool(heading) + lines) + "\n"
        for heading, lines in sections.items()
    )


def setting_toml(setting: Setting, comment: str) -> str:
    """A whole setting, in a file that needs no other."""
    values: dict[str, Any] = {}
    for key, _ in leaves(setting.model_dump(exclude={"notes", "inputs"})):
        # What has one note, such as a matrix, is written as one value.
        group = key.rpartition(".")[0]
        whole = setting[key := group if group in setting.notes else key]
        values[key] = whole.model_dump() if isinstance(whole, BaseModel) else whole
    notes = {
        k: note for k, note in setting.notes.items() if "." in k and not k.startswith("targets.")
    }
    return to_toml(values, notes, comment)


def scenario_toml(scenario: Mapping[str, Any]) -> str:
    blocks = [f"description = {_value(scenario['description'])}"]
    for item in scenario["intervention"]:
        blocks.append(
            "\n".join(["[[intervention]]", *(f"{key} = {_value(v)}" for key, v in item.items())])
        )
    return "\n\n".join(blocks) + "\n"

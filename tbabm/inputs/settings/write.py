"""Writing settings as TOML that a person can read and edit."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from tbabm.inputs.files.toml import leaves
from tbabm.inputs.settings.note import Note
from tbabm.inputs.settings.setting import Setting


def _inline(value: Any) -> Any:
    """Convert a value to the tomlkit type that is written on one line."""
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(v) for key, v in value.items() if v is not None})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value


def _escaped(text: str) -> str:
    """Rewrite tomlkit's TOML 1.1 code for the escape character, as Python reads only TOML 1.0."""
    return re.sub(r"\\.", lambda pair: r"\u001b" if pair[0] == r"\e" else pair[0], text)


def to_toml(values: Mapping[str, Any], notes: Mapping[str, Note], comment: str) -> str:
    """Write dotted keys and their notes as TOML, under a comment. None values are left out."""
    import tomlkit

    # Lines are joined here, as adding a dotted key to a tomlkit document copies the whole document.
    sections: dict[tuple[str, ...], list[str]] = {(): []}
    for key, value in values.items():
        if value is None:
            continue
        parts = key.split(".")
        depth = min(len(parts) - 1, 2 if parts[0] in ("providers", "targets") else 1)
        if key in notes:
            value = {"value": value, **notes[key].model_dump(exclude_defaults=True)}
        name, item = tomlkit.key(parts[depth:]), tomlkit.item(_inline(value))
        line = f"{name.as_string()} = {item.as_string()}\n"
        sections.setdefault(tuple(parts[:depth]), []).append(line)
    # A comment has no escapes, and may hold no control character.
    remarks = (re.sub(r"[\x00-\x1f\x7f]", " ", line) for line in comment.splitlines())
    body = "".join(
        (f"\n[{tomlkit.key(heading).as_string()}]\n" if heading else "") + "".join(section)
        for heading, section in sections.items()
    )
    return "".join(f"# {line}\n" for line in remarks) + _escaped(body)


def setting_toml(setting: Setting, comment: str) -> str:
    """Write a whole setting as TOML that needs no other file."""
    values: dict[str, Any] = {}
    for key, _ in leaves(setting.model_dump(exclude={"notes", "inputs"})):
        # What has one note, such as a matrix, is written as one value.
        group = key.rpartition(".")[0]
        if group in setting.notes:
            key = group
        whole = setting[key]
        if whole != {}:
            values[key] = whole.model_dump() if isinstance(whole, BaseModel) else whole
    notes = {
        k: note for k, note in setting.notes.items() if "." in k and not k.startswith("targets.")
    }
    return to_toml(values, notes, comment)


def scenario_toml(scenario: Mapping[str, Any]) -> str:
    import tomlkit

    items = [
        {key: _inline(value) for key, value in item.items() if value is not None}
        for item in scenario["intervention"]
    ]
    return _escaped(tomlkit.dumps({"description": scenario["description"], "intervention": items}))

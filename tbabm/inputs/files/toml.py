"""TOML files that extend each other, and their dotted keys."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tbabm import limits
from tbabm.errors import InputError
from tbabm.inputs.files.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limit=limits.TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Write each line as key = value, with text "
            'in straight quotes, a point in decimals and / in paths, such as providers = "a/b.toml".'
        ) from None


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is that, and otherwise text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML refuses ".5"
        except ValueError:
            return text.strip()


def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. A table that has a `value` or a `file` is one value."""
    for name, value in tree.items():
        is_event = f"{prefix}{name}".rpartition(".")[0] == "history.events"  # has its own `value`
        if (
            isinstance(value, Mapping)
            and value
            and (is_event or not {"value", "file"} & set(value))
        ):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def parents(tree: dict[str, Any], path: Path, chain: tuple[Path, ...]) -> list[str]:
    """Take the names in `extends` out of a file's content. `chain` is what led to the file."""
    if path.resolve() in chain:
        raise InputError(f"{path}: extends leads back to this file. Remove the loop.")
    named = tree.pop("extends", [])
    named = [named] if isinstance(named, str) else named
    if not isinstance(named, list) or not all(isinstance(name, str) for name in named):
        raise InputError(f'{path}: extends takes a name or a list, such as extends = "mumbai".')
    return named

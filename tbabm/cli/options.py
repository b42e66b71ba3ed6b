"""The options that commands share."""

import itertools
import re
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tbabm.errors import InputError

Setting = Annotated[
    str, Argument(metavar="SETTING", help="A bundled name, such as mumbai, or a TOML file.")
]
Scenarios = Annotated[
    list[str] | None,
    Option("--scenario", metavar="S", help="A bundled name or a TOML file. Repeatable."),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the setting, baseline included. Repeatable."),
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Jobs = Annotated[int | None, Option(help="Local processes.", show_default="all cores")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The result folder.", show_default="new, under runs/")
]
Force = Annotated[bool, Option("--force", help="Replace the result that is already in --out.")]


def split(assignment: str, flag: str) -> tuple[str, str]:
    key, equals, value = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {assignment}: write it as KEY=VALUE, with no space around the =.")
    return key.strip(), value


def changes(assignments: list[str] | None) -> dict[str, Any]:
    from tbabm.settings.load import parse_value

    return {key: parse_value(text) for key, text in (split(a, "--set") for a in assignments or ())}


def folder(out: Path | None, command: str, source: str | Path) -> Path:
    """`out`, or a name under runs/ that is not taken."""
    if out is not None:
        return out
    subject = re.sub(r"[^\w-]+", "-", Path(source).stem).strip("-")[:60]
    stem = f"{subject}-{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(name for name in names if not name.exists())

"""The options that commands share."""

import contextlib
import itertools
import time
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tbabm import limits
from tbabm.errors import InputError, warn, writing

RUNS = Path("runs")

Setting = Annotated[
    str,
    Argument(metavar="SETTING", help="A bundled name such as mumbai, a workbook or a TOML file."),
]
Scenarios = Annotated[
    list[str] | None,
    Option("--scenario", metavar="S", help="A bundled name or a TOML file. Repeatable."),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change the setting, baseline included. Repeatable."),
]
Chains = Annotated[int, Option(max=limits.CHAINS, help="Independent chains.")]
ChainDraws = Annotated[
    int | None, Option(max=limits.DRAWS, help="Kept from each chain.", show_default="500")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Start = Annotated[int | None, Option(help="The first year reported.", show_default="the setting's")]
End = Annotated[int | None, Option(help="The last year reported.", show_default="the setting's")]
Jobs = Annotated[int | None, Option(help="Local processes.", show_default="all cores")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The result folder.", show_default="new, under runs/")
]
Posterior = Annotated[
    str | None,
    Option(
        metavar="DIR",
        help="A calibration, a bundled name, or none. Each run takes one of its parameter sets.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run on this Dask cluster."),
]
Force = Annotated[bool, Option("--force", help="Replace the result that is already in --out.")]
JsonProgress = Annotated[
    bool,
    Option("--json-progress", hidden=True, help="Report progress as JSON lines, for the app."),
]
Labels = Annotated[
    list[str] | None,
    Option(
        "--map", metavar="LABEL=MEANING", help="What your own label or header means. Repeatable."
    ),
]
DateOrder = Annotated[
    str | None, Option(metavar="day-first|month-first", help="How to read 01/02/2024.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1251.")]


def check_file_size(path: Path | None) -> Path | None:
    """Refuse a file that is too large, before the slow imports that are needed to read it."""
    from tbabm.inputs.files.text import check_size

    with contextlib.suppress(OSError):  # the file's reader reports this error later
        if path:
            check_size(path)
    return path


def pairs(assignments: list[str] | None, flag: str) -> dict[str, str]:
    """Parse the KEY=VALUE arguments of a repeatable flag. The values stay as text."""
    found: dict[str, str] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {assignment}: write it as KEY=VALUE, with no space at the =.")
        key, value = key.strip(), value.strip()
        if found.get(key, value) != value:
            warn(f"{flag} gives {key} twice: {value} is used, and {found[key]} is not.")
        found[key] = value
    return found


def changes(assignments: list[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Parse KEY=VALUE arguments, and read each value as TOML."""
    from tbabm.inputs.files.toml import parse_value

    return {key: parse_value(text) for key, text in pairs(assignments, flag).items()}


def sweep(assignments: list[str] | None) -> dict[str, list[Any]]:
    """Parse KEY=A,B,C arguments into a list of values for each key."""
    from tbabm.inputs.files.toml import parse_value

    grid = {}
    for key, text in pairs(assignments, "--sweep").items():
        listed = parse_value(f"[{text}]")
        grid[key] = listed if isinstance(listed, list) else list(map(parse_value, text.split(",")))
    return grid


def folder(out: Path | None, command: str, source: str | Path) -> Path:
    """Return `out`, or create a new folder under runs/ that no other command can also choose."""
    if out is not None:
        return out
    # Letters, numbers, and the marks that are vowels in Indian scripts.
    kept = (
        c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in Path(source).stem
    )
    subject = "-".join("".join(kept).split())[:60]
    stem = f"{subject}-{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    with writing(RUNS):
        for n in itertools.count(1):
            RUNS.mkdir(exist_ok=True)
            with contextlib.suppress(FileExistsError):
                claimed = RUNS / (f"{stem}-{n}" if n > 1 else stem)
                claimed.mkdir()
                break
    return claimed


@contextlib.contextmanager
def result_folder(out: Path | None, command: str, source: str | Path) -> Iterator[Path]:
    """Yield the result folder. A new one is removed again if the command leaves it empty."""
    made = [] if RUNS.exists() else [RUNS]
    claimed = folder(out, command, source)
    try:
        yield claimed
    finally:
        if out is None:
            with contextlib.suppress(OSError):  # rmdir refuses a folder that is not empty
                for empty in (claimed, *made):
                    empty.rmdir()

"""Printing to the terminal. Markup and control codes in a user's text are not interpreted."""

import json
import math
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from tbabm.cli.layout import table_parts, wrap
from tbabm.progress import TimeLeft
from tbabm.results.report.blocks import Answer, Table, escape_controls
from tbabm.results.report.terms import abbreviating

if TYPE_CHECKING:
    from tbabm.study.result.result import Result

#: Answers fit this many columns, in a pipe too. A narrower terminal gets fewer.
WIDTH = 80
#: Replacements for symbols that the output's encoding lacks.
_ASCII_FALLBACKS = {
    "₹": "Rs", "→": "->", "−": "-", "–": "-", "—": "-", "∞": "infinity", "±": "+/-", "×": "x",
    "÷": "/", "²": "^2", "·": ".", "’": "'", "…": "...",
}  # fmt: skip


def _safe(text: str, stderr: bool = False) -> str:
    """Make text safe to print, and replace the symbols that the stream cannot encode."""
    encoding = getattr(sys.stderr if stderr else sys.stdout, "encoding", None) or "utf-8"
    for sign, fallback in _ASCII_FALLBACKS.items():
        if sign in text and not sign.encode(encoding, errors="ignore"):
            text = re.sub(r"₹(?=\w)", "₹ ", text) if sign == "₹" else text
            text = text.replace(sign, fallback)
    return escape_controls(text)


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=stderr, highlight=False, soft_wrap=True)


def _width(console: Console) -> int:
    return min(console.width, WIDTH) if console.file.isatty() else WIDTH


def _wrapped(text: str, console: Console, indent: str) -> str:
    """Fit text to the console. What the user typed as one argument, such as a path, stays whole."""
    typed = [word for word in sys.argv[1:] if " " in word]
    return "\n".join(wrap(text, _width(console), indent, typed))


def say(text: str, style: str = "") -> None:
    """Print text as it is, however long. It is for a path, a command or a line that programs read."""
    _console().print(Text(_safe(text), style))


def print_paragraph(text: str, style: str = "", indent: str = "  ") -> None:
    """Print text in lines that fit."""
    console = _console()
    console.print(Text(_wrapped(_safe(text), console, indent), style))


def print_problem(kind: str, message: str) -> None:
    """Print a message to standard error. `kind` is "Error" or "Warning"."""
    console, text = _console(stderr=True), f"{kind}: {_safe(message, stderr=True)}"
    # In a pipe, an error keeps a line for each fault, as the app and other programs read it.
    if kind != "Error" or console.file.isatty():
        text = _wrapped(text, console, "  ")
    shown = Text(text)
    shown.stylize("bold red" if kind == "Error" else "bold yellow", 0, len(kind) + 1)
    console.print(shown)


def json_progress() -> Callable[[str, float], None]:
    """A progress callback that writes lines of JSON to standard error, for a program to read.

    `seconds_left` is null while it is unknown.
    """
    left = TimeLeft()

    def report(stage: str, share: float) -> None:
        left.update(share)
        seconds = left.seconds()
        line = {
            "stage": stage,
            "percent": int(100 * share),
            "seconds_left": None if seconds is None else math.ceil(seconds),
        }
        print(json.dumps(line), file=sys.stderr, flush=True)

    return report


def print_table(table: Table) -> None:
    header, *rows = ([_safe(cell) for cell in row] for row in (table.header, *table.rows))
    for part in table_parts(replace(table, header=header, rows=rows), _width(_console())):
        say("\n".join(["", *part]))
    if table.caption:
        say("")
        print_paragraph(table.caption, "dim", indent="")


def print_answer(found: Answer) -> None:
    """Print the sentences, then what to beware of in them, and then the tables."""
    print_paragraph(found.title, "bold")
    for sentence in map(abbreviating(), found.sentences):
        print_paragraph(sentence)
    for caution in found.cautions:
        print_problem("Warning", caution)
    for table in found.tables:
        print_table(table)


def print_result(result: "Result") -> None:
    print_answer(result._answer())
    if result.path:
        say(f"\nReport: {result.path / 'report.html'}")

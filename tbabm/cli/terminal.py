"""Printing. Users' text is never read as markup, and cannot send the terminal a command."""

import re
import sys
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from tbabm.report.blocks import Table

if TYPE_CHECKING:
    from tbabm.experiments.result import Result

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
#: A pipe has no width, and a file is easier to search if its lines are whole.
_PIPE_WIDTH = 250


def inert(text: str, style: str = "") -> Text:
    return Text(_CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text), style)


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=stderr, highlight=False, width=None if stream.isatty() else _PIPE_WIDTH)


def say(text: str, style: str = "") -> None:
    _console().print(inert(text, style), soft_wrap=True)


def complain(kind: str, message: str) -> None:
    heading = Text(f"{kind}: ", "bold red" if kind == "Error" else "bold yellow")
    _console(stderr=True).print(Text.assemble(heading, inert(message)), soft_wrap=True)


def print_table(table: Table) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, title in enumerate(table.header):
        side = "left" if i < table.words else "right"
        grid.add_column(inert(title), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in table.rows:
        grid.add_row(*map(inert, row))
    _console().print(grid)
    if table.caption:
        _console().print(inert(table.caption, "dim"))


def print_result(result: "Result") -> None:
    from tbabm.report.page import answer

    found = answer(result._contents)
    say(found.title, "bold")
    for sentence in found.sentences:
        say(sentence)
    for table in found.tables:
        print_table(table)
    for caution in found.cautions:
        complain("Warning", caution)
    if result.path:
        say(f"Report: {result.path / 'report.html'}")

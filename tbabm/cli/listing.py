"""A setting's parameters, laid out for a terminal."""

import sys

from tbabm.cli.terminal import print_paragraph, say
from tbabm.inputs.settings.parameters import HEADER, Parameter

_WIDEST_VALUE = 12
_KEY_WIDTH = 30


def print_parameters(parameters: list[Parameter]) -> None:
    """Print one line for each parameter, with the sources as numbered footnotes.

    In a pipe the lines stay whole, for programs to read. On a terminal they are wrapped.
    """
    sources = list(dict.fromkeys(p.source for p in parameters))
    rows = [HEADER, *((*p.cells()[:4], f"[{sources.index(p.source) + 1}]") for p in parameters)]
    notes = [f"[{n}] {source}" for n, source in enumerate(sources, 1)]
    if sys.stdout.isatty():
        lines = ["  ".join(filter(None, (key.ljust(_KEY_WIDTH), *rest))) for key, *rest in rows]
        print_paragraph(lines[0], "bold")
        print_paragraph("\n".join(lines[1:]), indent=" " * (_KEY_WIDTH + 2))
        print_paragraph("\n".join(["", *notes]))
        return
    widths = [max(len(row[i]) for row in rows) for i in range(len(HEADER))]
    widths[1] = min(widths[1], _WIDEST_VALUE)
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    say(lines[0], "bold")
    say("\n".join([*lines[1:], "", *notes]))

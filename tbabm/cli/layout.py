"""Fitting sentences and tables to a width, without breaking a number, a path or a command."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len

from tbabm.results.report.blocks import Table

_GAP = "  "
#: A column of words, and one of numbers, is not made narrower than this unless its cells are. The
#: second pair is used if that gives a table fewer parts: an interval then goes below its figure.
_ROOMY, _TIGHT = (22, 28), (16, 0)
#: Stands for a space at which a line must not break. Printed text has no control characters.
_GLUE = "\0"
_QUOTED = r"""(?<!\w)(?:"[^"]{1,70}"|'[^']{1,70}')(?!\w)"""
_FLAG = r"--[a-z][\w-]*"
_KEPT_WHOLE = re.compile(
    "|".join(
        (
            # A command goes on for as long as there are flags, their values, or names of files.
            rf"""tbabm [a-z]+(?: (?:"[^"]*"|'[^']*'|{_FLAG}(?: (?!--)\S+)?|\S*[./\\]\w\S*|\w\S*(?= --)))*""",
            rf"{_FLAG} (?!--)\S+",
            _QUOTED,
            r"\([^()]{0,20}\d[^()]{0,10} to [^()]{0,30}\)",  # an interval
            r"\(-?\d[\d.,]*, -?\d[\d.,]*\)",  # and one as a survey's estimates have it
            r"(?:\b(?:[A-Z]{3}|Rs) )?\d[\d,.]*%?(?: (?:lakh|crore|[mb]illion|(?:±|\+/-) \S+))?",
        )
    )
)


def _glued(text: str, whole: Iterable[str] = ()) -> str:
    for phrase in whole:
        text = text.replace(phrase, phrase.replace(" ", _GLUE))
    return _KEPT_WHOLE.sub(lambda match: match[0].replace(" ", _GLUE), text)


def wrap(text: str, width: int, indent: str = "", whole: Iterable[str] = ()) -> list[str]:
    """Break text into lines, of which all but a paragraph's first begin with `indent`.

    The phrases in `whole` are not broken either. Whatever is longer than a line gets its own.
    """
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    paragraphs = _glued(text, whole).split("\n")
    return [line.replace(_GLUE, " ") for each in paragraphs for line in wrapper.wrap(each) or [""]]


def _widest(texts: Iterable[str]) -> int:
    return max((cell_len(text.replace(_GLUE, " ")) for text in texts), default=0)


def _least_width(column: Sequence[str], narrowest: int) -> int:
    """The width that a column needs. Its first cell is the header, which breaks at any space."""
    pieces = (piece for cell in column for piece in _glued(cell).split(" "))
    return max(_widest(pieces), min(_widest(column[1:]), narrowest), 1)


def _span(widths: Iterable[int]) -> int:
    return sum(width + len(_GAP) for width in widths) - len(_GAP)


def _grid(
    columns: Sequence[Sequence[str]], least: Sequence[int], words: int, width: int
) -> Iterator[str]:
    """Lay out columns that fit the width. Spare room goes to the cells first, then the headers."""
    widths = list(least)
    for first_row in (1, 0):
        for i in reversed(range(len(columns))):
            wanted = _widest(columns[i][first_row:]) - widths[i]
            widths[i] += max(min(wanted, width - _span(widths)), 0)
    for n, row in enumerate(zip(*columns, strict=True)):
        for line in zip_longest(*map(wrap, row, widths), fillvalue=""):
            padding = (" " * (own - cell_len(cell)) for cell, own in zip(line, widths, strict=True))
            yield _GAP.join(
                cell + pad if i < words else pad + cell
                for i, (cell, pad) in enumerate(zip(line, padding, strict=True))
            ).rstrip()
        if not n:
            yield "-" * _span(widths)


def _records(table: Table, width: int) -> Iterator[list[str]]:
    """Lay out each row on its own, with a line for each cell."""
    for row in table.rows:
        cells = zip(table.header, row, strict=True)
        named = (f"{title}: {cell}" if title else cell for title, cell in cells if cell)
        yield [line for text in named for line in wrap(text, width, _GAP)]


def _split(least: Sequence[int], words: int, width: int) -> list[list[int]]:
    """Return the columns of each part. Every part begins with the columns of words."""
    labels = list(range(len(least)))[:words]
    parts = [labels]
    for i in range(words, len(least)):
        if parts[-1] != labels and _span(least[j] for j in (*parts[-1], i)) > width:
            parts.append(labels)
        parts[-1] = [*parts[-1], i]
    return parts


def table_parts(table: Table, width: int) -> list[list[str]]:
    """Lay out a table as the lines of one or more parts.

    Words wrap within their cells. The columns of numbers that still do not fit go on in a further
    part, which repeats the columns of words. If even one does not fit, each row becomes a part.
    """
    columns = list(zip_longest(table.header, *table.rows, fillvalue=""))
    choices = (
        [_least_width(column, narrowest[i >= table.words]) for i, column in enumerate(columns)]
        for narrowest in (_ROOMY, _TIGHT)
    )
    layouts = [
        (least, parts)
        for least in choices
        if (parts := _split(least, table.words, width))
        and all(_span(least[i] for i in part) <= width for part in parts)
    ]
    if not layouts:
        return list(_records(table, width))
    least, parts = min(layouts, key=lambda layout: len(layout[1]))
    return [
        list(_grid([columns[i] for i in part], [least[i] for i in part], table.words, width))
        for part in parts
    ]

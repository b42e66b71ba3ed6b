"""An answer that shows itself, at a prompt and in a notebook."""

from abc import ABC, abstractmethod

from tbabm import notebook
from tbabm.results.report.blocks import Answer, escape_controls


def as_html(found: Answer, footer: str = "") -> str:
    """Return an answer as a notebook displays it."""
    parts = [notebook.title(found.title), *map(notebook.warning, found.cautions)]
    parts += map(notebook.text, found.sentences)
    for table in found.tables:
        parts += (
            notebook.table(table.header, table.rows, table.words),
            notebook.aside(table.caption),
        )
    return notebook.display(*parts, notebook.aside(footer))


class Shown(ABC):
    """Displays what `_answer` returns: as text at a prompt, and as HTML in a notebook."""

    @abstractmethod
    def _answer(self) -> Answer: ...

    def __repr__(self) -> str:
        found = self._answer()
        lines = [found.title, *(f"Warning: {each}" for each in found.cautions), *found.sentences]
        for table in found.tables:
            rows = [list(map(escape_controls, row)) for row in (table.header, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            if table.caption:
                lines.append(table.caption)
        return "\n".join(map(escape_controls, lines))

    def _repr_html_(self) -> str:
        return as_html(self._answer())

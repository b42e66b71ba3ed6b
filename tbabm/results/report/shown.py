"""An answer that shows itself, at a prompt and in a notebook."""

from abc import ABC, abstractmethod

from tbabm.results.report.blocks import Answer, inert


class Shown(ABC):
    @abstractmethod
    def _answer(self) -> Answer: ...

    def __repr__(self) -> str:
        found = self._answer()
        lines = [found.title, *found.sentences]
        for table in found.tables:
            rows = [list(map(inert, row)) for row in (table.header, *table.rows)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            lines += [table.caption] * bool(table.caption)
        return "\n".join(map(inert, lines))

    def _repr_html_(self) -> str:
        from tbabm.results.report.page import snippet

        return snippet(self._answer())

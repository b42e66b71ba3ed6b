"""Writing a result as an xlsx workbook."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cache
from typing import IO, Any, NamedTuple

import pandas as pd

from tbabm.results.report.blocks import escape_controls

_SHEET_ROWS = 1_048_575


class Formula(NamedTuple):
    """A formula and its value, which a viewer that does not calculate will show."""

    text: str
    value: float


class Book:
    """An XlsxWriter workbook in which only a `Formula` is ever a formula.

    Each sheet must be written from the top down, as only one row is held in memory.
    """

    def __init__(self, book: Any) -> None:
        self.sheet = book.add_worksheet
        self._style = cache(lambda **style: book.add_format(style))

    def put(self, sheet: Any, row: int, column: int, value: Any, **style: Any) -> None:
        """Write one cell. `style` holds XlsxWriter's format properties."""
        if isinstance(value, Formula):
            sheet.write_formula(row, column, value.text, self._style(**style), float(value.value))
        elif pd.isna(value) or value == "":
            if style:
                sheet.write_blank(row, column, None, self._style(**style))
        elif isinstance(value, str) or math.isinf(value):
            text = escape_controls(str(value))
            if text.startswith("<r>") and text.endswith("</r>"):
                text += " "  # XlsxWriter would take it for its own markup
            # The prefix keeps a leading = from becoming a formula when the cell is edited.
            sheet.write_string(row, column, text, self._style(quote_prefix=True, **style))
        else:
            write = sheet.write_boolean if pd.api.types.is_bool(value) else sheet.write_number
            write(row, column, value, self._style(**style) if style else None)

    def add_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Write each table to a sheet. One that is too long for Excel continues on more sheets."""
        for name, table in tables.items():
            for first in range(0, max(len(table), 1), _SHEET_ROWS):
                sheet = self.sheet(f"{name} {first // _SHEET_ROWS + 1}" if first else name)
                sheet.freeze_panes(1, 0)
                for column, title in enumerate(table):
                    sheet.set_column(column, column, max(len(title) + 2, 18))
                rows = table.iloc[first : first + _SHEET_ROWS].astype(object).to_numpy()
                for row, values in enumerate((table.columns, *rows)):
                    for column, value in enumerate(values):
                        self.put(sheet, row, column, value)


@contextlib.contextmanager
def new_book(file: IO[bytes]) -> Iterator[Book]:
    """Yield an empty workbook, and write it to `file` when the block ends."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    book = Workbook(file, {"constant_memory": True, "use_zip64": True})
    # With a fixed date, the same result always gives the same bytes.
    book.set_properties({"created": datetime(2000, 1, 1)})
    yield Book(book)
    try:
        book.close()
    except FileCreateError as error:  # it wraps the OSError of a full disk
        raise error.args[0] from None

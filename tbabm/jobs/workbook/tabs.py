"""A workbook's sheets as cells that know their address, and all the faults found in them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from openpyxl.utils import get_column_letter

from tbabm.errors import InputError, in_a_list, suggest, warn
from tbabm.inputs.amounts import read_amount
from tbabm.inputs.files.cells import MISSING, normal, readings
from tbabm.inputs.files.sheets import Book, IsHeader, Sheet, header_key, is_example, spellings
from tbabm.inputs.files.text import read_bytes
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.jobs.workbook.layout import COLUMNS, REMARKS, SHEETS

#: Dotted keys, as a layer of a setting has them.
Tree = dict[str, Any]

_MOST_LISTED = 100
#: A formula that failed is a fault.
_BLANK = MISSING - {"#n/a"}
_PERCENT = re.compile(r"\s*(%|per ?cent)$", re.IGNORECASE)
REMARK = re.compile(r"[*#]|(note|source|comment|remark)s?\b", re.IGNORECASE)


def _nearest(word: str, known: Mapping[str, str], cutoff: float) -> str | None:
    near = get_close_matches(header_key(word), known, n=1, cutoff=cutoff)
    return known[near[0]] if near else None


class Faults(list[str]):
    """Each begins with its sheet and cell."""

    def raise_all(self, path: Path) -> None:
        if found := list(dict.fromkeys(self)):
            more = [f"... and {len(found) - _MOST_LISTED:,} more."] * (len(found) > _MOST_LISTED)
            head = f"{path} has {len(found):,} fault{'s' * (len(found) > 1)}:"
            raise InputError("\n  ".join([head, *found[:_MOST_LISTED], *more]))


@dataclass(frozen=True)
class Cell:
    """False if it is blank. A reader gives None for a blank, and for a fault, which it records."""

    tab: "Tab"
    row: int
    #: None if the sheet has no such column.
    column: int | None
    label: str
    text: str

    def __bool__(self) -> bool:
        return self.text.casefold() not in _BLANK

    @property
    def place(self) -> str:
        return self.tab.place(self.row, self.column)

    @property
    def source(self) -> str:
        return f"{FROM_WORKBOOK}, {self.place}"

    def noted(self, value: Any, **note: Any) -> dict[str, Any]:
        """As a setting's file gives a value with its source."""
        return {"value": value, "source": self.source, **note}

    def fault(self, cause: str) -> Any:
        shown = self.text[:60] + "…" * (len(self.text) > 60)
        said = f"is '{shown}', which {cause}" if self else f"is blank. {cause}"
        self.tab.faults.append(f"{self.place}: {self.label} {said}")

    def caution(self, words: str) -> None:
        warn(f"{self.tab.path}, {self.place}: {words}")

    def _number(self, text: str) -> float | None:
        point, comma = readings(text)
        if point is None and comma is None:
            return self.fault("is not a number. Write one number, and put any remark beside it.")
        if "," in text and None not in (point, comma):
            return self.fault("could be a decimal or thousands. Write it with no comma.")
        return comma if point is None else point

    def number(self) -> float | None:
        """`35%` is 0.35."""
        if not self:
            return None
        bare, percent = _PERCENT.subn("", normal(self.text))
        found = self._number(bare)
        # Spreadsheets differ in the last digits that they save.
        return None if found is None else float(f"{found / 100**percent:.12g}")

    def amount(self, currency: str | None = None) -> float | None:
        """A count or a sum of money, which may be `24,00,000` or `24 lakh`."""
        if not self:
            return None
        try:
            return read_amount(normal(self.text), currency)
        except ValueError as error:
            if " is in " in str(error):
                wanted = f"it in {currency}, or change Currency" if currency else "a plain number"
                return self.fault(f"names another currency. Give {wanted}.")
        if _PERCENT.search(self.text):
            return self.fault("is a percentage. Give the number itself.")
        found = self.number()
        if found is None or 0 <= found <= 1e15:
            return found
        return self.fault(f"is {'negative' if found < 0 else 'too large'}. Check it.")

    def share(self, low: float = 0, high: float = 1) -> float | None:
        if (found := self.number()) is None or low <= found <= high:
            return found
        if low <= found / 100 <= high and not _PERCENT.search(self.text):
            return self.fault(f"means {found * 100:,g}%. For {found:g}%, write it with the % sign.")
        return self.fault(f"is not credible. Give {low:.0%} to {high:.0%}.")

    def year(self, first: int, last: int) -> int | None:
        if not self:
            return None
        found = readings(self.text)[0]
        if found is None or not found.is_integer():
            return self.fault("is not a calendar year. Write one year, such as 2024.")
        if not first <= found <= last:
            return self.fault(f"is not a year from {first} to {last}. Check it.")
        return int(found)


class Tab:
    """One sheet of the workbook."""

    def __init__(self, path: Path, title: str, sheet: Sheet, faults: Faults) -> None:
        self.path, self.title, self.sheet, self.faults = path, title, sheet, faults
        #: The position of each column that is read.
        self.columns: dict[str, int] = {}

    def place(self, row: int, column: int | None) -> str:
        if column is None:
            return f"{self.title}, row {row}"
        return f"{self.title}!{get_column_letter(self.sheet.margin + column + 1)}{row}"

    def filled(self, column: int) -> list[Cell]:
        title = "".join(self.sheet.header[column : column + 1])
        cells = (
            Cell(self, row, column, title, cells[column])
            for row, cells in self.sheet.rows
            if column < len(cells)
        )
        return list(filter(None, cells))

    def check_examples(self) -> None:
        for column, title in enumerate(self.sheet.header):
            for cell in self.filled(column) if is_example(title) else ():
                self.faults.append(
                    f"{cell.place}: this is a column of examples, which is never read. Move "
                    "your own entry to the blank on its left, or delete it."
                )

    def find_columns(self, names: Mapping[str, str]) -> None:
        """Any other column that holds something is a remark, or the user is told of it."""
        header, others = self.sheet.header, []
        for column in range(max([len(header), *(len(cells) for _, cells in self.sheet.rows)])):
            title = "".join(header[column : column + 1])
            if not (name := names.get(header_key(title))):
                others += [column] * (header_key(title) not in REMARKS and not is_example(title))
            elif self.columns.setdefault(name, column) != column:
                for cell in self.filled(column)[:1]:
                    self.faults.append(f"{cell.place}: a second column is {name}. Remove one.")
        absent = {key: name for key, name in names.items() if name not in self.columns}
        for column in others:
            cells = self.filled(column)
            if cells and (near := _nearest(cells[0].label, absent, 0.7)):
                self.faults.append(
                    f"{cells[0].place}: its column, '{cells[0].label}', is unknown. Did you mean "
                    f"'{near}'? Rename it that, or Notes."
                )
            elif cells and cells[0].label:
                cells[0].caution(f"the column '{cells[0].label}' is not read.")
            elif numbers := [
                c for c in cells if readings(_PERCENT.sub("", c.text)) != (None, None)
            ]:
                numbers[0].caution("this number is in a column with no title, so it is not read.")

    def rows(self, *labels: str) -> Iterator[dict[str, Cell]]:
        """The cells of each row that has any."""
        for number, cells in self.sheet.rows:
            row = {}
            for label in labels:
                at = self.columns.get(label)
                text = cells[at] if at is not None and at < len(cells) else ""
                row[label] = Cell(self, number, at, label, text)
            if any(row.values()):
                yield row

    def is_remark(self, first: Cell, *rest: Cell) -> bool:
        """Whether a row is a heading or a note. One that may hold a figure gets a warning."""
        if any(cell and cell.text != first.text for cell in rest):  # it may be merged across
            return False
        if re.search(r"\d", first.text) and not REMARK.match(first.text):
            first.caution(f"'{first.text[:60]}' has nothing beside it, so it is taken as a note.")
        return True

    def items(self, known: Mapping[str, str], *labels: str) -> dict[str, dict[str, Cell]]:
        """The rows that the column `labels[0]` names. `known` maps a `header_key` to an item."""
        found: dict[str, dict[str, Cell]] = {}
        for row in self.rows(*labels):
            first, *rest = row.values()
            if not (name := known.get(header_key(first.text))):
                if not first:
                    first.fault("Say what the figure beside it is, or delete that.")
                elif not self.is_remark(first, *rest):
                    near = _nearest(first.text, known, 0.6)
                    first.fault(f"is unknown. {suggest(near or first.text, known.values())}")
            elif name not in found or not any(list(found[name].values())[1:]):
                found[name] = {
                    label: Cell(self, cell.row, cell.column, f"{label} of {name}", cell.text)
                    for label, cell in row.items()
                }
                if "Value" in row:
                    value = row["Value"]
                    found[name]["Value"] = Cell(self, value.row, value.column, name, value.text)
            elif any(rest):
                first.fault(f"is already in row {found[name][labels[0]].row}. Keep one.")
        return found


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path, self.faults, self.content = path, Faults(), read_bytes(path)
        if path.suffix.lower() == ".ods":
            raise InputError(f"{path}: tbabm reads xlsx. Use Save As, and choose Excel's format.")
        self._book = Book(path, self.content)
        self._titles: dict[str, str] = {}
        used = [title for title in self._book.titles if self._book.top(title)]
        for title in (title for title in used if header_key(title) in SHEETS):
            if self._titles.setdefault(name := SHEETS[header_key(title)], title) != title:
                self.faults.append(f"{title}: a second sheet is {name}. Remove one.")
        absent = {key: name for key, name in SHEETS.items() if name not in self._titles}
        for title in (t for t in used if header_key(t) not in SHEETS | REMARKS):
            if near := _nearest(title, absent, 0.65):
                self.faults.append(
                    f"{title}: there is no such sheet. Did you mean '{near}'? Rename it that, or Notes."
                )
            else:
                hint = suggest(title, SHEETS.values())
                warn(f"{path}: the sheet '{title}' is not read, as its name is unknown. {hint}")

    def has(self, name: str) -> bool:
        return name in self._titles

    def raw(self, name: str, is_header: IsHeader, needs: str) -> Tab | None:
        """None if the sheet is absent or empty, or has no header."""
        if not (title := self._titles.get(name)):
            return None
        tab = Tab(self.path, title, self._book.sheet(title, is_header), self.faults)
        if not tab.sheet.header:
            top = max((cells for _, cells in tab.sheet.rows[:10]), key=len)
            self.faults.append(
                f"{title}, row {tab.sheet.rows[0][0]}: no row has the titles {needs}, side by side. "
                f"Add them above the figures. The sheet has: {', '.join(filter(None, top))[:200]}"
            )
            return None
        tab.check_examples()
        return tab

    def tab(self, name: str) -> Tab | None:
        """A sheet whose header has its first column and any other."""
        names, (first, *rest) = spellings(COLUMNS[name]), COLUMNS[name]

        def is_header(cells: list[str]) -> bool:
            found = {names.get(header_key(cell)) for cell in cells}
            return first in found and bool(found & set(rest))

        if tab := self.raw(name, is_header, in_a_list([first, *rest[:2]])):
            tab.find_columns(names)
        return tab

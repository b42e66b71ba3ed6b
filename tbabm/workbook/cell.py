"""One cell of a city's workbook, read as a number, a share, a year or a sum of money."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tbabm.errors import InputError, warn
from tbabm.inputs.amounts import read_amount
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.tables.cells import MISSING, normal, read_answer, readings
from tbabm.inputs.tables.marks import why_unreadable
from tbabm.inputs.unit_words import read_unit
from tbabm.workbook.units import is_unit, mismatch

_MOST_LISTED = 100
#: The texts that count as blank. #N/A does not, because it comes from a failed formula.
_BLANK = MISSING - {"#n/a"}
#: These may mean "not given", or they may mean zero or no.
BLANK_OR_ZERO = {"none", "-", "–", "—"}
PERCENT = re.compile(r"\s*(%|per ?cent)$", re.IGNORECASE)


class Faults(list[str]):
    """The errors found in one workbook. Each begins with its sheet and cell."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def raise_all(self) -> None:
        if found := list(dict.fromkeys(self)):
            lines = [f"{self.path} has {len(found):,} fault{'s' if len(found) > 1 else ''}:"]
            lines += found[:_MOST_LISTED]
            if len(found) > _MOST_LISTED:
                lines.append(f"... and {len(found) - _MOST_LISTED:,} more.")
            raise InputError("\n  ".join(lines))


@dataclass(frozen=True)
class Cell:
    """One cell and its address. It is false if it is blank.

    `number`, `amount`, `share`, `answer` and `year` return None for a blank cell. They also return
    None for a faulty cell, after recording the fault.
    """

    faults: Faults
    #: The cell's address, such as `Costs!B2`.
    address: str
    row: int
    #: What messages call it.
    label: str
    #: A number that is shown as a percentage ends in %.
    text: str
    #: The currency or unit that its format shows.
    shown: str = ""
    #: The cells that may give its unit: its column's title, and the unread cells of its row.
    beside: tuple["Cell", ...] = ()

    def __bool__(self) -> bool:
        return self.text.casefold() not in _BLANK

    @property
    def source(self) -> str:
        return f"{FROM_WORKBOOK}, {self.address}"

    def noted(self, value: Any, **note: Any) -> dict[str, Any]:
        """Return a value with this cell as its source, in the form that a TOML setting uses."""
        return {"value": value, "source": self.source, **note}

    def called(self, label: str) -> "Cell":
        return replace(self, label=label)

    def fault(self, cause: str) -> Any:
        """Record a fault in this cell.

        It returns None, so a reader can `return cell.fault(...)`.
        """
        shown = self.text if len(self.text) <= 60 else f"{self.text[:60]}…"
        said = f"is '{shown}', which {cause}" if self else f"is blank. {cause}"
        # An unreadable cell was already recorded as a fault when its row was read.
        if not why_unreadable(self.text):
            self.faults.append(f"{self.address}: {self.label} {said}")

    def caution(self, words: str) -> None:
        warn(f"{self.faults.path}, {self.address}: {words}")

    def check_blank(self, zero: str | None) -> None:
        """Report a text such as "None" or "n/a" in a cell that has a default.

        `zero` is how the user should write zero or no in this cell, or None if that is not
        possible.
        """
        if self or not self.text:
            return
        if zero and self.text.casefold() in BLANK_OR_ZERO:
            self.faults.append(
                f"{self.address}: {self.label} is '{self.text}', which could mean {zero} or not "
                f"known. Write {zero}, or empty the cell to take the default."
            )
        else:
            self.caution(f"{self.label} is '{self.text}', so the default is used, as for a blank.")

    def is_in(self, unit: str, currency: str | None = None) -> bool:
        """Whether every unit shown for the figure agrees with `unit`. If not, record a fault."""
        if not self:
            return True
        if self.shown and (fix := mismatch(self.shown, unit, self.text, currency)):
            self.fault(f"is shown with '{self.shown}' by the cell's format. {fix}")
            return False
        for cell in (c for c in self.beside if c.label == "Unit" or is_unit(c.text)):
            if fix := mismatch(cell.text, unit, self.text, currency):
                self.faults.append(
                    f"{cell.address}: the unit of {self.label} is '{cell.text}'. {fix}"
                )
                return False
            bare = 0 < (readings(self.text)[0] or 0) <= 1
            if bare and cell.text != unit and read_unit(cell.text).percent:
                self.caution(
                    f"{self.text} is read as {100 * (self.number() or 0):g}%. If you mean "
                    f"{self.text}%, write it with the % sign."
                )
        return True

    def _number(self, text: str) -> float | None:
        point, comma = readings(text)
        if point is None and comma is None:
            return self.fault("is not a number. Write one number, and put any remark beside it.")
        if "," in text and None not in (point, comma):
            return self.fault("could be a decimal or thousands. Write it with no comma.")
        return comma if point is None else point

    def number(self) -> float | None:
        """Read a number or a percentage. `35%` gives 0.35."""
        if not self:
            return None
        bare, percent = PERCENT.subn("", normal(self.text))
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
        if PERCENT.search(self.text):
            return self.fault("is a percentage. Give the number itself.")
        found = self.number()
        if found is None or 0 <= found <= 1e15:
            return found
        return self.fault(f"is {'negative' if found < 0 else 'too large'}. Check it.")

    def share(self, low: float = 0, high: float = 1) -> float | None:
        """Read a share from `low` to `high`, written as `0.35` or `35%`."""
        if (found := self.number()) is None or low <= found <= high:
            return found
        if low <= found / 100 <= high and not PERCENT.search(self.text):
            return self.fault(f"means {found * 100:,g}%. For {found:g}%, write it with the % sign.")
        return self.fault(f"is not credible. Give {low:.0%} to {high:.0%}.")

    def answer(self) -> bool | None:
        """Read yes or no."""
        if not self:
            return None
        found = read_answer(self.text)
        return self.fault("is neither yes nor no. Choose one.") if found is None else found

    def year(self, first: int, last: int) -> int | None:
        if not self:
            return None
        found = readings(self.text)[0]
        if found is None or not found.is_integer():
            return self.fault("is not a calendar year. Write one year, such as 2024.")
        if not first <= found <= last:
            return self.fault(f"is not a year from {first} to {last}. Check it.")
        return int(found)

"""Numbers and dates in a user's table. What could be read in two ways is a fault, not a guess."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Mapping

from tbabm.errors import InputError
from tbabm.settings.sheets import Sheet

Columns = Mapping[str, list[str]]

MISSING = frozenset(("", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "–", "—", "."))
DATE_ORDERS = ("day-first", "month-first")

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}([{mark}]\d*)?")
    for mark, group in ((".", "[, '’]"), (",", "[. '’]"))
}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()


def _normal(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").removeprefix("'")
    return "".join(str(unicodedata.digit(c, c)) for c in text) if not text.isascii() else text


def _read_as(text: str, mark: str) -> float | None:
    """The number, if `mark` is the decimal mark."""
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _fill(
    sheet: Sheet, columns: Columns, read: Callable[[str], float | str]
) -> dict[str, list[float]]:
    """Apply `read`, which returns a value or what is wrong, once to each distinct cell."""
    filled = {}
    for name, cells in columns.items():
        found = {
            cell: math.nan if cell.casefold() in MISSING else read(cell) for cell in set(cells)
        }
        if faulty := {cell: why for cell, why in found.items() if isinstance(why, str)}:
            for (number, _), cell in zip(sheet.rows, cells, strict=True):
                if cell in faulty:
                    sheet.fault(number, f"{name} is '{cell}', which {faulty[cell]}")
        values = {cell: math.nan if isinstance(v, str) else v for cell, v in found.items()}
        filled[name] = [values[cell] for cell in cells]
    return filled


def numbers(sheet: Sheet, columns: Columns, highest: float = math.inf) -> dict[str, list[float]]:
    """Numbers from 0 to `highest`, and NaN where missing. The table shows its own decimal mark."""
    readings = {
        cell: (_read_as(text := _normal(cell), "."), _read_as(text, ","))
        for cell in {cell for cells in columns.values() for cell in cells}
    }
    points = any(comma is None and point is not None for point, comma in readings.values())
    commas = any(point is None and comma is not None for point, comma in readings.values())

    def read(cell: str) -> float | str:
        point, comma = readings[cell]
        value = point if comma is None else comma
        if _TWO_WAYS.fullmatch(_normal(cell)):
            usual = "." in cell and not commas and sheet.delimiter != ";"
            if points == commas and not usual:
                return "could be a decimal or a number of thousands; write it as 1234 or 1.2340"
            value = comma if commas else point
        if value is None:
            return "is not a number"
        if not 0 <= value <= highest:
            return "is negative" if value < 0 else f"is more than {highest:,g}"
        return value

    return _fill(sheet, columns, read)


def _day(year: str, month: int, day: str) -> float | None:
    full = int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100
    try:
        return float(datetime.date(full, month, int(day)).toordinal()) if full > 1800 else None
    except ValueError:
        return None


def _date_readings(cell: str) -> tuple[float | None, float | None]:
    """The day's number if the cell is day-first, and if it is month-first."""
    text = re.sub(r"[t ,]+\d{1,2}:\d\d.*$", "", _normal(cell).lower())
    if re.fullmatch(r"\d{5}(\.\d*)?", text):  # a date whose cell has lost its format
        return (serial := float(_SPREADSHEET_EPOCH + int(text[:5]))), serial
    parts = re.split(r"[\s./,-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).strip(". "))
    if re.fullmatch(r"\d{8}", text):
        parts = [text[:4], text[4:6], text[6:]]
    digits = [part for part in parts if re.fullmatch(r"[0-9]{1,4}", part)]
    named = [_MONTHS.index(part[:3]) + 1 for part in parts if part[:3] in _MONTHS]
    if len(parts) != 3 or len(digits) + len(named) != 3 or len(named) > 1:
        return None, None
    if named:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return (_day(year, named[0], day),) * 2
    a, b, c = digits
    if len(a) == 4:
        return (_day(a, int(b), c),) * 2
    return _day(c, int(b), a), _day(c, int(a), b)


def check_date_order(order: str | None) -> None:
    if order not in (None, *DATE_ORDERS):
        raise InputError(f"The date order cannot be '{order}'. Choose day-first or month-first.")


def dates(sheet: Sheet, columns: Columns, order: str | None) -> dict[str, list[float]]:
    """Numbers of days. One date that can be read in only one order settles the order of all."""
    readings = {cell: _date_readings(cell) for cells in columns.values() for cell in set(cells)}
    shown = {pair.index(None) for pair in readings.values() if pair.count(None) == 1}
    side = DATE_ORDERS.index(order) if order else 1 - shown.pop() if len(shown) == 1 else None

    def read(cell: str) -> float | str:
        pair = readings[cell]
        if pair == (None, None):
            return "is not a date such as 2024-01-31"
        if side is None and pair[0] != pair[1]:
            if None in pair:
                return f"is {DATE_ORDERS[1 - pair.index(None)]}, while other dates are not"
            return "could be day-first or month-first; pass --date-order"
        return pair[side or 0] or f"is not a {DATE_ORDERS[side or 0]} date"

    return _fill(sheet, columns, read)

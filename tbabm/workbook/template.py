"""The workbook that `tbabm init` writes."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import openpyxl
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.hyperlink import Hyperlink
from openpyxl.writer.excel import ExcelWriter

from tbabm.errors import InputError, quoted, writing
from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.inputs.tables.header import EXAMPLE_CELL, EXAMPLE_TITLE
from tbabm.workbook.city import this_year
from tbabm.workbook.layout import (
    CITY,
    COSTS,
    GUIDE,
    HOUSEHOLD_COST,
    OPTIONS,
    OUTSIDE,
    PAID,
    REQUIRED,
    Item,
)
from tbabm.workbook.setting import base_setting

_INK, _ACCENT, _GREY, _NEEDED, _OPTIONAL = "1F2933", "14566B", "6B7280", "FFE9A8", "FFFBEA"
_LINE = Side(style="thin", color="D5D9DE")
_FORMATS = {"text": "@", "count": "#,##0", "year": "0", "share": "0.0%"}
_HEADER_ROW = 4
#: How many rows of a list get their format and drop-down lists.
_PREPARED_ROWS = 5000
#: Only for showing the bundled prices. They are converted at the rate on the sheet `City`.
_RUPEES_PER_DOLLAR = 88
_YES_NO = ("yes", "no")
_TYPES = ("public", "qualified", "informal", "chemist")


class _Column(NamedTuple):
    title: str
    width: int
    #: The kind of value that the user types, as in `Item.kind`. It is empty for a column of fixed
    #: text.
    kind: str = ""
    choices: tuple[str, ...] = ()


def _font(colour: str = _INK, size: int = 10, **more: bool) -> Font:
    return Font(name="Arial", color=colour, size=size, **more)


def _put(tab: Any, row: int, column: int, value: Any, font: Font, fill: str = "") -> Any:
    cell = tab.cell(row, column, value)
    cell.font, cell.alignment = (
        font,
        Alignment(vertical="center", wrap_text=True, indent=1, horizontal="left"),
    )
    if fill:
        cell.fill = PatternFill("solid", fgColor=fill)
    return cell


def _add_dropdown(tab: Any, cells: str, choices: Sequence[str]) -> None:
    """Add a drop-down list. It allows other words too, as the reader accepts many spellings."""
    if choices:
        rule = DataValidation("list", formula1=f'"{",".join(choices)}"', allow_blank=True)
        rule.add(cells)
        tab.add_data_validation(rule)


def _page(book: Any, name: str, title: str, advice: str, widths: Sequence[int]) -> Any:
    """Add a sheet with a title and a line of advice."""
    tab = book.create_sheet(name)
    tab.sheet_view.showGridLines = False
    tab.sheet_properties.tabColor = "E0A800" if name in ("City", "Notifications") else _ACCENT
    tab.page_setup.orientation, tab.page_setup.paperSize = "landscape", tab.PAPERSIZE_A4
    tab.sheet_properties.pageSetUpPr.fitToPage, tab.page_setup.fitToHeight = True, 0
    for column, width in enumerate(widths, 1):
        tab.column_dimensions[get_column_letter(column)].width = width
    for row, text, font in ((1, title, _font(_ACCENT, 16, bold=True)), (2, advice, _font())):
        _put(tab, row, 1, text, font)
        tab.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
    for row, height in ((1, 32), (2, 46), (3, 6)):
        tab.row_dimensions[row].height = height
    return tab


def _blank(tab: Any, row: int, column: int, kind: str, needed: bool = False) -> Any:
    """Style a cell for the user to fill in."""
    cell = _put(tab, row, column, None, _font(), _NEEDED if needed else _OPTIONAL)
    cell.number_format = _FORMATS.get(kind, "General")
    cell.border = Border(_LINE, _LINE, _LINE, _LINE)
    return cell


def _table(
    book: Any, name: str, title: str, advice: str, columns: Sequence[_Column],
    rows: Sequence[Sequence[str]], blanks: int = 0,
) -> Any:  # fmt: skip
    """Add a sheet with a table.

    `rows` has the text of the fixed columns. `blanks` is the number of empty rows, for a sheet that
    is an open list.
    """
    tab = _page(book, name, title, advice, [column.width for column in columns])
    tab.freeze_panes, tab.row_dimensions[_HEADER_ROW].height = f"A{_HEADER_ROW + 1}", 30
    first, texts = _HEADER_ROW + 1, iter(zip(*rows, strict=True))
    for at, column in enumerate(columns, 1):
        if not column.title:
            continue
        example, letter = column.title.startswith(EXAMPLE_TITLE), get_column_letter(at)
        heading = _font(_GREY if example else "FFFFFF", bold=True)
        _put(tab, _HEADER_ROW, at, column.title, heading, "EEF0F2" if example else _ACCENT)
        if column.kind:
            for row in range(first, first + (blanks or len(rows))):
                _blank(tab, row, at, column.kind)
            last = first + (_PREPARED_ROWS if blanks else len(rows)) - 1
            _add_dropdown(tab, f"{letter}{first}:{letter}{last}", column.choices)
            continue
        for row, text in enumerate(next(texts), first):
            font = _font(_GREY, italic=example) if at > 1 else _font(bold=True)
            prefix = EXAMPLE_CELL if example else ""
            cell = _put(tab, row, at, prefix + text if text else None, font)
            cell.border = Border(bottom=_LINE)
    for row in range(first, first + (blanks or len(rows))):
        tab.row_dimensions[row].height = 18 if blanks else 30
    return tab


def _list(
    book: Any, name: str, title: str, advice: str, columns: Sequence[_Column],
    examples: Sequence[str], blanks: int,
) -> Any:  # fmt: skip
    """Add a sheet of blank rows, with examples to their right.

    Each example's cells are separated by |.
    """
    shown = [_Column(EXAMPLE_TITLE + c.title, max(c.width, 12) + 2) for c in columns]
    rows = [example.split("|") for example in examples]
    return _table(book, name, title, advice, [*columns, _Column("", 3), *shown], rows, blanks)


def _guide(book: Any, name: str) -> None:
    tab = _page(
        book, GUIDE, "A TB plan for your city",
        "Fill in what you know. tbabm fits its model to your figures, finds the best use of your "
        "budget, and writes a one-page brief. It says which figures were yours and which it borrowed.",
        (20, 100),
    )  # fmt: skip
    lines = {
        "How": "",
        "1. Fill in": "Type in the yellow cells. The darker ones are needed, and the rest may stay blank.",
        "2. Save": "Keep the format xlsx. Add notes beside your figures if you wish.",
        "3. Run": f"tbabm plan {name}",
        "4. Read": "Open the report that it names. If a cell is wrong, it tells you which and why.",
        "The sheets": "",
        "City": "Needed. Its population, your budget and the years to plan.",
        "Notifications": "Needed. How many people were notified with TB, as in Ni-kshay, in one year or more.",
        "Survey": "Which providers your patients saw. Without it, Mumbai's or Patna's pathway is used.",
        "Providers": "Your list of providers, so that the plan can name whom to approach.",
        "Costs": "Your own prices, in place of the bundled ones, and which of them your budget pays.",
        "Options": "What the plan may include: private providers, active case finding and care for households.",
        "Advanced": "Any other number in the model. Most cities leave it empty.",
        "The examples": "",
        "In grey": "They are synthetic, describe no real city, and are never read as your data.",
    }
    for row, (label, text) in enumerate(lines.items(), _HEADER_ROW):
        colour, fill = (_INK, "") if text else ("FFFFFF", _ACCENT)
        _put(tab, row, 1, label, _font(colour, bold=True), fill).border = Border(bottom=_LINE)
        _put(tab, row, 2, text or None, _font(), fill).border = Border(bottom=_LINE)
        tab.row_dimensions[row].height = 22
        if label in book.sheetnames:
            tab.cell(row, 1).hyperlink = Hyperlink(f"A{row}", location=f"{label}!A1")


def _city(book: Any) -> None:
    columns = [_Column("Item", 32), _Column("Value", 20, "text"), _Column("Unit", 15)]
    columns += [_Column(f"{EXAMPLE_TITLE}synthetic", 20), _Column("What to enter", 76)]
    rows = [(name, item.unit, item.example, item.advice) for name, item in CITY.items()]
    advice = "The first three are needed, and a plan also needs the budget. Write shares as 20%."
    tab = _table(book, "City", "Your city", advice, columns, rows)
    for row, (name, item) in enumerate(CITY.items(), _HEADER_ROW + 1):
        cell = _blank(tab, row, 2, item.kind, name in REQUIRED)
        cell.value = this_year() + 1 if name == "First year" else None
        _add_dropdown(tab, cell.coordinate, item.choices)


def _notifications(book: Any) -> None:
    columns = [_Column("Year", 9, "year")]
    columns += [_Column(name, 12, "count") for name in ("Public", "Private", "Total")]
    tab = _list(
        book, "Notifications", "Notifications, as in Ni-kshay",
        "Counts of people, not rates, with one row for each whole calendar year. Give Public and "
        "Private, or only Total if you cannot split it. If the counts include people who live "
        "elsewhere, say how many, and they are taken off.",
        [*columns, _Column(OUTSIDE, 18, "count")],
        ["2022|3900|1700||600", "2023|4050|1900||640", "2024|||6100|650"], 14,
    )  # fmt: skip
    for column in (1, 2, 3):
        _blank(tab, _HEADER_ROW + 1, column, columns[column - 1].kind, needed=True)


def _survey_and_providers(book: Any) -> None:
    outcomes = ("TB diagnosis", "wrong diagnosis", "left undiagnosed")
    columns = [_Column("Patient", 11, "text"), _Column("Stage", 9, "number")]
    columns += [_Column("Provider", 16, "text", (*_TYPES, "unknown private"))]
    columns += [_Column("Days", 9, "number"), _Column("Outcome", 20, "text", outcomes)]
    _list(
        book, "Survey", "Where patients went (optional)",
        "One row for each provider whom a patient saw, in order, until TB was diagnosed. Days run "
        "from the first visit to the outcome there, and the gap is the wait before the next provider. "
        "Use codes, never names. You may paste a survey of your own here, with its titles.",
        [*columns, _Column("Gap days", 11, "number")],
        ["P1|1|chemist|12|left undiagnosed|5", "P1|2|informal|30|wrong diagnosis|14",
         "P1|3|public|6|TB diagnosis|", "P2|1|qualified|9|TB diagnosis|"], 24,
    )  # fmt: skip
    columns = [_Column("Name", 26, "text"), _Column("Type", 14, "text", _TYPES)]
    columns += [_Column("Caseload", 12, "number"), _Column("Area", 14, "text")]
    _list(
        book, "Providers", "Your providers (optional)",
        "If you list only some, give their share of visits on the sheet City. Caseload is how busy each is, in any "
        "one unit, such as patients a month. Engaged marks those who already work with the programme.",
        [*columns, _Column("Engaged", 12, "text", _YES_NO)],
        ["Clinic 1|qualified|40|Ward 1|yes", "Clinic 2|informal|25|Ward 1|no",
         "Pharmacy 1|chemist|60|Ward 2|no"], 24,
    )  # fmt: skip


def _if_blank(item: Item) -> str:
    """Say what a blank price means, in rupees and in dollars."""
    if not (value := base_setting()[item.key]):
        return "If blank, there is none."
    if item.kind != "money":
        return f"If blank, {value:g}."
    rupees = float(f"{value * _RUPEES_PER_DOLLAR:.3g}")
    return f"If blank, ₹{rupees:,.0f} (US${value:g})."


def _no_entry(cell: Any) -> None:
    """Show that a cell in a column of blanks is not to be filled in."""
    cell.fill, cell.border = PatternFill(), Border(bottom=_LINE)


def _costs(book: Any) -> None:
    columns = [_Column("Item", 34), *(_Column(n, 11, "money") for n in ("Value", "Low", "High"))]
    columns += [_Column(PAID, 14, "text", _YES_NO), _Column("Unit", 16)]
    columns += [_Column(f"{EXAMPLE_TITLE}synthetic, INR", 17), _Column("What to enter", 74)]
    rows = [(name, i.unit, i.example, f"{_if_blank(i)} {i.advice}") for name, i in COSTS.items()]
    tab = _table(
        book, "Costs", "Your prices (optional)",
        "In the currency on the sheet City. A blank takes the bundled price, converted at your exchange "
        f"rate: it is shown here at {_RUPEES_PER_DOLLAR}. If you are unsure of a price, add a Low and a High, "
        "between which it very probably lies. Your budget pays for everything, unless you say no: do so for "
        "what others supply, such as drugs from the centre. You need not give its price.",
        columns, rows,
    )  # fmt: skip
    _no_entry(tab.cell(_HEADER_ROW + 1 + list(COSTS).index(HOUSEHOLD_COST), 5))


def _options(book: Any) -> None:
    columns = [_Column("Option", 37), _Column("Allowed", 12, "text", _YES_NO)]
    columns += [_Column("At most", 12, "share"), _Column("Acceptance", 14, "share")]
    columns += [_Column(f"{EXAMPLE_TITLE}synthetic", 22), _Column("What to enter", 76)]
    shown = {name: option for name, option in OPTIONS.items() if option.advice}
    tab = _table(
        book, "Options", "What the plan may include (optional)",
        "Everything that your city can have is allowed, unless you say no. Where Acceptance is blank, it "
        "is that of Mumbai's pilot: 44% for doctors and informal providers, and 10% for chemists.",
        columns, [(option.label, option.example, option.advice) for option in shown.values()],
    )  # fmt: skip
    for row, name in enumerate(shown, _HEADER_ROW + 1):
        if name not in DESCRIPTIONS:  # only providers have an acceptance
            _no_entry(tab.cell(row, 4))


def _advanced(book: Any) -> None:
    _list(
        book, "Advanced", "Any other number (optional)",
        "For a modeller. The command tbabm show lists every key with its unit. A value alone is held "
        "fixed. With a Low and a High, it is fitted: it is taken to lie between them 95 times in 100.",
        [_Column("Key", 38, "text"), *(_Column(n, 11, "number") for n in ("Value", "Low", "High"))],
        ["care.gap_days|10||", "treatment.public.completion|0.85|0.8|0.9"], 12,
    )  # fmt: skip


def template(name: str) -> Any:
    """The blank workbook, for a file of this name."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = "tbabm"
    for add in (_city, _notifications, _survey_and_providers, _costs, _options, _advanced):
        add(book)
    _guide(book, quoted(name))
    book.move_sheet(GUIDE, -len(book.sheetnames) + 1)
    return book


def write_template(path: Path) -> Path:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"A workbook's name ends in .xlsx. Try {path.with_suffix('.xlsx')}.")
    if path.exists():
        raise InputError(f"{path} is already there, and is left alone. Choose a new name.")
    with writing(path):
        # openpyxl writes each sheet to a temporary file first, which can fail too.
        with ZipFile(content := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
            book = template("".join(filter(str.isprintable, path.name)))
            ExcelWriter(book, archive).write_data()
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
        try:
            with file:
                file.write(content.getvalue())
        except OSError:
            path.unlink()
            raise
    return path

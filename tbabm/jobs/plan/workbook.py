"""`plan.xlsx`: a plan as a programme implementation plan (PIP) sets it out."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tbabm.inputs.amounts import is_rupees, money
from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.models.city.setting import city_setting
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import capital
from tbabm.results.report.plan_tables import year_label
from tbabm.results.workbook import Book, Formula, new_book
from tbabm.study.planning.budget import Item, year_note

_LAKH, _LAKHS_IN_A_CRORE = 100_000, 100
_BAND: dict[str, Any] = {"bold": True, "bg_color": "#DDE6F0", "bottom": 1}
_HEADER: dict[str, Any] = {**_BAND, "text_wrap": True, "valign": "top"}
_TOTAL: dict[str, Any] = {"bold": True, "top": 1}
_PLAIN: dict[str, Any] = {}
_INDIAN_DIGITS = r"[>=10000000]##\,##\,##\,##0;[>=100000]##\,##\,##0;#,##0"
#: Each measure of the summary that is shown, its label, and whether it is money.
_HEADLINES = (
    ("cases_averted", "Cases averted", False),
    ("tb_deaths_averted", "TB deaths averted", False),
    ("dalys_averted", "Years of healthy life gained (DALYs averted)", False),
    ("extra_false_treatments", "More people treated who do not have TB", False),
    ("extra_spending_per_year", "Extra spending a year", True),
    ("peak_extra_spending", "Extra spending in the costliest year", True),
    ("cost_per_daly_averted", "Cost per DALY averted, whoever pays", True),
)


def _cell(row: int, column: int) -> str:
    """A cell's address, from numbers that count from 0."""
    from xlsxwriter.utility import xl_rowcol_to_cell

    return xl_rowcol_to_cell(row, column)


class _Sheet:
    """A sheet with a title and notes, to which rows are added in turn."""

    def __init__(
        self, book: Book, name: str, title: str, notes: Sequence[str], widths: Sequence[int]
    ) -> None:
        self._book, self.sheet = book, book.sheet(name)
        #: The number of the next row, from 0.
        self.row = 0
        self.sheet.set_landscape()
        self.sheet.set_paper(9)  # A4
        self.sheet.set_margins(0.4, 0.4)
        self.sheet.fit_to_pages(1, 0)
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.add([title], bold=True, font_size=14)
        for note in filter(None, notes):
            self.add([note], font_color="#555555")
        self.row += 1

    def add(self, cells: Sequence[Any], formats: Sequence[str] = (), **style: Any) -> None:
        """Add a row. `formats` are the number formats of its last cells."""
        first = len(cells) - len(formats)
        for column, value in enumerate(cells):
            own = (
                {"num_format": formats[column - first], "align": "right"} if column >= first else {}
            )
            self._book.put(self.sheet, self.row, column, value, **style | own)
        self.row += 1

    def header(self, words: Sequence[str], numbers: Sequence[str], lines: int = 1) -> None:
        """Add the titles of columns of words and of numbers. They stay in view, and on each page."""
        self.sheet.set_row(self.row, 15 * lines + 2)
        self.sheet.repeat_rows(self.row)
        self.add([*words, *numbers], ["General"] * len(numbers), **_HEADER)
        self.sheet.freeze_panes(self.row, 0)

    def sum_above(self, first: int, column: int, value: float) -> Formula | float:
        """The sum of a column, from row `first` to the last that was added."""
        if first == self.row:
            return 0.0
        return Formula(f"=SUM({_cell(first, column)}:{_cell(self.row - 1, column)})", value)


class _PlanBook:
    """Writes the sheets of one plan."""

    def __init__(self, book: Book, contents: Contents) -> None:
        self._book, self._contents = book, contents
        self._setting, options = city_setting(contents.setting), contents.manifest.options
        self._budget, self._years = options["budget"], range(options["start"], options["end"] + 1)
        self._labels = [year_label(year, self._setting) for year in self._years]
        self._place, self._currency = capital(self._setting.name), self._setting["costs.currency"]
        self._rupees = is_rupees(self._currency)
        self._sign = "₹" if self._rupees else self._currency
        #: The format of a budget's amounts, and how much money one of them is.
        self._amount, self._size = ("#,##0.00", _LAKH) if self._rupees else ("#,##0", 1)

    def _whole(self, number: float) -> str:
        """A format with no decimals. That with Indian commas would lose a minus sign."""
        return _INDIAN_DIGITS if self._rupees and number >= _LAKH else "#,##0"

    def _format(self, number: float) -> str:
        """A format that shows a decimal only where it matters."""
        return "0.0" if abs(number) < 100 and round(number, 1) % 1 else self._whole(number)

    def _price_format(self, price: float) -> str:
        return "#,##0.00" if price < _LAKH and round(price, 2) % 1 else self._whole(price)

    def budget(self) -> None:
        unit = "₹ lakh" if self._rupees else self._currency
        notes = [
            "Quantities are what the plan adds to today's programme, on average. A saving is negative.",
            "Change a unit cost or a quantity, and the amounts and totals follow. The plan itself does not.",
            year_note(self._setting),
        ]
        title = (
            f"{self._place}: a budget for {money(self._budget, self._currency, digits=9)} a year"
        )
        columns = 2 * len(self._years) + 2
        sheet = _Sheet(self._book, "Budget", title, notes, [22, 33, 20, 10, *[11] * columns])
        titles = [
            f"{year}\n{what}"
            for year in (*self._labels, "All years")
            for what in ("Quantity", f"Amount\n({unit})")
        ]
        sheet.header(["Option", "Item", "Unit"], [f"Unit cost\n({self._sign})", *titles], lines=3)
        sheet.sheet.freeze_panes(sheet.row, 2)
        sheet.sheet.repeat_columns(0, 3)
        if columns > 12:  # too wide for one page, so print four years on each
            sheet.sheet.set_print_scale(58)
            sheet.sheet.set_v_pagebreaks(list(range(12, 4 + columns, 8)))

        table = self._contents.table("budget")
        paid = table["paid_from_budget"].astype(bool)
        spent = self._lines(sheet, table[paid], "Total from this budget")
        at, amounts = sheet.row - 1, range(5, 4 + columns, 2)
        allowed = self._budget / self._size
        self._totals(sheet, "Budget", [allowed] * len(self._years), _PLAIN)
        left = [
            Formula(f"={_cell(sheet.row - 1, column)}-{_cell(at, column)}", allowed - total)
            for column, total in zip(amounts[:-1], spent, strict=False)
        ]
        self._totals(sheet, "Left unspent", left, _PLAIN)
        if self._rupees:
            in_crore = [
                Formula(f"={_cell(at, column)}/{_LAKHS_IN_A_CRORE}", total / _LAKHS_IN_A_CRORE)
                for column, total in zip(amounts, spent, strict=True)
            ]
            self._totals(sheet, "Total, in ₹ crore", in_crore, _PLAIN)
        if not paid.all():
            sheet.row += 1
            sheet.add(["Paid from other budgets", *[""] * (3 + columns)], **_BAND)
            self._lines(sheet, table[~paid], "Total from other budgets")

    def _lines(self, sheet: _Sheet, table: pd.DataFrame, total: str) -> list[float]:
        """Add a row for each item, and their total. Return that of each year, and of all."""
        first, totals = sheet.row, np.zeros(len(self._years) + 1)
        scale = f"/{self._size}" if self._size > 1 else ""
        for key, rows in table.groupby(list(Item._fields), sort=False):
            item, row = Item(*key), sheet.row
            yearly = rows["quantity"].tolist()
            summed = "=" + "+".join(_cell(row, 4 + 2 * n) for n in range(len(yearly)))
            quantities = [*yearly, sum(yearly)]
            amounts = np.array(quantities) * item.unit_cost / self._size
            cells, formats = list(item[:4]), [self._price_format(item.unit_cost)]
            for n, quantity in enumerate(quantities):
                product = f"=$D{row + 1}*{_cell(row, 4 + 2 * n)}{scale}"
                cells += [quantity if n < len(yearly) else Formula(summed, quantity)]
                cells += [Formula(product, amounts[n])]
                formats += [self._format(quantity), self._amount]
            sheet.add(cells, formats)
            totals += amounts
        sums = [sheet.sum_above(first, 5 + 2 * n, value) for n, value in enumerate(totals)]
        self._totals(sheet, total, sums, _TOTAL)
        return totals.tolist()

    def _totals(
        self, sheet: _Sheet, label: str, amounts: Sequence[Any], style: dict[str, Any]
    ) -> None:
        """Add a row that has amounts and no quantities."""
        cells = [cell for amount in amounts for cell in ("", amount)]
        sheet.add(["", label, "", "", *cells], [self._amount] * len(cells), **style)

    def headlines(self) -> None:
        period = " to ".join(dict.fromkeys((self._labels[0], self._labels[-1])))
        notes = ["Means against today's programme, with 95% intervals."]
        title = f"{self._place}: what the plan does, {period}"
        sheet = _Sheet(self._book, "Headlines", title, notes, [48, 16, 16, 16])
        sheet.header([""], ["Mean", "Low", "High"])
        summary = self._contents.table("summary").set_index(["scenario", "measure"]).loc["plan"]
        for measure, label, is_money in _HEADLINES:
            figures = summary.loc[measure, ["mean", "low", "high"]].astype(float)
            if np.isfinite(figures["mean"]):
                formats = [self._format(x) if np.isfinite(x) else "General" for x in figures]
                sheet.add([f"{label} ({self._sign})" if is_money else label, *figures], formats)
        facts = self._contents.table("facts").set_index("measure")["value"]
        if "overspending_chance" in facts:
            label = "Chance of overspending in some year"
            sheet.add([label, facts["overspending_chance"]], ["0%"])

    def targets(self) -> None:
        notes = [
            "The whole city's numbers each year, on average. They include people who are treated in error.",
            "Screening and household visits that go on today count only if the setting's history has them.",
            year_note(self._setting),
        ]
        title, widths = f"{self._place}: targets to monitor", [44, 18, *[11] * len(self._years)]
        sheet = _Sheet(self._book, "Targets", title, notes, widths)
        sheet.header(["Indicator", ""], self._labels)
        for name, rows in self._contents.table("monitoring").groupby("indicator", sort=False):
            plan, usual = rows["plan"], rows["baseline"]
            sheet.add([name, "With the plan", *plan], [*map(self._whole, plan)], **_TOTAL)
            sheet.add(["", "Without it", *usual], [*map(self._whole, usual)])
            added = [
                Formula(f"={_cell(sheet.row - 2, column)}-{_cell(sheet.row - 1, column)}", value)
                for column, value in enumerate(plan - usual, 2)
            ]
            sheet.add(["", "Added", *added], [*map(self._whole, plan - usual)])

    def providers(self) -> None:
        table = self._contents.table("providers")
        if table.empty:
            return
        table = table.assign(type=[capital(DESCRIPTIONS.get(kind, kind)) for kind in table["type"]])
        if table["area"].notna().any():
            self._provider_totals(table.fillna({"area": "No area given"}), "area")
        else:
            self._provider_totals(table, "type")
        notes = ["Approach them in this order. Not all are expected to join."]
        if not self._setting.workforce.roster:
            notes.append("The setting has no list of providers, so these names stand for ranks.")
        title = f"{self._place}: providers to approach"
        sheet = _Sheet(self._book, "Providers", title, notes, [36, 20, 22, 16, 10, 22])
        sheet.header(
            ["Name", "Type", "Area", "Already engaged"], ["Year", "Share of private visits"]
        )
        sheet.sheet.autofilter(sheet.row - 1, 0, sheet.row - 1 + len(table), 5)
        for row in table.itertuples():
            engaged = "" if pd.isna(row.already_engaged) else "Yes" if row.already_engaged else "No"
            year = year_label(row.year, self._setting)
            cells = [row.name, row.type, row.area, engaged, year, row.share_of_private_visits]
            sheet.add(cells, ["General", "0.00%"])

    def _provider_totals(self, table: pd.DataFrame, by: str) -> None:
        counts = pd.crosstab(table[by], table["year"])
        shares = table.groupby(by)["share_of_private_visits"].sum()
        counts = counts.loc[shares.sort_values(ascending=False, kind="stable").index]
        title, last = f"{self._place}: providers to approach, by {by}", len(counts.columns)
        widths = [30, *[10] * (last + 1), 22]
        sheet = _Sheet(self._book, f"Providers by {by}", title, [], widths)
        years = [year_label(year, self._setting) for year in counts]
        sheet.header([capital(by)], [*years, "All years", "Share of private visits"])
        first, formats = sheet.row, [*["#,##0"] * (last + 1), "0.0%"]
        for name, yearly in counts.iterrows():
            total = Formula(f"=SUM({_cell(sheet.row, 1)}:{_cell(sheet.row, last)})", yearly.sum())
            sheet.add([name, *yearly, total, shares[name]], formats)
        totals = enumerate([*counts.sum(), len(table), shares.sum()], 1)
        sheet.add(["Total", *(sheet.sum_above(first, *each) for each in totals)], formats, **_TOTAL)


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    """Give each measure of a yearly table a column, which takes a fifth as many cells."""
    if not {"replicate", "year", "measure", "value"} <= set(table):
        return table
    labels = [name for name in table if name not in ("measure", "value")]
    wide = table.set_index([*labels, "measure"])["value"].unstack("measure")
    rows = pd.MultiIndex.from_frame(table[labels].drop_duplicates())
    return wide.loc[rows, table["measure"].unique()].reset_index()


def plan_workbook(contents: Contents) -> bytes | None:
    """The content of `plan.xlsx`, or None for a plan of an earlier release, which has no budget."""
    if "budget" not in contents.tables:
        return None
    with new_book(file := io.BytesIO()) as book:
        plan = _PlanBook(book, contents)
        plan.budget()
        plan.headlines()
        plan.targets()
        plan.providers()
        others = {name: table for name, table in contents.tables.items() if name != "providers"}
        book.add_tables({f"raw {name}": _compact(table) for name, table in others.items()})
    return file.getvalue()

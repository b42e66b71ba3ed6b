"""A plan's stored tables, as a reader sees them."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tbabm.inputs.amounts import money
from tbabm.inputs.provider_words import name_in_words, provider_in_words
from tbabm.results.report.blocks import Table, capital


def year_label(year: int, setting: Any) -> str:
    """Name a year as the setting's budgets do: 2027, or 2027–28 if they begin in April."""
    return f"{year}–{(year + 1) % 100:02}" if setting.plan.financial_year == "April" else str(year)


def _quantity(value: float) -> str:
    """A decimal is shown only where it matters."""
    return f"{round(value, 1 if abs(value) < 100 else 0) + 0.0:,.12g}".replace("-", "−")


def budget_lines(budget: pd.DataFrame, setting: Any) -> Iterator[tuple[str, Table]]:
    """Yield each year's label, and its lines of `budget.csv` with their total."""
    currency = setting["costs.currency"]
    header = ["Option", "Item", "Unit", "Quantity", "Unit cost", "Amount"]
    caption = "What the plan adds to today's programme, on average. A saving is negative."
    for year, lines in budget.groupby("year"):
        rows = [
            [
                line.option, line.item, line.unit, _quantity(line.quantity),
                money(line.unit_cost, currency, digits=6),
                money(line.amount, currency) if line.paid_from_budget else "paid elsewhere",
            ]
            for line in lines[lines["quantity"] != 0].itertuples()
        ]  # fmt: skip
        total = lines.loc[lines["paid_from_budget"].astype(bool), "amount"].sum()
        rows.append(["Total", "", "", "", "", money(total, currency)])
        yield year_label(year, setting), Table(header, rows, caption, words=3)


def providers_to_approach(providers: pd.DataFrame, setting: Any, limit: int) -> Table:
    """The first `limit` rows of a plan's `providers.csv`."""
    shown = providers.head(limit)
    kinds, engaged = shown["type"], shown["already_engaged"].map({True: "Yes", False: "No"})
    words = {
        "Name": list(map(name_in_words, shown["name"].astype(str), kinds)),
        "Type": [capital(provider_in_words(kind)) for kind in kinds],
        "Area": shown["area"],
        "Already engaged": engaged,
    }
    numbers = {
        "Year": [year_label(year, setting) for year in shown["year"]],
        "Share of private visits": [f"{100 * s:.2g}%" for s in shown["share_of_private_visits"]],
    }
    cells = pd.DataFrame(words | numbers).dropna(axis=1, how="all").fillna("").astype(str)
    caption = f"{len(providers):,} in all, in the order in which to approach them."
    if len(providers) > limit:
        caption += f" These are the first {limit:,}. All are in providers.csv."
    if not setting["workforce.roster"]:
        caption += " With no list of providers, ranks stand for names."
    return Table(list(cells), cells.to_numpy().tolist(), caption, len(cells.columns) - len(numbers))

"""A plan's budget, line by line, and the targets by which to monitor it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from tbabm.errors import in_a_list
from tbabm.inputs.amounts import unit_for
from tbabm.models.city.costs.programme import pricing
from tbabm.models.city.interventions.lines import ALL
from tbabm.models.city.setting import CitySetting, city_setting
from tbabm.numerics.curve import Floats, Yearly
from tbabm.results.measures import PER_100K
from tbabm.results.report.blocks import Table
from tbabm.results.report.plan_tables import year_label
from tbabm.study.planning.menus import option_labels
from tbabm.study.replicates.task import TaskResult
from tbabm.study.replicates.task_list import TaskList

COLUMNS = ["option", "item", "unit", "year", "quantity", "unit_cost", "amount", "paid_from_budget"]
#: A difference below this share of the baseline's quantity is rounding error.
_ROUNDING = 1e-9


class Item(NamedTuple):
    """A row of a budget. The lines of several interventions may add to one."""

    option: str
    item: str
    unit: str
    unit_cost: float
    paid_from_budget: bool


class Counted(NamedTuple):
    """One scenario's yearly numbers, each with a row for each replicate."""

    quantities: dict[Item, Floats]
    indicators: dict[str, Floats]


def _indicators(used: Yearly) -> Yearly:
    """What a programme can count. It does not see the tests that patients pay for."""

    def people(rate: str) -> Floats:
        return used[rate] * used["person_years"] / PER_100K

    tested = np.sum(
        [
            used[f"{whose}{kind}_tests"] - used[f"{whose}unpaid_{kind}_tests"]
            for whose in ("", "others_")
            for kind in ("usual", "molecular")
        ],
        axis=0,
    )
    screened = sum(share for name, share in used.items() if name.startswith("screens "))
    return {
        "People tested by public and engaged providers": tested,
        "People screened in active case finding (ACF)": screened * used["person_years"],
        "Notifications, public sector": people("public_notifications"),
        "Notifications, private sector": people("private_notifications"),
        "Notifications, in all": people("notifications"),
        "Household contacts examined": people("contacts_examined"),
    }


def counted(work: TaskList, done: Mapping[int, TaskResult], scenario: int) -> Counted:
    """Itemise the finished tasks of the run's scenario with this index."""
    labels, count = option_labels(city_setting(work.setting)), work.options.replicates
    shape = count, work.options.end + 1 - work.options.start
    found = Counted(defaultdict(lambda: np.zeros(shape)), defaultdict(lambda: np.zeros(shape)))
    for number in sorted(done):
        if all(at // work.max_replicates != scenario for _, at in work.places(number)):
            continue
        task = work.task(number)
        draw = {**task.draw, **task.scenario_draw}
        bill = pricing(*task.job, tuple(draw))
        used = bill.used(draw, done[number].counts)
        for line, cost, paid, quantity in zip(
            bill.lines, bill.stated_costs, bill.paid, bill.quantities(draw, used), strict=True
        ):
            if not line.patients_pay:
                item = Item(labels.get(line.option, ALL), line.item, line.unit, cost, bool(paid))
                found.quantities[item][task.replicate] += quantity
        for name, values in _indicators(used).items():
            found.indicators[name][task.replicate] = values
    return found


def _budget_rows(baseline: Counted, plan: Counted, years: range) -> Iterator[tuple[object, ...]]:
    items = list(dict.fromkeys([*plan.quantities, *baseline.quantities]))
    options = [item.option for item in items]
    for item in sorted(items, key=lambda item: (item.option == ALL, options.index(item.option))):
        usual = baseline.quantities[item].mean(axis=0)
        extra = plan.quantities[item].mean(axis=0) - usual
        extra[abs(extra) <= _ROUNDING * usual] = 0
        for year, quantity in zip(years, extra, strict=True) if extra.any() else ():
            amount = quantity * item.unit_cost + 0.0
            yield *item[:3], year, quantity, item.unit_cost, amount, item.paid_from_budget


def budget_tables(work: TaskList, done: Mapping[int, TaskResult]) -> dict[str, pd.DataFrame]:
    """Return `budget` and `monitoring`, for the scenario that follows the baseline in a run.

    They come from the run's own tasks, so a year's amounts that are paid from the budget sum to
    the mean extra `stated_spending` in its `programme` table.
    """
    baseline, plan = counted(work, done, 0), counted(work, done, 1)
    years = range(work.options.start, work.options.end + 1)
    targets = [
        (name, *row)
        for name, own in plan.indicators.items()
        if own.any()
        for row in zip(
            years,
            baseline.indicators[name].mean(axis=0),
            own.mean(axis=0),
            *np.percentile(own, [2.5, 97.5], axis=0),
            strict=True,
        )
    ]
    return {
        "budget": pd.DataFrame(_budget_rows(baseline, plan, years), columns=COLUMNS),
        "monitoring": pd.DataFrame(
            targets, columns=["indicator", "year", "baseline", "plan", "low", "high"]
        ),
    }


def year_note(setting: CitySetting) -> str:
    """A sentence on how the labels of financial years fit the model's, if they differ."""
    if setting.plan.financial_year != "April":
        return ""
    return "Financial years begin in April. The model's year begins three months earlier."


def _by_item(budget: pd.DataFrame, paid: bool) -> pd.DataFrame:
    """The amounts, with a row for each item over all the options, and a column for each year."""
    rows = budget[budget["paid_from_budget"] == paid]
    amounts = rows.groupby(["item", "year"], sort=False)["amount"].sum().unstack("year", sort=False)
    return amounts[amounts.any(axis=1)]


def budget_table(budget: pd.DataFrame, setting: CitySetting) -> Table:
    """The budget for a report: each item's amount in each year, and the totals."""
    own, others = _by_item(budget, True), _by_item(budget, False)
    years = sorted(set(budget["year"]))
    totals = own.sum().reindex(years, fill_value=0.0)
    unit, size = unit_for(max(abs(totals), default=0), setting["costs.currency"])
    listed = [*own.iterrows(), ("Total", totals)]
    if len(others):
        listed.append(("Paid from other budgets, besides", others.sum()))
    rows = [
        [str(name), *(f"{round(amounts[year] / size, 2) + 0.0:,.2f}" for year in years)]
        for name, amounts in listed
    ]
    caption = (
        "Mean quantities beyond today's, at the stated prices. A saving is negative. plan.xlsx has "
        f"each line's quantity and unit cost. {year_note(setting)}"
    )
    header = [f"Extra spending, {unit}", *(year_label(year, setting) for year in years)]
    return Table(header, rows, caption.strip())


def where_the_money_goes(budget: pd.DataFrame, most: int = 3) -> str:
    """Name the largest items, as in "X-rays (40%), first-line drugs (25%) and smears (9%)".

    The shares are of all that is spent from the budget, before savings. With nothing spent, the
    phrase is empty.
    """
    totals = _by_item(budget, True).sum(axis=1)
    shares = (totals[totals > 0] / totals[totals > 0].sum()).nlargest(most)
    return in_a_list(
        [
            f"{_in_a_sentence(str(item))} ({share:.0%})"
            for item, share in shares.items()
            if share >= 0.005
        ]
    )


def _in_a_sentence(item: str) -> str:
    """Drop an item's brackets, and its capital unless that begins a word such as TB or X-ray."""
    words = item.partition(" (")[0] + item.partition(")")[2]
    return words[0].lower() + words[1:] if words[1].islower() else words

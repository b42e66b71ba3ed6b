"""Providers recruited, costs and cost-effectiveness."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tbabm.models.city.costs.economics import acceptability, compare_programmes, dominated
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Chart, Columns, Section, Table, percent
from tbabm.results.report.quote import average_in, figure_of, quote, quoted_values
from tbabm.results.summary import RATIOS


def _caveat(contents: Contents) -> str:
    """Return sentences on the currency, the discount rate and any intervention with no cost."""
    costs = contents.setting["costs"]
    sources = [p.source for p in contents.parameters if p.key.startswith("costs.")]
    words = f" Costs are in {costs.currency}; they and DALYs are discounted at {100 * costs.discount_rate:g}% a year."
    if any(source.startswith("Illustrative") for source in sources):
        words += " The unit costs are only illustrative."
    free = [
        f"{item.kind} in '{scenario.name}'"
        for scenario in contents.scenarios
        for item in scenario.intervention
        if item.kind in ("demand", "change") and not item.cost_per_year
    ]
    if free:
        words += (
            f" Nothing is charged for {', '.join(dict.fromkeys(free))}: give it a cost_per_year."
        )
    return words


def value_for_money(rows: pd.DataFrame, currency: str) -> dict[str, list[str]]:
    """Each scenario's extra cost and cost per DALY, in words. `rows` are one point's summary."""
    found = quoted_values(rows).set_index(["scenario", "measure"])
    cost, gain = (
        pd.concat([pd.Series({"baseline": 0.0}), found["value"].xs(m, level="measure")])
        for m in ("extra_cost", "dalys_averted")
    )
    beaten, cells = dominated(cost, gain), {}
    for name in cost.index[1:]:
        ratio = str(quote(found.loc[name, "cost_per_daly_averted"], currency))
        if name in beaten:
            ratio += f", dominated by '{beaten[name]}'"
        elif cost[name] < 0 < gain[name]:
            ratio += ", a saving"
        cells[name] = [str(quote(found.loc[name, "extra_cost"], currency)), ratio]
    return cells


def programme_columns(contents: Contents) -> Columns:
    """Return the columns on providers recruited, visits covered and costs."""
    summary, options = contents.table("summary"), contents.manifest.options
    header = ["Providers recruited", "Private visits covered"]
    caption = "Providers are the most at any time, and visits those of the last year."
    priced = "extra_cost" in set(summary["measure"])
    has_spending = "extra_spending_per_year" in set(summary["measure"])
    if priced:
        if has_spending:
            header.append("Extra spending a year")
        header += ["Extra cost", "Cost per DALY averted"]
        caption += (
            " Spending is the programme's own, and cost is everyone's."
            f" Costs and DALYs are those of {options['start']}–{options['end']}, against the baseline."
            f" A scenario is dominated if another averts as much for no more.{_caveat(contents)}"
        )
        if all(summary["low"] == summary["high"]):
            caption += " For an interval, add --posterior."

    def cells(point: pd.DataFrame) -> dict[str, list[str]]:
        found = point.set_index(["scenario", "measure"])
        currency = contents.setting["costs.currency"] if priced else ""
        money = value_for_money(point, currency) if priced else {}
        rows = {}
        for name in (scenario.name for scenario in contents.scenarios[1:]):
            row = [
                quote(found.loc[name, "providers_recruited"]).figure,
                percent(100 * figure_of(found.loc[name, "visits_covered"])),
            ]
            if has_spending:
                row.append(str(quote(found.loc[name, "extra_spending_per_year"], currency)))
            rows[name] = row + money.get(name, [])
        return rows

    return Columns(header, cells, caption)


def _charts(tables: dict[str, pd.DataFrame], currency: str) -> Iterator[Chart]:
    from tbabm.results.report import style

    colours, money = style.colours(tables), style.escape(currency)
    plane = style.figure("DALYs averted", f"Extra cost, {money}")
    for i, (name, table) in list(enumerate(tables.items()))[1:]:
        plane.add_scatter(
            x=table["dalys_averted"].tolist()[:1000], y=table["extra_cost"].tolist()[:1000], mode="markers",
            name=style.escape(name), showlegend=True, opacity=0.75,
            marker={"color": colours[name], "symbol": style.symbol(i), "size": 8 if len(table) < 50 else 4},
        )  # fmt: skip
    plane.update_xaxes(rangemode="tozero").update_yaxes(rangemode="tozero")
    yield Chart(
        "plane",
        "Cost-effectiveness plane",
        plane,
        "Each point is a replicate. Lower and further right is better.",
    )

    ratios = np.concatenate([table["cost_per_daly_averted"] for table in list(tables.values())[1:]])
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    shares = acceptability(
        tables, np.linspace(0, 2 * np.percentile(ratios, 90) if len(ratios) else 1000, 201)
    )
    curve = style.figure(f"Value of a DALY averted, {money}", "Chance of being the best buy, %")
    for name, column in shares.items():
        curve.add_scatter(
            x=shares.index.tolist(), y=(100 * column).tolist(), mode="lines", name=style.escape(name),
            line={"color": colours[name], "dash": "dash" if name == "baseline" else "solid"},
        )  # fmt: skip
    caption = (
        "The share of replicates in which each choice, doing nothing included, has the highest net "
        "benefit. Equal choices share it."
    )
    yield Chart("acceptability", "Acceptability", curve, caption)


def sections(contents: Contents) -> Iterator[Section]:
    """Yield the report's section on costs, unless the run is a sweep or has no costs."""
    summary = contents.table("summary")
    if "point" in summary or "extra_cost" not in set(summary["measure"]):
        return
    found = summary.set_index(["scenario", "measure"])
    currency = contents.setting["costs.currency"]
    labels = [
        "Extra cost", "DALYs averted", "Cost per case averted", "Cost per death averted",
        "Cost per DALY averted",
    ]  # fmt: skip
    names = [scenario.name for scenario in contents.scenarios[1:]]
    rows = [
        [name, label, str(quote(found.loc[name, measure], currency))]
        for name in names
        for label, measure in zip(
            labels, ["extra_cost", "dalys_averted", *RATIOS.values()], strict=True
        )
    ]
    caption = (
        "Against the baseline. A negative cost is a saving, and ∞ means that nothing is gained."
    )
    table = Table(
        ["Scenario", "Measure", f"{average_in(summary).capitalize()} (95% range)"],
        rows,
        caption + _caveat(contents),
        words=2,
    )
    tables = compare_programmes(pd.concat([contents.table("yearly"), contents.table("programme")]))
    yield Section("Costs", [table, *_charts(tables, currency)])

"""A sweep's table and its response curves."""

from collections.abc import Callable, Iterator

import pandas as pd

from tbabm.models.city.costs import page as costs
from tbabm.results.contents import Contents
from tbabm.results.measures import MEANINGS
from tbabm.results.report.blocks import Chart, Table, number, percent, with_range

MDR_CUT = "infectious_dr_prevalence_cut_pct"


def _word(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _responses(contents: Contents) -> dict[str, str]:
    """The measures that a sweep is judged by, with their labels."""
    if MDR_CUT in set(contents.table("summary")["measure"]):
        return {
            MDR_CUT: "Infectious MDR TB cut in ten years",
            "tb_deaths_averted_pct": "TB deaths averted",
        }
    if contents.scenarios[1:]:
        return {"cases_averted_pct": "Cases averted", "tb_deaths_averted_pct": "TB deaths averted"}
    return {m: f"{MEANINGS[m].label}, {MEANINGS[m].unit}" for m in ("incidence", "tb_mortality")}


def _per_point(
    contents: Contents, cells: Callable[[pd.DataFrame], dict[str, list[str]]]
) -> list[list[str]]:
    """A row for each scenario and point. `cells` is given one point's summary."""
    keys, names = contents.manifest.options["sweep"], [s.name for s in contents.scenarios]
    rows = [
        [name, *(_word(point[key].iloc[0]) for key in keys), *found]
        for _, point in contents.table("summary").groupby("point")
        for name, found in cells(point).items()
    ]
    return sorted(rows, key=lambda row: names.index(row[0]))


def sweep_tables(contents: Contents, caption: str) -> Iterator[Table]:
    keys, responses = list(contents.manifest.options["sweep"]), _responses(contents)
    summary, names = contents.table("summary"), [s.name for s in contents.scenarios]
    show, names = (percent, names[1:]) if names[1:] else (number, names)
    counts = {m.removesuffix("_pct"): "Number" for m in responses if m.endswith("_averted_pct")}

    def impact(point: pd.DataFrame) -> dict[str, list[str]]:
        found = point.set_index(["scenario", "measure"])[["value", "low", "high"]]
        return {name: [cell(found, name, measure) for measure in columns] for name in names}

    def cell(found: pd.DataFrame, name: str, measure: str) -> str:
        if measure in counts:
            return number(found.at[(name, measure), "value"])
        return with_range(*found.loc[name, measure], show)  # type: ignore[call-arg]

    columns = [c for m in responses for c in (m, *counts.keys() & {m.removesuffix("_pct")})]
    header = [(responses | counts)[measure] for measure in columns]
    yield Table(["Scenario", *keys, *header], _per_point(contents, impact), caption, 1 + len(keys))
    if "programme" not in contents.tables or not contents.scenarios[1:]:
        return
    priced = "extra_cost" in set(summary["measure"])

    def programme(point: pd.DataFrame) -> dict[str, list[str]]:
        medians = point.set_index(["scenario", "measure"])["value"]
        money = costs.value_for_money(point) if priced else {}
        return {
            name: [
                f"{medians[name, 'providers_recruited']:,.0f}",
                percent(100 * medians[name, "visits_covered"]),
                *money.get(name, ()),
            ]
            for name in names
        }

    header = ["Scenario", *keys, "Recruited", "Visits covered", *costs.COST_HEADER * priced]
    caption = costs.cost_caption(contents).strip() if priced else ""
    yield Table(header, _per_point(contents, programme), caption, 1 + len(keys))


def _lines(rows: pd.DataFrame, others: list[str]) -> dict[str, pd.DataFrame]:
    """One line for each scenario and each value of the other swept keys."""
    return {
        ", ".join([name, *(f"{k} {_word(v)}" for k, v in zip(others, values, strict=True))]): group
        for (name, *values), group in rows.groupby(["scenario", *others], sort=False)
    }


def response_charts(contents: Contents, band: str) -> Iterator[Chart]:
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band
    from tbabm.results.report.forest import forest

    key, *others = contents.manifest.options["sweep"]
    summary = contents.table("summary")
    for measure, label in _responses(contents).items():
        unit = f"{label}, %" if measure.endswith("_pct") else label
        lines = {
            n: t.set_index(key)
            for n, t in _lines(summary[summary["measure"] == measure], others).items()
        }
        if pd.api.types.is_numeric_dtype(summary[key]):
            figure = style.figure(style.plain(key), unit)
            for i, (name, colour) in enumerate((n, style.colours(lines)[n]) for n in lines):
                add_band(figure, lines[name].sort_index(), name, colour, i)
            figure.update_yaxes(rangemode="tozero")
        else:
            figure = forest(lines, unit)
        yield Chart(f"response-{measure}", f"{label.partition(',')[0]} by {key}", figure, band)

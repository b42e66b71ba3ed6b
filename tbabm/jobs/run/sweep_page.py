"""A sweep's table and its response curves."""

from collections.abc import Iterator

import pandas as pd

from tbabm.engines.model import model_of
from tbabm.results.contents import Contents
from tbabm.results.measures import MEANINGS
from tbabm.results.report.blocks import Chart, Columns, Table
from tbabm.results.report.quote import quote, quoted_values


def _format_value(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def standard_error(row: pd.Series) -> str:
    """Format the standard error of a percent, in points. It is empty if there is none."""
    return f"± {row.mc_error:.{2 if row.mc_error < 0.95 else 1}f}" if row.mc_error > 0 else ""


def _responses(contents: Contents) -> dict[str, str]:
    """The measures that a sweep is judged by, with their labels."""
    if contents.scenarios[1:]:
        return model_of(contents.setting).RESPONSES
    return {m: f"{MEANINGS[m].label}, {MEANINGS[m].unit}" for m in ("incidence", "tb_mortality")}


def by_scenario(contents: Contents, columns: Columns) -> Table:
    """Build a table with a row for each scenario, at each point if there is a sweep."""
    keys, summary = list(contents.manifest.options.get("sweep", ())), contents.table("summary")
    rows = [
        [name, *(_format_value(point[key].iloc[0]) for key in keys), *found]
        for _, point in (summary.groupby("point") if keys else [(0, summary)])
        for name, found in columns.cells(point).items()
    ]
    rows.sort(key=lambda row: [s.name for s in contents.scenarios].index(row[0]))
    return Table(["Scenario", *keys, *columns.header], rows, columns.caption, 1 + len(keys))


def sweep_table(contents: Contents, caption: str) -> Table:
    responses, names = _responses(contents), [s.name for s in contents.scenarios]
    names = names[1:] or names
    counts = {m.removesuffix("_pct"): "Number" for m in responses if m.endswith("_averted_pct")}
    measures = [c for m in responses for c in (m, *counts.keys() & {m.removesuffix("_pct")})]

    if "precision" in contents.manifest.options:
        counts["cases_averted_pct_mean"] = "Error of cases averted"
        measures.append("cases_averted_pct_mean")
        caption += " Error is the standard error of the mean percent, in points."

    def cell(row: pd.Series, measure: str) -> str:
        if measure.endswith("_mean"):
            return standard_error(row)
        return quote(row).figure if measure in counts else str(quote(row))

    def cells(point: pd.DataFrame) -> dict[str, list[str]]:
        found = point.set_index(["scenario", "measure"])
        return {name: [cell(found.loc[name, m], m) for m in measures] for name in names}

    return by_scenario(
        contents, Columns([(responses | counts)[m] for m in measures], cells, caption)
    )


def _lines(rows: pd.DataFrame, others: list[str]) -> dict[str, pd.DataFrame]:
    """One line for each scenario and each value of the other swept keys."""
    return {
        ", ".join(
            [name, *(f"{k} {_format_value(v)}" for k, v in zip(others, values, strict=True))]
        ): group
        for (name, *values), group in rows.groupby(["scenario", *others], sort=False)
    }


def response_charts(contents: Contents, band: str) -> Iterator[Chart]:
    """Chart each response against the first swept key. `band` is the caption."""
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band
    from tbabm.results.report.forest import forest

    key, *others = contents.manifest.options["sweep"]
    summary = quoted_values(contents.table("summary"))
    for measure, label in _responses(contents).items():
        unit = f"{label}, %" if measure.endswith("_pct") else label
        lines = {
            n: t.set_index(key)
            for n, t in _lines(summary[summary["measure"] == measure], others).items()
        }
        if pd.api.types.is_numeric_dtype(summary[key]):
            figure = style.figure(style.escape(key), unit)
            for i, (name, colour) in enumerate((n, style.colours(lines)[n]) for n in lines):
                add_band(figure, lines[name].sort_index(), name, colour, i)
            figure.update_yaxes(rangemode="tozero")
        else:
            figure = forest(lines, unit)
        yield Chart(f"response-{measure}", f"{label.partition(',')[0]} by {key}", figure, band)

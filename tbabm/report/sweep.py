"""A sweep's table and its response curves."""

from collections.abc import Iterator

import pandas as pd

from tbabm.report.blocks import Chart, Table, number, percent, with_range
from tbabm.report.contents import Contents
from tbabm.results.measures import MEANINGS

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


def sweep_table(contents: Contents, caption: str) -> Table:
    keys, responses = list(contents.manifest.options["sweep"]), _responses(contents)
    summary = contents.table("summary")
    recruits = summary[summary["measure"] == "providers_recruited"]["value"].any()
    extras = (
        {"providers_recruited": "Recruited", "visits_covered": "Visits covered"} if recruits else {}
    )
    medians = summary.set_index(["scenario", "point", "measure"])["value"].to_dict()
    rows = []
    for place, group in summary[summary["measure"].isin(responses)].groupby(
        ["scenario", "point"], sort=False
    ):
        first, found = group.iloc[0], group.set_index("measure").loc[list(responses)]
        show = percent if contents.scenarios[1:] else number
        cells = [with_range(r.value, r.low, r.high, show) for r in found.itertuples()]
        if extras:
            recruited, covered = (medians[(*place, name)] for name in extras)
            cells += [f"{recruited:,.0f}", percent(100 * covered)]
        rows.append([first["scenario"], *(_word(first[key]) for key in keys), *cells])
    return Table(
        ["Scenario", *keys, *responses.values(), *extras.values()],
        rows,
        caption,
        words=1 + len(keys),
    )


def _lines(rows: pd.DataFrame, others: list[str]) -> dict[str, pd.DataFrame]:
    """One line for each scenario and each value of the other swept keys."""
    return {
        ", ".join([name, *(f"{k} {_word(v)}" for k, v in zip(others, values, strict=True))]): group
        for (name, *values), group in rows.groupby(["scenario", *others], sort=False)
    }


def response_charts(contents: Contents, band: str) -> Iterator[Chart]:
    from tbabm.report import style
    from tbabm.report.curves import add_band
    from tbabm.report.forest import forest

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

"""The report of `tbabm sensitivity`."""

from collections.abc import Iterator

import pandas as pd

from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Answer, Chart, Section, Table
from tbabm.results.report.page import Page


def _table(rows: pd.DataFrame, caption: str = "") -> Table:
    cells = [
        [r.parameter, f"{r.prcc:+.2f}", f"{r.low:+.2f} to {r.high:+.2f}"] for r in rows.itertuples()
    ]
    return Table(["Parameter", "PRCC", "95% interval"], cells, caption)


def answer(contents: Contents) -> Answer:
    table, options = contents.table("prcc"), contents.manifest.options
    title = f"What drives {options['measure']} under '{contents.scenarios[-1].name}' in {contents.setting.name}"
    if table.empty:
        return Answer(title, [], [])
    top = table.iloc[0]
    sentence = (
        f"The strongest driver is {top.parameter}: the higher it is, the "
        f"{'higher' if top.prcc > 0 else 'lower'} the result, other things equal."
    )
    caption = (
        f"Partial rank correlations over {len(options['calibration']['rows']):,} parameter sets, from the "
        f"equations for {options['start']}–{options['end']}. The strongest of {len(table)} are shown."
    )
    return Answer(title, [sentence], [_table(table.head(10), caption)])


def sections(contents: Contents) -> Iterator[Section]:
    from tbabm.results.report import style

    top = contents.table("prcc").head(15)
    figure = style.figure("Partial rank correlation", height=90 + 28 * len(top))
    figure.add_bar(
        x=top["prcc"].tolist(), y=[style.escape(key.removeprefix("providers.")) for key in top["parameter"]],
        orientation="h", marker_color=[style.COLOURS[x < 0] for x in top["prcc"]],
        error_x={"array": (top["high"] - top["prcc"]).tolist(), "arrayminus": (top["prcc"] - top["low"]).tolist()},
    )  # fmt: skip
    figure.update_yaxes(autorange="reversed").update_xaxes(range=[-1, 1])
    caption = "Bars to the right raise the result, and bars to the left lower it. Whiskers are 95% intervals."
    yield Section(
        "The strongest drivers", [Chart("tornado", "Tornado plot", figure, caption, True)]
    )
    yield Section("Every parameter", [_table(contents.table("prcc"))], folded=True)


PAGE = Page(answer, sections)

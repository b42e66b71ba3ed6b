"""The report of `tbabm trials`."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tbabm.errors import in_a_list
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import UNDEFINED, Answer, Chart, Section, Table, number, with_range
from tbabm.results.report.page import Page

_TICKS = [0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100]


def _verdict(row: Any) -> str:
    return UNDEFINED if math.isnan(row.predicted) else "agrees" if row.agrees else "miss"


def answer(contents: Contents) -> Answer:
    table, name = contents.table("trials"), contents.setting.name
    judged = table.dropna(subset="predicted")
    count = f"The model agrees with {judged['agrees'].sum()} of {len(judged)} observed figures."
    if missed := judged.loc[~judged["agrees"], "trial"].unique().tolist():
        count += f" It misses in {in_a_list(missed)}."
    sentences = [
        count,
        f"None of the bundled trials was run in an Indian city. '{name}' is used as it is, with "
        "nothing fitted to a trial, so a miss may come from the model or from the place.",
    ]
    if contents.manifest.options["posterior"] == "none":
        sentences.append(
            "There is no calibration, so the predictions leave out the uncertainty of the "
            "parameters and of the protocols, and agreement is harder to reach."
        )
    rows = [
        [
            r.trial, r.outcome, with_range(r.observed, r.observed_low, r.observed_high, "{:,g}".format),
            with_range(r.predicted, r.low, r.high), _verdict(r),
        ]
        for r in table.itertuples()
    ]  # fmt: skip
    caption = (
        "Ranges are 95% intervals. A figure agrees where the difference of the logarithms is within "
        "1.96 of its standard error, which combines both intervals. An observed figure with no "
        "interval is taken as exact."
    )
    header = ["Trial", "Outcome", "Observed", "Predicted", "Result"]
    return Answer(f"Published trials, run on {name}", sentences, [Table(header, rows, caption, 2)])


def _forest(table: pd.DataFrame) -> Chart:
    """Outcomes have different units, so each row is divided by its observed value."""
    from tbabm.results.report.forest import forest

    labels = [f"{r.trial}, {_verdict(r)}: {r.outcome}" for r in table.itertuples()]
    columns = {
        "Observed": ["observed", "observed_low", "observed_high"],
        "Predicted": ["predicted", "low", "high"],
    }
    series = {
        name: pd.DataFrame(
            table[keys].div(table["observed"], axis=0).to_numpy(), labels, ["value", "low", "high"]
        )
        for name, keys in columns.items()
    }
    figure = forest(series, "Relative to the observed value")
    wrapped = ["<br>".join(textwrap.wrap(text, 48)) for text in figure.layout.yaxis.ticktext]
    figure.update_yaxes(ticktext=wrapped).update_layout(height=130 + 48 * len(table))
    figure.update_xaxes(type="log", tickvals=_TICKS, ticktext=[f"{tick:g}" for tick in _TICKS])
    caption = (
        "Each row is divided by its observed value, on a log scale. A prediction to the right of 1 "
        "is too high. Whiskers are 95% intervals."
    )
    return Chart("forest", "Predicted and observed", figure, caption, wide=True, roomy=True)


def sections(contents: Contents) -> Iterator[Section]:
    yield Section("Forest plot", [_forest(contents.table("trials"))])
    keys = ("name", "description", "place", "source", "notes")
    about = [[trial[key] for key in keys] for trial in contents.manifest.options["names"]]
    yield Section("The trials", [Table([key.title() for key in keys], about, words=len(keys))])
    rows = [
        [r.trial, r.outcome, r.engine, str(r.draws), number(r.posterior_sd, 2), number(r.noise_sd, 2)]
        for r in contents.table("errors").round(4).itertuples()
    ]  # fmt: skip
    caption = (
        "Standard deviations of one draw's logarithm. The noise of following a finite number of "
        "contacts is taken out of the interval, except for its effect on the mean."
    )
    header = ["Trial", "Outcome", "Engine", "Runs", "From parameters", "From noise"]
    yield Section("Sources of error", [Table(header, rows, caption, words=3)], folded=True)


PAGE = Page(answer, sections)

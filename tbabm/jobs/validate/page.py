"""The report of `tbabm validate`."""

import math
from collections.abc import Iterator

from tbabm.inputs.provider_words import type_in_words
from tbabm.methods.validation import as_surveyed
from tbabm.models.city.setting import city_setting
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Answer, Chart, Section, Table
from tbabm.results.report.page import Page


def _format(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.4g}"


def _range(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"{_format(low)} to {_format(high)}"


def _measure_in_words(measure: str) -> str:
    """Name a check, as in "chemists: next provider: qualified doctors"."""
    parts = measure.removeprefix("providers.").split(".")
    return ": ".join(type_in_words(part).replace("_", " ") for part in parts)


def answer(contents: Contents) -> Answer:
    checks = contents.table("checks")
    counts = checks["result"].value_counts()
    failed, passed = counts.get("fail", 0), counts.get("pass", 0)
    verdict = (
        f"{failed} of {failed + passed} checks fail." if failed else f"All {passed} checks pass."
    )
    if unknown := counts.get("not estimable", 0):
        verdict += f" {unknown} more cannot be made, as nothing was seen to judge by."
    sentences, setting = [verdict], city_setting(contents.setting)
    if as_surveyed(setting) is not setting:
        sentences.append(
            "The simulated survey follows the provider table as it is written, with no pauses, "
            "public preference or history. Only the checks against the equations take those in."
        )
    rows = [
        [
            row.result.upper() if row.result == "fail" else row.result,
            row.against.replace("ODE", "equations"), _measure_in_words(row.measure), _format(row.expected),
            _format(row.estimate), _range(row.low, row.high),
            _range(row.published_low, row.published_high),
        ]
        for row in checks.sort_values("result", key=lambda r: r != "fail", kind="stable").itertuples()
    ]  # fmt: skip
    header = [
        "Result", "Against", "Measure", "Expected", "Simulated", "Sampling error", "Published",
    ]  # fmt: skip
    caption = (
        f"From {contents.manifest.options['patients']:,} simulated patients. A check passes when "
        "the expected value is within sampling error, widened so that a sound engine fails any of "
        "them 1 time in 100. The published interval is only shown."
    )
    return Answer(
        f"Validation of {contents.setting.name}", sentences, [Table(header, rows, caption, 3)]
    )


def sections(contents: Contents) -> Iterator[Section]:
    from tbabm.results.report import style
    from tbabm.results.report.forest import table_charts

    checks = contents.table("checks")
    cells = checks[checks["measure"].str.startswith("providers.")]
    parts = [key.split(".") for key in cells["measure"]]
    cells = cells.assign(
        parameter=[p[2] for p in parts],
        label=[" → ".join(map(type_in_words, p[1::2])) for p in parts],
    )
    series = {
        "Table": cells.assign(
            value=cells["expected"], low=cells["published_low"], high=cells["published_high"]
        ),
        "Simulated": cells.assign(value=cells["estimate"]),
    }
    caption = "The table with its own interval, and the fit to simulated patients with its error."
    yield Section("The table, recovered", list(table_charts(series, caption)))

    delays = contents.table("delays")
    figure = style.figure("Days since the first visit", "Patients diagnosed, %")
    for i, name in enumerate(delays.columns[1:]):
        figure.add_scatter(
            x=delays["days"].tolist(), y=(100 * delays[name]).tolist(), name=name.capitalize(),
            mode="lines", line={"color": style.COLOURS[1 - i], "shape": "hv" if i else "linear"},
            showlegend=True,
        )  # fmt: skip
    caption = "Kaplan–Meier curves."
    if "observed" not in delays:
        caption += " Give --survey to see the observed one."
    yield Section("Delays", [Chart("delays", "Time to a correct diagnosis", figure, caption, True)])


PAGE = Page(answer, sections)

"""The report of `tbabm backtest`."""

import copy
from collections.abc import Iterator

import pandas as pd

from tbabm.engines.model import meanings
from tbabm.errors import in_a_list
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.notifications.errors import PRIVATE, PUBLIC, TOTAL
from tbabm.models.city.words import parameter_in_words
from tbabm.results.contents import Contents
from tbabm.results.report import assumptions
from tbabm.results.report.blocks import Answer, Chart, Section, Table, number, percent, with_range
from tbabm.results.report.page import Page
from tbabm.study.brief.trust import describe_record
from tbabm.workbook.earlier import as_of

_SECTORS = {TOTAL: "All", PUBLIC: "Public", PRIVATE: "Private"}
_NATIONAL = (
    "The priors and the borrowed targets rest on India's national figures up to 2024, so the test "
    "is blind to this place's later years, but not to the nation's."
)


def _span(years: pd.Series) -> str:
    return "–".join(map(str, sorted({years.min(), years.max()})))


def _undated(setting: Setting) -> list[str]:
    """Say which of the place's own figures have no year, and so are in the fit."""
    groups = ("history.events.", "treatment.", "care.", "disease.", "transmission.")
    own = [
        parameter_in_words(key)
        for key, note in setting.notes.items()
        if key.startswith(groups) and note.source.startswith(FROM_WORKBOOK)
    ]
    if any(k.startswith("providers.") and setting.is_own(k) for k in setting.notes):
        own.append("how patients move between providers")
    if not own:
        return []
    return [
        f"These figures of yours have no year, so the fit has them: {in_a_list(list(dict.fromkeys(own)))}."
    ]


def answer(contents: Contents) -> Answer:
    table, until = contents.table("forecast"), contents.manifest.options["until"]
    whole, model = table[table["measure"] == TOTAL], contents.table("model")
    fitted = model.dropna().query(f"year <= {until}")["year"]
    error, naive = (
        100 * (whole[name] / whole["observed"] - 1).abs().mean()
        for name in ("predicted", "last_value")
    )
    inside = whole["observed"].between(whole["low"], whole["high"])
    sentences = [
        f"Fitted to {_span(fitted)}, the model misses the notifications of {_span(whole['year'])} by "
        f"{percent(error)} on average. Assuming no change misses by {percent(naive)}.",
        f"The 95% interval holds the reported figure in {inside.sum()} of {len(whole)} "
        f"year{'s' * (len(whole) > 1)}. One place is a small test. {describe_record()}",
        _NATIONAL,
        *_undated(contents.setting),
    ]
    rows = [
        [
            str(r.year), _SECTORS[r.measure], number(r.observed),
            with_range(r.predicted, r.low, r.high),
            f"{r.predicted / r.observed - 1:+.1%}" + ", outside" * (not r.low <= r.observed <= r.high),
            number(r.last_value),
        ]
        for r in table.itertuples()
    ]  # fmt: skip
    header = ["Year", "Sector", "Reported", "Forecast", "Error", "No change"]
    caption = "Notifications per 100,000. In brackets is the 95% interval for the reported figure."
    return Answer(
        f"A forecast for {contents.setting.name}, from {fitted.max()}",
        sentences,
        [Table(header, rows, caption, words=2)],
    )


def _chart(contents: Contents, measure: str) -> Chart:
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band

    model, forecast = (
        contents.table(name).query(f"measure == '{measure}'").set_index("year")
        for name in ("model", "forecast")
    )
    until = contents.manifest.options["until"]
    figure, past = style.figure("Year", "Per 100,000"), model.loc[:until]
    add_band(figure, past.rename(columns={"model": "value"}), "Fit", style.COLOURS[0])
    figure.update_traces(mode="lines", selector={"mode": "lines+markers"})
    if len(forecast):
        whiskers = {"array": (forecast["high"] - forecast["predicted"]).tolist(), "width": 5}
        whiskers["arrayminus"] = (forecast["predicted"] - forecast["low"]).tolist()
        figure.add_scatter(
            x=forecast.index.tolist(), y=forecast["predicted"].tolist(), name="Forecast",
            mode="lines+markers", line={"color": style.COLOURS[1]}, error_y=whiskers,
        )  # fmt: skip
        figure.add_scatter(
            x=forecast.index.tolist(), y=forecast["last_value"].tolist(), name="No change",
            mode="lines+markers", line={"color": "#777777", "dash": "dot"},
            marker={"symbol": "line-ew-open", "size": 12},
        )  # fmt: skip
    for name, rows, symbol in (("Fitted", past, "circle"), ("Held out", forecast, "circle-open")):
        seen = rows["observed"].dropna()
        figure.add_scatter(
            x=seen.index.tolist(), y=seen.tolist(), name=f"Reported: {name.lower()}", mode="markers",
            marker={"color": "#000000", "size": 9, "symbol": symbol, "line": {"width": 2}},
        )  # fmt: skip
    figure.add_vline(until + 0.5, line={"color": "#999999", "dash": "dash", "width": 1})
    figure.update_xaxes(tickformat="d", dtick=1).update_yaxes(
        rangemode="tozero", hoverformat=".4~g"
    )
    caption = (
        "The calibration saw only the years left of the dashed line. Ranges are 95% intervals."
    )
    label = meanings(contents.setting)[measure].label
    return Chart(measure, label, figure, caption, wide=measure == TOTAL)


def sections(contents: Contents) -> Iterator[Section]:
    given = set(contents.table("model").dropna()["measure"])
    yield Section(
        "Years fitted, and years held out", [_chart(contents, m) for m in _SECTORS if m in given]
    )


class _BacktestPage(Page):
    def sections(self, contents: Contents) -> list[Section]:
        """The assumptions listed are those of the fit. The manifest has the later years too."""
        seen = copy.copy(contents)
        seen.setting = as_of(contents.setting, contents.manifest.options["until"])
        seen.__dict__.pop("parameters", None)
        return [*self.own_sections(contents), *assumptions.sections(seen)]


PAGE = _BacktestPage(answer, sections)

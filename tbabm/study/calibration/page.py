"""The report of `tbabm calibrate`."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tbabm.engines.model import meanings
from tbabm.errors import in_a_list
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Answer, Chart, Section, Table, number, percent, with_range
from tbabm.results.report.page import Page


def _prior(row: Any) -> str:
    ends = f"{row.prior_low:.4g} to {row.prior_high:.4g}"
    if getattr(row, "prior", "uniform") == "uniform":  # older results have no such column
        return f"uniform, {ends}"
    return f"centred on {row.prior_median:.4g}, {ends}"


def _parameters(diagnostics: pd.DataFrame, caption: str = "") -> Table:
    chained = "r_hat" in diagnostics
    rows = [
        [
            row.parameter, with_range(row.median, row.low, row.high),
            _prior(row),
            *((f"{row.r_hat:.3f}", f"{row.ess_bulk:,.0f}") if chained else ()),
        ]
        for row in diagnostics.itertuples()
    ]  # fmt: skip
    header = ["Parameter", "Fitted", "Prior"]
    if chained:
        header += ["R-hat", "ESS"]
    return Table(header, rows, caption)


def _main_parameters(contents: Contents) -> pd.DataFrame:
    """Select the parameters that are always fitted, or else those that the targets narrow most."""
    table = contents.table("diagnostics")
    if contents.setting.ALWAYS_FITTED:
        return table.head(3)
    return table.loc[
        ((table["high"] - table["low"]) / (table["prior_high"] - table["prior_low"]))
        .nsmallest(4)
        .index
    ]


def _households(facts: pd.Series) -> str:
    def shown(name: str, scale: int = 1) -> str:
        value, error = (scale * facts[f"households_{name}{part}"] for part in ("", "_error"))
        return f"{value:.2f} (standard error {error:.2f})"

    return (
        f"Among the agents, a notified patient lives with {shown('contacts')} other people. In 100 "
        f"of those, {shown('excess_sick', 100)} more have untreated TB than among people like "
        f"them, and {shown('excess_incubating', 100)} more are incubating it. The equations use these "
        "figures for household care."
    )


def answer(contents: Contents) -> Answer:
    facts = contents.table("summary").set_index("measure")["value"]
    sentences, tables = [], []
    if "posterior" in contents.tables:
        diagnostics, targets = contents.table("diagnostics"), contents.table("targets")
        if "stages" in facts:  # only an earlier release's results have it
            verdict = f"has {facts['distinct_draws']:,.0f} distinct parameter sets after {facts['stages']:.0f} resamplings"
        else:
            verdict = "has converged" if diagnostics["converged"].all() else "HAS NOT CONVERGED"
        missed = [
            f"{t.measure.replace('_', ' ')} in {t.year}"
            for t in targets.itertuples()
            if not t.fitted
        ]
        sentences.append(
            f"The model of {contents.setting.name} meets {targets['fitted'].sum()} of {len(targets)} targets"
            + (
                f": it cannot match {in_a_list(missed)}."
                if missed
                else ", so it fits all the figures that it was given."
            )
        )
        step = "ask it a question: give this folder to tbabm run or tbabm plan, with --posterior"
        step = "check the figures that it misses, and their years" if missed else step
        step = "calibrate again with more --draws" if "NOT" in verdict else step
        sentences += [f"The fit {verdict}.", f"Next, {step}."]
        rows = [
            [
                f"{meanings(contents.setting)[t.measure].label}, {t.year}", "fitted" if t.fitted else "NOT FITTED",
                with_range(t.median, t.low, t.high), with_range(t.model_median, t.model_low, t.model_high),
            ]
            for t in targets.itertuples()
        ]  # fmt: skip
        observed = list(contents.setting.targets.values())
        origins = {(t.borrowed_from, t.source): None for t in observed if t.borrowed_from}
        for row, target in zip(rows, observed, strict=True):
            if target.borrowed_from:
                row[0] += " (borrowed)"
        credit = " ".join(
            f"Borrowed from {who}: {why or 'no source given'}." for who, why in origins
        )
        heading = "Borrowed" if all(t.borrowed_from for t in observed) else "Observed"
        caption = f"Medians and 95% credible intervals. diagnostics.csv has all {len(diagnostics)} parameters."
        caption += f" Of {facts['solves']:,.0f} solves, {facts['failed_solves']:,.0f} failed."
        if "pareto_k" in facts:
            caption += f" The importance weights are {facts['efficiency']:.0%} efficient,"
            caption += f" with a Pareto k of {facts['pareto_k']:.2f}."
        tables = [
            Table(["Target", "", heading, "Model"], rows, credit, words=2),
            _parameters(_main_parameters(contents), caption),
        ]
    if "contact_factor" in facts:
        gap = 100 * (facts["uncoupled_incidence_ratio"] - 1)
        sentences.append(
            f"Left alone, the agents' incidence is {percent(abs(gap))} {'below' if gap < 0 else 'above'} "
            f"that of the equations. A contact factor of {facts['contact_factor']:.4f} "
            f"(standard error {number(facts['contact_factor_error'], 2)}) restores it."
        )
    if "households_contacts" in facts:
        sentences.append(_households(facts))
    if "posterior" not in contents.tables:
        sentences.append("Next, run the setting.toml in this folder.")
    return Answer(f"Calibration of {contents.setting.name}", sentences, tables)


def _charts(contents: Contents) -> Iterator[Chart]:
    from tbabm.results.report import style
    from tbabm.results.report.forest import forest

    targets = contents.table("targets")
    marks = [" (borrowed)" if t.borrowed_from else "" for t in contents.setting.targets.values()]
    labels = targets["measure"].map(lambda measure: meanings(contents.setting)[measure].label)
    targets = targets.set_index(labels + ", " + targets["year"].astype(str) + marks)
    series = {
        name: targets[[f"{p}median", f"{p}low", f"{p}high"]]
        .div(targets["median"], axis=0)
        .set_axis(["value", "low", "high"], axis=1)
        for name, p in (("Observed", ""), ("Model", "model_"))
    }
    figure = forest(series, "Relative to the observed value")
    yield Chart("targets", "Fit to the targets", figure, "Medians and 95% intervals.", wide=True)

    posterior = contents.table("posterior")
    units = {p.key: p.unit for p in contents.parameters}
    for i, key in enumerate(_main_parameters(contents)["parameter"]):
        axis = units[key].capitalize()
        figure = style.figure(axis, "Share of parameter sets, %", height=260)
        figure.add_histogram(
            x=posterior[key].tolist(), histnorm="percent", nbinsx=30, marker_color=style.COLOURS[0]
        )
        yield Chart(f"posterior-{i}", key, figure, "The values that fit.")
        if posterior["chain"].nunique() == 1:
            continue
        figure = style.figure("Draw", axis, height=260)
        for chain, draws in posterior.groupby("chain"):
            shown = draws.iloc[:: math.ceil(len(draws) / 250)]
            figure.add_scatter(
                x=shown["draw"].tolist(), y=shown[key].tolist(), mode="lines", name=f"Chain {chain}",
                line={"width": 0.7, "color": style.colour(chain)}, showlegend=False,
            )  # fmt: skip
        yield Chart(
            f"chains-{i}",
            f"{key}, by chain",
            figure,
            "Chains that have mixed lie on top of each other.",
        )


def sections(contents: Contents) -> Iterator[Section]:
    if "posterior" in contents.tables:
        yield Section("The fit", list(_charts(contents)))
        yield Section(
            "Every fitted parameter", [_parameters(contents.table("diagnostics"))], folded=True
        )


PAGE = Page(answer, sections)

"""The report of `tbabm fit`."""

import math
from collections.abc import Iterator

import pandas as pd

from tbabm.inputs.provider_words import type_in_words
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Answer, Section, Table, capital, number
from tbabm.results.report.page import Page

_ROWS = {
    "first_visit": "First visit",
    "accuracy": "Accuracy",
    "diagnosis_rate_per_day": "Diagnoses a day",
    "dropout_rate_per_day": "Dropouts a day",
    "leaving_share": "Visits that end in leaving",
}


def _cell(row: pd.Series, borrowed: dict[str, float]) -> str:
    if (key := f"providers.{row.provider}.{row.parameter}") in borrowed:
        return f"{number(borrowed[key])} (borrowed)"
    if math.isnan(row.estimate):
        return "not estimable"
    value, low, high = map(number, (row.estimate, row.low, row.high))
    return value if math.isnan(row.low) else f"{value} ({low}, {high})"


def _where_they_leave(cells: pd.DataFrame) -> Iterator[str]:
    """Name the type of provider from which most patients leave after a first visit."""
    shares = cells.pivot_table(index="provider", columns="parameter", values="estimate")
    if {"first_visit", "leaving_share"} <= set(shares) and (
        lost := shares["first_visit"] * shares["leaving_share"]
    ).any():
        worst = shares.loc[lost.idxmax()]
        yield (
            f"Most is lost with {type_in_words(str(worst.name))}: {100 * worst['first_visit']:.0f}% of "
            f"patients go there first, and {100 * worst['leaving_share']:.0f}% of visits there end with no diagnosis."
        )


def answer(contents: Contents) -> Answer:
    estimates = contents.table("estimates")
    facts = contents.table("summary").set_index("measure")["value"]
    borrowed = {}
    if facts.get("borrowed_cells"):
        borrowed = contents.table("borrowed").set_index("key")["value"].to_dict()
    pooled = estimates["provider"].isna()
    overall = {row.parameter: _cell(row, {}) for _, row in estimates[pooled].iterrows()}
    cells = estimates[~pooled]
    rows: dict[str, list[str]] = {}
    for _, row in cells.iterrows():
        label = _ROWS.get(row.parameter, f"Next, after {type_in_words(row.provider)}")
        rows.setdefault(label, []).append(_cell(row, borrowed))
    resamples = contents.manifest.options["bootstrap"]
    method = f"{resamples:,} resamples of the patients" if resamples else "the observed information"
    caption = f"Estimates, with 95% intervals from {method}, or from the likelihood on a boundary."
    caption += (
        f" {facts['unknown_spells']:,.0f} of the {facts['spells']:,.0f} visits were to a provider of "
        f"unknown type. The log-likelihood is {facts['log_likelihood']:.3f}."
    )
    delay = facts["diagnostic_delay_days"]
    sentences = [
        f"These {facts['patients']:,.0f} patients made {number(facts['spells'] / facts['patients'], 2)} visits each"
        + (
            "."
            if math.isnan(delay)
            else f", and waited {number(delay, 2)} days from the first to a TB diagnosis."
        ),
        *_where_they_leave(cells),
        f"The mean gap between providers, in days, is {overall['gap_days']}.",
    ]
    if "leaving_share" in overall:
        sentences.append(f"The share of visits that end in leaving is {overall['leaving_share']}.")
    if not math.isnan(recalled := facts["recalled_patient_delay_days"]):
        sentences.append(
            f"Patients recall waiting {number(recalled)} days before their first visit. Prevalence "
            "implies far longer, so care.patient_delay_months is left as it is."
        )
    sentences.append(
        "Next, see what better providers would save these patients: tbabm pathways providers.toml "
        "--scenario timely."
    )
    kinds = [capital(type_in_words(kind)) for kind in cells["provider"].unique()]
    table = Table(["", *kinds], [[k, *v] for k, v in rows.items()], caption)
    title = f"The provider table of {contents.manifest.options['survey']['name']}"
    return Answer(title, sentences, [table, *_families(contents.table("durations"))])


def _families(durations: pd.DataFrame) -> Iterator[Table]:
    """Compare the distributions fitted to each duration, by AIC."""
    if durations.empty:
        return
    rows = []
    for name, fits in durations.groupby("duration", sort=False):
        best = fits.loc[fits["aic"].idxmin()]
        shape = "" if math.isnan(best["shape"]) else f", shape {best['shape']:.2f}"
        scores = (f"{delta:.1f}" for delta in fits["delta_aic"])
        rows.append([name.replace("_", " ").capitalize(), f"{best['family']}{shape}", *scores])
    caption = (
        "AIC above the best family's; under 2 is about as good. "
        "providers-shaped.toml uses the best, and providers.toml the exponential."
    )
    yield Table(["Duration", "Best fit", *durations["family"].unique()], rows, caption, words=2)


def sections(contents: Contents) -> Iterator[Section]:
    from tbabm.results.report.forest import table_charts

    table = contents.table("estimates").rename(columns={"estimate": "value"})
    first, then = (table[k].map(type_in_words, "ignore") for k in ("provider", "next_provider"))
    table["label"] = (first + " → " + then).fillna(first)
    caption = "With 95% intervals. An empty row cannot be estimated."
    yield Section("The estimates", list(table_charts({"Estimate": table}, caption)))


PAGE = Page(answer, sections)

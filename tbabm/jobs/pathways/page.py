"""The report of `tbabm pathways`."""

from collections.abc import Iterator

from tbabm.engines.model import model_of
from tbabm.inputs.provider_words import type_in_words
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Answer, Section, Table, number, percent, with_range
from tbabm.results.report.page import Page

_LABELS = {
    "diagnostic_delay_days": "Days to diagnosis",
    "time_to_treatment_days": "Days to treatment",
    "visits": "Visits to diagnosis",
    "paused_days": "Days paused before diagnosis",
    "diagnostic_delay_days_saved": "Days to diagnosis saved",
    "time_to_treatment_days_saved": "Days to treatment saved",
}


def answer(contents: Contents) -> Answer:
    summary, rows, sentences = contents.table("summary"), [], []
    for row in summary.itertuples():
        spread = row.value, row.low, row.high
        if row.measure in _LABELS:
            rows.append([row.scenario, _LABELS[row.measure], with_range(*spread)])
        else:
            value, low, high = (100 * share for share in spread)
            label = f"Diagnosed by {type_in_words(row.measure.removeprefix('diagnosed_by_'))}"
            label = "Pause before diagnosis" if row.measure == "paused_share" else label
            rows.append([row.scenario, label, with_range(value, low, high, percent)])
    for scenario, means in summary.set_index("measure").groupby("scenario", sort=False)["value"]:
        sentences.append(
            f"Under '{scenario}', a correct diagnosis takes {number(means['diagnostic_delay_days'])}"
            f" days and {number(means['visits'])} visits on average."
        )
        if means.get("paused_days"):
            sentences[-1] += (
                f" Of those days, {number(means['paused_days'])} are pauses, as "
                f"{percent(100 * means['paused_share'])} of patients give up for a while."
            )
    if (summary["measure"] == "paused_days").any():
        sentences.append(
            "Pathway surveys do not show pauses, so these delays are longer than a survey's, and "
            "survey.csv leaves their lengths blank. To leave them out, add --set care.pause_share=0."
        )
    sentences.append(
        "Next, see how many cases and deaths that averts: give the same scenario to tbabm run."
        if contents.scenarios[1:]
        else "Next, see what better providers would save: add --scenario timely."
    )
    caption = (
        f"Means over {contents.manifest.options['patients']:,} simulated patients from their first "
        "visit, with 95% confidence intervals."
    )
    if any(scenario.has_ranges for scenario in contents.scenarios):
        caption += " A scenario's numbers take their values, and not their ranges."
    table = Table(["Scenario", "Measure", "Mean"], rows, caption, words=2)
    return Answer(f"Pathways to diagnosis in {contents.setting.name}", sentences, [table])


def sections(contents: Contents) -> Iterator[Section]:
    from tbabm.results.report import patients

    return patients.sections(contents, model_of(contents.setting).wording)


PAGE = Page(answer, sections)

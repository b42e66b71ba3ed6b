"""The report of `tbabm run`."""

import math
from collections.abc import Iterator

import pandas as pd

from tbabm.engines.model import CHARTED, meanings, model_of
from tbabm.jobs.run.sweep_page import (
    by_scenario,
    response_charts,
    standard_error,
    sweep_table,
)
from tbabm.results.contents import Contents
from tbabm.results.measures import MEANINGS
from tbabm.results.report.blocks import (
    Answer,
    Brief,
    Chart,
    Section,
    Table,
    percent,
    with_range,
)
from tbabm.results.report.page import Page
from tbabm.results.report.quote import average_in, figure_of, quote
from tbabm.results.summary import BURDENS
from tbabm.study.brief.groups import group_sections
from tbabm.study.brief.methods import METHODS
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.page import brief


def _averted_table(contents: Contents, summary: pd.DataFrame, scenarios: list[str]) -> Table:
    rows, caption, average = [], _method(contents), average_in(summary)
    for scenario in scenarios:
        for burden in BURDENS:
            if (scenario, averted := f"{burden}_averted") in summary.index:
                found = summary.loc[scenario]
                cells = (str(quote(found.loc[m])) for m in (f"{averted}_pct", averted))
                errors = f"{averted}_pct{'_mean' if average == 'mean' else ''}"
                error = standard_error(found.loc[errors]) if errors in found.index else ""
                rows.append([scenario, MEANINGS[burden].label, *cells, error])
    header = ["Scenario", "Averted", "Percent", "Number", "Error"]
    if any(row[4] for row in rows):
        caption += f" Error is the standard error of the {average} percent, in points."
    else:
        header, *rows = (row[:4] for row in (header, *rows))
    return Table(header, rows, caption, words=2)


def _levels_table(contents: Contents, summary: pd.DataFrame, period: str) -> Table:
    rows, yearly = [], contents.table("yearly")
    last = yearly[
        (yearly["scenario"] == "baseline") & (yearly["year"] == yearly["year"].max())
    ].groupby("measure")["value"]
    # A measure that is always 0 is one that the setting cannot have, such as contacts examined.
    baseline = yearly[yearly["scenario"] == "baseline"]
    shown = {*CHARTED, *baseline.loc[baseline["value"].abs() > 0, "measure"]}
    for measure in contents.setting.measures:
        if measure not in shown or ("baseline", measure) not in summary.index:
            continue
        row, meaning = summary.loc["baseline", measure], meanings(contents.setting)[measure]
        final = last.get_group(measure)
        rows.append(
            [
                meaning.label,
                meaning.unit,
                str(quote(row)),
                with_range(final.agg(average_in(summary)), *final.quantile([0.025, 0.975])),
            ]
        )
    return Table(
        ["Baseline", "Unit", f"Mean, {period}", f"In {yearly['year'].max()}"], rows, words=2
    )


def _has_free_ranges(contents: Contents) -> bool:
    """Whether any scenario has a range on a key that is not swept."""
    sweep = contents.manifest.options.get("sweep", {})
    return any(
        item.ranges.keys() - {item.names().get(name) for name in sweep}
        for scenario in contents.scenarios
        for item in scenario.intervention
    )


def _method(contents: Contents) -> str:
    """Describe how the figures were computed, and what their ranges mean."""
    options, setting = contents.manifest.options, contents.setting
    count, drawn = options["replicates"], "posterior" in options
    average = average_in(contents.table("summary"))
    people = contents.table("yearly").query("measure == 'population'")["value"].iloc[0]
    size = f" Numbers are for a population of {people:,.0f} in {options['start']}."
    if _has_free_ranges(contents):
        size += (
            " A scenario's numbers that have a range vary within it too."
            if drawn
            else " With no calibration, a scenario's numbers take their values, and not their ranges."
        )
    if options["engine"] == "ode" and not drawn:
        return f"From the equations, at one parameter set.{size}"
    if options["engine"] == "ode":
        return (
            f"From the equations: the {average} over {count:,} parameter sets, and the range that "
            f"holds 95% of them. This is uncertainty about the parameters, with no simulation noise.{size}"
        )
    if "luck" in contents.tables and average == "mean":
        size = (
            f" Cases and deaths averted have the luck of who falls ill taken out of the mean.{size}"
        )
    size += model_of(setting).about_agents(setting)
    if count == 1:
        return f"One run of {options['population']:,} people, whose noise is unknown.{size}"
    meaning = (
        "Each has its own parameter set, so this is uncertainty about the parameters and simulation noise together."
        if drawn
        else "This is simulation noise alone; --posterior adds uncertainty about the parameters."
    )
    return (
        f"The {average} of {count:,} paired runs of {options['population']:,} people, and the range "
        f"that holds 95% of them. {meaning}{size}"
    )


def _sources_table(contents: Contents) -> Table:
    """Split the uncertainty into that from parameters and that from simulation noise."""
    table = contents.table("uncertainty")
    table = table[table["measure"].str.endswith("_averted_pct")]
    rows = [
        [
            r.scenario,
            MEANINGS[r.measure.removesuffix("_averted_pct")].label,
            *(f"{x:.1f}" for x in (r.parameter_sd, r.noise_sd)),
        ]
        for r in table.itertuples()
    ]
    caption = (
        "Standard deviations of the percent averted, in points: of the equations over the parameter "
        "sets, and of the agents around them. A larger population shrinks only the second."
    )
    return Table(["Scenario", "Averted", "From parameters", "From noise"], rows, caption, words=2)


def _sentences(contents: Contents, summary: pd.DataFrame, period: str) -> Iterator[str]:
    for listed in contents.scenarios[1:]:
        scenario, start = listed.name, contents.manifest.options["start"]
        begins = min((item.start for item in listed.intervention), default=start)
        begun = ""
        if begins != start:
            begun = f", {'begun' if begins < start else 'starting'} in {begins:g},"
        yield from model_of(contents.setting).headlines(summary.loc[scenario], scenario)
        cases, deaths = (figure_of(summary.loc[scenario, f"{b}_averted_pct"]) for b in BURDENS[::2])
        if math.isnan(cases):
            yield f"'{scenario}' has no cases to avert over {period}."
            continue
        first, second = ("averts" if share >= 0 else "adds" for share in (cases, deaths))
        also = f" and {second + ' ' if second != first else ''}{percent(abs(deaths))} of TB deaths"
        yield (
            f"Over {period}, '{scenario}'{begun} {first} {percent(abs(cases))} of cases"
            f"{'' if math.isnan(deaths) else also}."
        )


def _cautions(contents: Contents) -> Iterator[str]:
    """Warn where there are too few replicates to support a conclusion."""
    options, summary = contents.manifest.options, contents.table("summary")
    count, drawn = options["replicates"], "posterior" in options
    if count < 5 and (drawn or options["engine"] == "agents"):
        yield f"{count} replicate{'s are' if count > 1 else ' is'} too few to tell how sure this is. Raise --replicates."
        return
    shares = summary[summary["measure"].str.endswith("_averted_pct_mean")]
    if shares.empty:
        shares = summary[summary["measure"].str.endswith("_averted_pct")]
    for name, rows in shares[shares["value"].abs() < 2 * shares["mc_error"]].groupby(
        "scenario", sort=False
    ):
        what = " or ".join(
            MEANINGS[m.partition("_averted")[0]].label for m in rows["measure"].unique()
        )
        yield (
            f"There are too few replicates to tell whether '{name}' changes {what.lower().replace('tb', 'TB')}. "
            "Raise --replicates or --population."
        )
    if drawn and count < 40:
        yield f"{count} parameter sets are too few for a 95% range, so the true one is wider. Use 100 or more."


def answer(contents: Contents) -> Answer:
    options = contents.manifest.options
    period = "–".join(map(str, sorted({options["start"], options["end"]})))
    summary = contents.table("summary").set_index(["scenario", "measure"])
    scenarios = [scenario.name for scenario in contents.scenarios[1:]]
    title = contents.manifest.description or f"TB in {contents.setting.name}, {period}"
    columns = model_of(contents.setting).columns(contents) if scenarios else []
    more = [by_scenario(contents, each) for each in columns]
    if "sweep" in options:
        sentence = f"Over {period}, at each value of {' and '.join(options['sweep'])}:"
        tables = [sweep_table(contents, _method(contents)), *more]
        return Answer(title, [sentence], tables, list(_cautions(contents)))
    if not scenarios:
        levels = _levels_table(contents, summary, period)
        incidence = quote(summary.loc["baseline", "incidence"]).figure
        sentence = f"Over {period}, incidence averages {incidence} per 100,000 a year."
        return Answer(
            title,
            [sentence],
            [Table(levels.header, levels.rows, _method(contents), 2)],
            list(_cautions(contents)),
        )
    tables = [_averted_table(contents, summary, scenarios), *more]
    if "uncertainty" in contents.tables and options["replicates"] > 1:
        tables.append(_sources_table(contents))
    return Answer(
        title, list(_sentences(contents, summary, period)), tables, list(_cautions(contents))
    )


def sections(contents: Contents) -> Iterator[Section]:
    from tbabm.results.report import patients
    from tbabm.results.report.curves import MOST_BANDS, curve

    yearly, ode = contents.table("yearly"), contents.tables.get("ode")
    caption, average = "", average_in(contents.table("summary"))
    if yearly["replicate"].max() > 0:
        caption += f"Lines are {average}s, and bands hold 95% of replicates. "
    if "sweep" in contents.manifest.options:
        yield Section("The response", list(response_charts(contents, caption)))
        last = yearly["point"].max()
        yearly, ode = (None if t is None else t[t["point"] == last] for t in (yearly, ode))
        caption = f"At the last point of the sweep. {caption}"
    if ode is not None:
        caption += "Dotted lines are the equations, in which everyone mixes evenly."
    if len(contents.scenarios) > MOST_BANDS:
        caption += (
            " With so many scenarios, only their lines are drawn, and the axis does not start at 0."
        )
    model, known = model_of(contents.setting), meanings(contents.setting)
    charts = [
        Chart(m, known[m].label, curve(yearly, m, ode, known[m].unit, average), caption)
        for m in model.charted(contents.setting)
    ]
    yield Section("Year by year", charts)
    yield from group_sections(RunOutput.of(contents))
    about_patients = list(patients.sections(contents, model_of(contents.setting).wording))
    yield from [*about_patients[:-1], *model.sections(contents), *about_patients[-1:]]
    if average == "mean":
        yield METHODS


def _brief(contents: Contents) -> Brief:
    return brief(RunOutput.of(contents))


PAGE = Page(answer, sections, _brief)

"""The report of `tbabm plan`."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
from scipy import special

from tbabm.inputs.amounts import unit_for
from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.jobs.plan.brief import brief, describe_margin, describe_plan
from tbabm.jobs.plan.stored import StoredPlan
from tbabm.jobs.plan.workbook import plan_workbook
from tbabm.methods.search.menu import COUNTS
from tbabm.models.city.measures import CITY_MEANINGS
from tbabm.models.city.words import parameter_in_words
from tbabm.results.contents import Contents
from tbabm.results.measures import MEANINGS
from tbabm.results.report.blocks import (
    Answer,
    Chart,
    Section,
    Table,
    capital,
    number,
    percent,
    with_range,
)
from tbabm.results.report.page import Page
from tbabm.results.report.plan_tables import providers_to_approach
from tbabm.results.report.quote import count
from tbabm.results.report.terms import abbreviating
from tbabm.study.brief.groups import group_sections
from tbabm.study.brief.methods import METHODS
from tbabm.study.planning.budget import budget_table
from tbabm.study.planning.comparison import LATER_YEARS

_EFFECTS = {
    "cases_averted": "Cases averted",
    "tb_deaths_averted": "TB deaths averted",
    "dalys_averted": "DALYs averted",
    "extra_false_treatments": "More people treated who do not have TB",
    "patient_costs_averted": "Households' costs averted",
    "cost_per_daly_averted": "Cost per DALY averted, whoever pays",
}
_ITEMS = ("providers", "running", "outreach", "tests", "drugs")
#: For scale: modelled by Arinaminpathy et al., BMJ Glob Health 2021.
_PUBLISHED = "US$228 (159 to 320) in Mumbai and US$564 (409 to 775) in Patna"
_LISTED = 15
_SHARES = ("provider_share", "reach", "coverage", "preventive_treatment", "food", "delay_cut")
_BLANKS = {
    "screening.reach": "screening",
    "slum_screening.reach": "screening in slums",
    "other_screening.reach": "screening elsewhere",
    "household_care.coverage": "household visits",
    "household_care.preventive_treatment": "preventive treatment",
    "household_care.food": "food",
    "demand.delay_cut": "earlier care seeking",
}


def _spending(plan: StoredPlan) -> Table:
    """By item. A plan of an earlier release has no budget, and gives its larger parts."""
    if "budget" in plan.contents.tables:
        return budget_table(plan.contents.table("budget"), plan.setting)
    unit, size = unit_for(plan.budget, plan.currency)
    parts = {CITY_MEANINGS[f"spending_{n}"].label: plan.extra(f"spending_{n}") for n in _ITEMS}
    parts["Total"] = plan.extra("spending")
    rows = [[name, *(f"{x / size:,.2f}" for x in extra)] for name, extra in parts.items()]
    header = [f"Extra spending, {unit}", *map(str, parts["Total"].index)]
    return Table(header, rows, "Means beyond today's spending.")


def _rivals(plan: StoredPlan) -> Table:
    own, rows = plan.averted(), []
    for scenario in plan.contents.scenarios[1:]:
        averted, peak = (
            plan.averted(scenario.name),
            plan.quote("peak_extra_spending", scenario.name),
        )
        lead = f"{own / averted - 1:+,.0%}" if averted > 0 and scenario.name != "plan" else ""
        rows.append([scenario.description, count(averted), lead, peak.figure])
    header = ["With the same budget", f"{plan.goal} averted", "The plan's lead", "Costliest year"]
    return Table(list(map(capital, header)), rows, "Each alternative is the best of its kind.")


def answer(contents: Contents) -> Answer:
    plan, once = StoredPlan(contents), abbreviating()
    title = f"A plan for {plan.setting.name}, with {plan.budget_in_words} a year"
    sentences = [once(part) for finding in describe_plan(plan) for part in finding if part]
    if not plan.scenario.intervention:
        return Answer(title, sentences, [])
    cautions = ["These figures leave out all uncertainty, as they rest on one set of values."]
    cautions = cautions if plan.options["draws"] == 1 else []
    return Answer(title, sentences, [_spending(plan), _rivals(plan)], cautions)


def _effects(plan: StoredPlan) -> Table:
    facts, period = plan.facts, f"{plan.options['start']}–{plan.options['end']}"
    later = with_range(facts["later_averted"], facts["later_low"], facts["later_high"], count)
    rows = [[label, str(plan.quote(measure))] for measure, label in _EFFECTS.items()]
    after = f"More {plan.goal} averted in the next {LATER_YEARS} years, if the programme then stops"
    rows.append([after, later])
    caption = (
        f"Each range holds 95% of the results. For scale, Arinaminpathy et al. (BMJ Glob Health 2021) "
        f"modelled a cost per DALY of {_PUBLISHED}."
    )
    return Table([f"Over {period}", "The plan"], rows, caption)


def _is_share(column: str) -> bool:
    return column.partition(".")[2] in _SHARES


def _blank_in_words(column: str) -> str:
    """Name a column of the frontier, such as `fq.provider_share`."""
    what, _, key = column.partition(".")
    name = DESCRIPTIONS.get(what, what.replace("_", " "))
    return capital(_BLANKS.get(column) or name + f": {key.replace('_', ' ')}" * (key not in COUNTS))


def _chosen_values(plan: StoredPlan, table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the headers and cells of the values chosen for the blanks: the columns after `high`."""
    blanks = table.iloc[:, table.columns.get_loc("high") + 1 :]
    if blanks.columns.str.endswith("_screening.reach").any():  # the city's share adds those up
        blanks = blanks.drop(columns="screening.reach", errors="ignore")
    columns = [
        ["" if pd.isna(x) else percent(100 * x) if _is_share(name) else number(x) for x in values]
        for name, values in blanks.astype(float).items()
    ]
    return list(map(_blank_in_words, blanks)), [list(row) for row in zip(*columns, strict=True)]


def _frontier(plan: StoredPlan) -> Iterator[Chart | Table]:
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band

    table, (unit, size) = plan.contents.table("frontier"), unit_for(plan.budget, plan.currency)
    figure = style.figure(f"Budget a year, {style.escape(unit)}", f"{plan.goal} averted")
    band = table.rename(columns={"averted": "value"}).set_index(table["budget"] / size)
    colours = style.colours(s.name for s in plan.contents.scenarios)
    add_band(
        figure, band[["value", "low", "high"]], "The best plan at each budget", colours["plan"]
    )
    for i, rival in enumerate(plan.contents.scenarios[2:], 1):
        figure.add_scatter(
            x=[plan.budget / size], y=[plan.averted(rival.name)], mode="markers", name=style.escape(rival.description),
            marker={"color": colours[rival.name], "symbol": style.symbol(i), "size": 9},
        )  # fmt: skip
    figure.update_layout(height=440).update_yaxes(rangemode="tozero")
    yield Chart(
        "frontier",
        "What each budget buys",
        figure,
        "The band holds 95% of the results.",
        wide=True,
    )
    names, cells = _chosen_values(plan, table)
    rows = [
        [number(r.budget / size), number(r.spending / size), count(r.averted), *more]
        for r, more in zip(table.itertuples(), cells, strict=True)
    ]
    yield Table(
        [f"Budget, {unit}", "Costliest year", f"{plan.goal} averted", *names],
        rows,
        describe_margin(plan),
    )


def _provider_tables(plan: StoredPlan) -> Iterator[Table]:
    if len(table := plan.contents.table("providers")):
        yield providers_to_approach(table, plan.setting, _LISTED)
    if (skews := plan.contents.tables.get("skews")) is not None:
        names, cells = _chosen_values(plan, skews)
        rows = [
            [f"{r.caseload_skew:.3g}", percent(100 * special.ndtr(r.caseload_skew - special.ndtri(0.9))),
             count(r.plan_averts), plan.money(r.plan_spends), count(r.averted), *more]
            for r, more in zip(skews.itertuples(), cells, strict=True)
        ]  # fmt: skip
        header = [
            "Caseload skew",
            "Busiest tenth see",
            "This plan averts",
            "and spends",
            "The best plan averts",
            *names,
        ]
        caption = (
            "With no roster, how unequal caseloads are is an assumption, and the gain from approaching "
            f"the busiest rests on it. Figures are {plan.goal}, and spending is the costliest year's."
        )
        yield Table(header, rows, caption)


def _uncertainty(plan: StoredPlan) -> Iterator[str | Table]:
    if "value_of_information" in plan.facts:
        lost, drivers = (
            plan.facts["value_of_information"],
            plan.contents.table("drivers")["parameter"],
        )
        named = dict.fromkeys(map(parameter_in_words, drivers.head(3)))
        yield (
            f"Knowing every assumption exactly would let a plan avert about {count(lost)} more {plan.goal} "
            "for the same money. That is the expected value of perfect information, among the plans on this "
            f"page. Those that could most change the choice are: {'; '.join(named)}."
        )
    if (agents := plan.contents.tables.get("agents")) is None:
        yield "The agents were not run on this plan."
        return
    rows = [
        [
            MEANINGS[r.measure.removesuffix("_averted_pct")].label,
            f"{percent(r.agents)} ± {r.error:.1f}",
            percent(r.ode),
            "yes" if r.agrees else "NO",
        ]
        for r in agents.itertuples()
    ]
    caption = (
        f"Means over {plan.options['replicates']:,} runs of {plan.options['population']:,} people, ± one standard "
        "error of the difference. They agree if sound equations would be this far off at least 1% of the time."
    )
    yield Table(["Averted", "Agents", "Equations", "Agree"], rows, caption, wide=False)


def sections(contents: Contents) -> Iterator[Section]:
    plan = StoredPlan(contents)
    yield Section("What it averts", [_effects(plan)])
    yield from group_sections(plan.run, {s.name: s.description for s in contents.scenarios})
    yield Section("Other budgets", list(_frontier(plan)))
    if provider_tables := list(_provider_tables(plan)):
        yield Section("Whom to approach", provider_tables)
    yield Section("How sure this is", list(_uncertainty(plan)))
    again = f"--engine ode --replicates {plan.options['draws']} --seed {contents.manifest.seed}"
    repeat = f"For these figures again, run the same setting with: --scenario plan.toml {again}"
    yield replace(METHODS, blocks=[*METHODS.blocks, repeat])


PAGE = Page(answer, sections, brief, plan_workbook)

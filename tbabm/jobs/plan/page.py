"""The report of `tbabm plan`."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy import special

from tbabm.inputs.amounts import money, unit_for
from tbabm.jobs.plan.workbook import plan_workbook
from tbabm.models.city.costs.economics import compare_programmes
from tbabm.models.city.measures import CITY_MEANINGS
from tbabm.models.city.words import parameter_in_words
from tbabm.results.contents import Contents
from tbabm.results.measures import MEANINGS
from tbabm.results.report.blocks import (
    Answer,
    Brief,
    Chart,
    Section,
    Table,
    capital,
    number,
    percent,
    with_range,
)
from tbabm.results.report.page import Page
from tbabm.study.brief.groups import group_sections
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.page import brief_of
from tbabm.study.brief.sentences import describe_actions, describe_effects
from tbabm.study.planning.comparison import LATER_YEARS
from tbabm.study.planning.response import GOALS

_GOALS = {"dalys": "DALYs", "deaths": "TB deaths", "cases": "cases"}
_ITEMS = ("providers", "running", "outreach", "tests", "drugs")
#: For scale: modelled by Arinaminpathy et al., BMJ Glob Health 2021.
_PUBLISHED = "US$228 (159 to 320) in Mumbai and US$564 (409 to 775) in Patna"
_LISTED = 15


class _PlanResult:
    """The tables and options of a stored plan, with the look-ups that the report needs."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.options = contents, contents.manifest.options
        self.setting, self.budget = contents.setting, self.options["budget"]
        self.goal, self.currency = _GOALS[self.options["goal"]], self.setting["costs.currency"]
        self.run = RunOutput.of(contents)
        self.facts = contents.table("facts").set_index("measure")["value"]
        self.summary = contents.table("summary").set_index(["scenario", "measure"])
        self.replicates = compare_programmes(
            pd.concat([contents.table("yearly"), contents.table("programme")])
        )
        means = contents.table("programme").groupby(["scenario", "measure", "year"])["value"].mean()
        self._means = means.unstack("year")

    def money(self, amount: float) -> str:
        return money(amount, self.currency)

    def spread(self, measure: str, show: Any = number) -> str:
        """Format the plan's median and 95% range of `measure`."""
        row = self.summary.loc["plan", measure]
        return with_range(row.value, row.low, row.high, show)

    def extra(self, name: str, measure: str = "spending") -> pd.Series:
        """Return a scenario's mean increase over the baseline in `measure`, by year."""
        return self._means.loc[name, measure] - self._means.loc["baseline", measure]

    def averted(self, name: str) -> float:
        return self.replicates[name][f"{GOALS[self.options['goal']]}_averted"].mean()


def _margin(plan: _PlanResult) -> str:
    """Say what a larger budget would avert, or how much of this one is unspent."""
    peak, more = plan.extra("plan").max(), plan.facts["next_tenth_averts"]
    if peak < 0.98 * plan.budget:
        return (
            f"It leaves {plan.money(plan.budget - peak)} unspent in its dearest year: nothing on the "
            "menu would avert more with that money."
        )
    return (
        f"A tenth more, {plan.money(plan.budget / 10)} a year, would avert {number(more, 2)} more "
        f"{plan.goal}"
        + (f" ({percent(100 * more / plan.facts['averted'])})." if plan.facts["averted"] else ".")
    )


def _spending(plan: _PlanResult) -> Table:
    years = plan.extra("plan").index
    unit, size = unit_for(plan.budget, plan.currency)
    rows = [
        [
            CITY_MEANINGS[measure].label,
            *(f"{round(amount / size, 2) + 0.0:,.2f}" for amount in extra),
        ]
        for measure in (*(f"spending_{item}" for item in _ITEMS), "spending")
        if (extra := plan.extra("plan", measure)).any() or measure == "spending"
    ]
    rows[-1][0] = "Total"
    caption = (
        f"Means beyond today's spending, undiscounted. They are held to the budget of {plan.money(plan.budget)} "
        "a year. The sentences above give medians, which differ a little."
    )
    return Table([f"Extra spending, {unit}", *map(str, years)], rows, caption)


def _rivals(plan: _PlanResult) -> Table:
    own, rows = plan.averted("plan"), []
    for scenario in plan.contents.scenarios[1:]:
        averted = plan.averted(scenario.name)
        lead = f"{own / averted:.3g} times" if averted > 0 and scenario.name != "plan" else ""
        rows.append(
            [
                scenario.description,
                number(averted),
                lead,
                plan.money(plan.extra(scenario.name).max()),
            ]
        )
    header = [
        "With the same budget",
        f"{capital(plan.goal)} averted",
        "The plan averts",
        "Dearest year",
    ]
    return Table(header, rows, "Means over the draws. Each rival is the best of its kind.")


def answer(contents: Contents) -> Answer:
    plan, scenario = _PlanResult(contents), contents.scenarios[1]
    title = f"A plan for {plan.setting.name}, with {plan.money(plan.budget)} a year"
    if not scenario.intervention:
        return Answer(title, ["Nothing on the menu averts anything within this budget."], [])
    sentences = [
        describe_actions(scenario, plan.setting),
        describe_effects(plan.run, "plan"),
        _margin(plan),
    ]
    few = [
        "There is no posterior, so these figures carry no doubt about the parameters. Run tbabm calibrate."
    ]
    return Answer(
        title,
        sentences,
        [_spending(plan), _rivals(plan)],
        few if plan.options["draws"] == 1 else [],
    )


def brief(contents: Contents) -> Brief:
    plan, scenario = _PlanResult(contents), contents.scenarios[1]
    place = capital(plan.setting.name)
    title = f"How should {place} spend {plan.money(plan.budget)} a year against TB?"
    if not scenario.intervention:
        return brief_of(
            plan.run, title, [("", "Nothing on offer averts anything within this budget.")], {}
        )
    aim = "years of healthy life lost (DALYs)" if plan.goal == "DALYs" else plan.goal
    why = f"Of all that was on offer within the budget, this averts the most {aim}."
    if "at-random" in plan.replicates and (random := plan.averted("at-random")) > 0:
        why += f" It averts {100 * (plan.averted('plan') / random - 1):.0f}% more than choosing providers at random."
    findings = [
        (describe_actions(scenario, plan.setting), describe_effects(plan.run, "plan")),
        ("", f"{why} {_margin(plan)}"),
    ]
    return brief_of(plan.run, title, findings, {"plan": "With the plan"})


def _effects(plan: _PlanResult) -> Table:
    facts, period = plan.facts, f"{plan.options['start']}–{plan.options['end']}"
    later = with_range(facts["later_averted"], facts["later_low"], facts["later_high"])
    rows = [
        ["Cases averted", plan.spread("cases_averted")],
        ["TB deaths averted", plan.spread("tb_deaths_averted")],
        ["DALYs averted", plan.spread("dalys_averted")],
        ["More people treated who do not have TB", plan.spread("extra_false_treatments")],
        ["Households' costs averted", plan.spread("patient_costs_averted", plan.money)],
        ["Cost per DALY averted, whoever pays", plan.spread("cost_per_daly_averted", plan.money)],
        [
            f"More {plan.goal} averted in the next {LATER_YEARS} years, if the programme then stops",
            later,
        ],
    ]
    caption = (
        f"Medians over {plan.options['draws']:,} draws, with the range that holds 95% of them; the last is a mean. "
        f"For scale, Arinaminpathy et al. (BMJ Glob Health 2021) modelled a cost per DALY of {_PUBLISHED}."
    )
    return Table([f"Over {period}", "The plan"], rows, caption)


def _chosen_values(plan: _PlanResult, table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the headers and cells of the values chosen for the blanks: the columns after `high`."""
    blanks = table.iloc[:, table.columns.get_loc("high") + 1 :]
    return [name.replace(".", ": ").replace("_", " ") for name in blanks], [
        ["" if pd.isna(value) else number(value) for value in row] for row in blanks.to_numpy(float)
    ]


def _frontier(plan: _PlanResult) -> Iterator[Chart | Table]:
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
        "Means over the draws, and a band that holds 95% of them.",
        wide=True,
    )
    names, cells = _chosen_values(plan, table)
    rows = [
        [number(r.budget / size), number(r.spending / size), number(r.averted), *more]
        for r, more in zip(table.itertuples(), cells, strict=True)
    ]
    yield Table(
        [f"Budget, {unit}", "Dearest year", f"{plan.goal} averted", *names], rows, _margin(plan)
    )


def _provider_tables(plan: _PlanResult) -> Iterator[Table]:
    table = plan.contents.table("providers")
    if len(table):
        shown = table.head(_LISTED).dropna(axis=1, how="all")
        shown = shown.assign(
            share_of_private_visits=[f"{100 * s:.2g}%" for s in shown["share_of_private_visits"]]
        )
        visits = percent(100 * table["share_of_private_visits"].sum())
        caption = f"The first {len(shown)} of {len(table):,}, who have {visits} of private visits."
        caption += " All are in providers.csv."
        if not plan.setting["workforce.roster"]:
            caption += " With no roster, ranks stand for names."
        header = [name.replace("_", " ").capitalize() for name in shown]
        yield Table(header, shown.fillna("").astype(str).to_numpy().tolist(), caption, words=2)
    if (skews := plan.contents.tables.get("skews")) is not None:
        names, cells = _chosen_values(plan, skews)
        rows = [
            [f"{r.caseload_skew:.3g}", percent(100 * special.ndtr(r.caseload_skew - special.ndtri(0.9))),
             number(r.plan_averts), plan.money(r.plan_spends), number(r.averted), *more]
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
            f"the busiest rests on it. Figures are {plan.goal}, and spending is the dearest year's."
        )
        yield Table(header, rows, caption)


def _named(key: str) -> str:
    return f"{parameter_in_words(key)} ({key})"


def _uncertainty(plan: _PlanResult) -> Iterator[str | Table]:
    if "value_of_information" in plan.facts:
        lost, drivers = (
            plan.facts["value_of_information"],
            plan.contents.table("drivers")["parameter"],
        )
        yield (
            f"The budget holds on average. The chance that some year exceeds it is "
            f"{100 * plan.facts['overspending_chance']:.0f}%, and the dearest year comes to "
            f"{plan.spread('peak_extra_spending', plan.money)}."
        )
        yield (
            f"Knowing every parameter exactly would let a plan avert about {number(lost, 2)} more {plan.goal} "
            "for the same money. That is the expected value of perfect information, among the plans on this "
            f"page. The parameters that matter most are: {'; '.join(map(_named, drivers.head(3)))}."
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
        "error of the difference. They agree if a sound ODE would be this far off at least 1% of the time."
    )
    yield Table(["Averted", "Agents", "ODE", "Agree"], rows, caption, wide=False)


def sections(contents: Contents) -> Iterator[Section]:
    plan = _PlanResult(contents)
    again = f"--engine ode --replicates {plan.options['draws']} --seed {contents.manifest.seed}"
    repeat = f"To get these figures again, run the same setting and posterior with: --scenario plan.toml {again}"
    yield Section("What it averts", [_effects(plan), repeat])
    yield from group_sections(plan.run)
    yield Section("Other budgets", list(_frontier(plan)))
    if provider_tables := list(_provider_tables(plan)):
        yield Section("Whom to approach", provider_tables)
    yield Section("How sure this is", list(_uncertainty(plan)))


PAGE = Page(answer, sections, brief, plan_workbook)

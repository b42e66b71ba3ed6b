"""A plan in sentences: its one-page brief, and the opening of the terminal's answer."""

from collections.abc import Iterator

import pandas as pd

from tbabm.errors import in_a_list
from tbabm.jobs.plan.stored import StoredPlan
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.interventions.household_care import HouseholdCare
from tbabm.models.city.interventions.outreach import Outreach
from tbabm.models.city.interventions.screening import Screening
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Brief, capital, percent
from tbabm.results.report.plan_tables import year_label
from tbabm.results.report.quote import count
from tbabm.study.brief.page import brief_of
from tbabm.study.brief.sentences import describe_actions, describe_effects
from tbabm.study.planning.budget import where_the_money_goes

_TESTS = {
    "cough": "a question about cough", "xray": "an X-ray", "xray_cad": "an X-ray", "smear": "a smear",
    "xpert_ultra": "a molecular test", "truenat": "a molecular test", "tongue_swab": "a tongue swab",
}  # fmt: skip
#: A plan that leaves less than this share of the budget is said to spend it; and a gain below this
#: share of what it averts is none.
_SPENT, _NO_GAIN = 0.02, 0.002


def _tests(item: Outreach) -> str:
    names = [_TESTS.get(name, f"the test {name}") for name in item.tests or ()]
    return " and, if it is positive, ".join(names) or "a test"


def _engaging(plan: StoredPlan, items: list[Engagement]) -> str:
    text = "Engaged providers notify their patients, who get free tests and drugs."
    named = [(len(i.queue(plan.setting)), i) for i in items if i.coverage is None]
    if not named:
        return text
    joining = sum(number * item.acceptance for number, item in named)
    approached = sum(number for number, _ in named)
    years = max(item.ramp_years for item in items)
    pace = f" over {years:g} year{'s' * (years != 1)}" * bool(years)
    who = (
        "all"
        if joining == approached
        else f"about {joining:,.0f}"
        if joining >= 1
        else "at most one"
    )
    return f"Of the {approached:,} approached{pace}, {who} should join. {text}"


def _what_it_involves(plan: StoredPlan) -> Iterator[str]:
    items = plan.scenario.intervention
    if engagements := [item for item in items if isinstance(item, Engagement)]:
        yield _engaging(plan, engagements)
    for item in items:
        if isinstance(item, Screening):
            full = item.start + item.ramp_years
            pace = f" The rounds grow from very small in {item.start:g} to full size in {full:g}."
            pace *= item.ramp_years > 1 and item.round_days < 90
            yield f"Each person screened gets {_tests(item)}.{pace}"
        elif isinstance(item, HouseholdCare):
            if item.coverage:
                yield f"Contacts at a visit get {_tests(item)}."
            if item.food:
                yield "Food is a ration for each contact, for six months."


def describe_margin(plan: StoredPlan) -> str:
    """What a larger budget would avert, and how much of this one is unspent."""
    left, averted = plan.budget - plan.figure("peak_extra_spending"), plan.facts["averted"]
    more, frontier = plan.facts["next_tenth_averts"], plan.contents.table("frontier")
    better = frontier[frontier["averted"] > averted + _NO_GAIN * abs(averted)]
    unspent = ""
    if (
        left > _SPENT * plan.budget
        and plan.scenario.intervention
        and not plan.options.get("within")
    ):
        unspent = f"It leaves {plan.money(left)} unspent in its costliest year. "
    if better.empty:
        return f"{unspent}The search found nothing that would avert more with twice the budget."
    if more > _NO_GAIN * abs(averted):
        share = f" ({percent(100 * more / averted)})" if averted > 0 else ""
        tenth = plan.money(plan.budget / 10)
        return f"{unspent}A tenth more, {tenth} a year, would avert {count(more)} more {plan.goal}{share}."
    step = better.iloc[0]
    return (
        f"{unspent}The next step needs more: with {plan.money(step.budget)} a year, a plan would "
        f"avert {count(step.averted - averted)} more {plan.goal}."
    )


def _first_year_and_others(plan: StoredPlan, budget: pd.DataFrame) -> str:
    paid, first = budget["paid_from_budget"].astype(bool), budget["year"].min()
    spent = budget.loc[paid & (budget["year"] == first), "amount"].sum()
    text = f"It needs {plan.money(spent)} in {year_label(first, plan.setting)}"
    most = budget[~paid].groupby("year")["amount"].sum().max()
    return text + (
        f", and other budgets must supply up to {plan.money(most)} a year." if most > 0 else "."
    )


def describe_money(plan: StoredPlan) -> str:
    """Where the money goes, and the chance of overspending."""
    parts, budget = [], plan.contents.tables.get("budget")
    if budget is not None and (largest := where_the_money_goes(budget)):
        parts.append(f"The money goes mostly on {largest}.")
    if budget is not None and len(budget):
        parts.append(_first_year_and_others(plan, budget))
    if "overspending_chance" in plan.facts:
        how = "on average"
        if within := plan.options.get("within"):
            how = f"in at least {100 * within:g}% of the results"
        chance = plan.facts["overspending_chance"]
        parts.append(
            f"The budget holds {how}: the chance of overspending in some year is {chance:.0%}."
        )
    return " ".join(parts)


def describe_plan(plan: StoredPlan) -> list[tuple[str, str]]:
    """The findings, each with the part that is its heading."""
    if not plan.scenario.intervention:
        nothing = "The search found no option that averts anything within this budget."
        return [("", f"{nothing} {describe_margin(plan)}")]
    aim = "years of healthy life lost (DALYs)" if plan.goal == "DALYs" else plan.goal
    why = f"The plan was chosen to avert the most {aim}: {count(plan.averted())}."
    if "at-random" in {s.name for s in plan.contents.scenarios}:
        lead = plan.averted() / max(plan.averted("at-random"), 1e-9) - 1
        why += f" That is {lead:.0%} more than with providers taken in random order." * (
            0.005 < lead < 100
        )
    files = ["plan.xlsx has the budget's lines"] * ("budget" in plan.contents.tables)
    files += ["providers.csv whom to approach"] * bool(
        files and len(plan.contents.table("providers"))
    )
    where = f" {in_a_list(files)}." if files else ""
    return [
        (
            describe_actions(plan.scenario, plan.setting),
            " ".join(dict.fromkeys(_what_it_involves(plan))),
        ),
        ("", describe_effects(plan.run, "plan")),
        ("", f"{describe_money(plan)}{where}".strip()),
        ("", f"{why} {describe_margin(plan)}"),
    ]


def brief(contents: Contents) -> Brief:
    plan = StoredPlan(contents)
    title = (
        f"How should {capital(plan.setting.name)} spend {plan.budget_in_words} a year against TB?"
    )
    labels = {"plan": "With the plan"} if plan.scenario.intervention else {}
    return brief_of(plan.run, title, [each for each in describe_plan(plan) if any(each)], labels)

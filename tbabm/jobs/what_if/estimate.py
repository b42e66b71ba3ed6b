"""What the levers show: a scenario's headline figures, and how much of a budget it needs."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from tbabm.inputs.amounts import money, read_amount
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.results.report.blocks import Answer, Brief, Table
from tbabm.results.report.quote import figure_of, quote
from tbabm.results.report.shown import Shown
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.page import brief, brief_of
from tbabm.study.brief.sentences import describe_actions, describe_effects

_HEADLINES = {
    "cases_averted": "Cases averted",
    "tb_deaths_averted": "Deaths averted",
    "extra_spending_per_year": "Extra spending a year",
}


class BudgetUse(NamedTuple):
    """The costliest year's extra spending, against a budget."""

    sentence: str
    #: The share of the budget that it needs. None if there is no budget.
    share: float | None = None
    over: bool = False


@dataclass(frozen=True, repr=False)
class Estimate(Shown):
    """The estimated effect of one position of the levers."""

    #: The sentences and chart that describe the effect.
    brief: Brief
    #: As in a run's `summary`.
    summary: pd.DataFrame
    #: The label, mean and range of cases, deaths and spending, as the brief rounds them.
    headlines: list[tuple[str, str, str]]
    #: The text of a scenario file.
    scenario: str
    warnings: list[str]
    #: The extra spending in the costliest year, which is what a budget limits.
    peak_spending: float | None = None
    currency: str = ""

    def _answer(self) -> Answer:
        sentences = [text for finding in self.brief.findings for text in finding if text]
        table = Table(["", "Estimate", "95% range"], self.headlines, self.brief.note)
        if not self.headlines:
            return Answer(self.brief.title, [*sentences, self.brief.note], [], self.warnings)
        return Answer(self.brief.title or "With the change", sentences, [table], self.warnings)

    def against(self, budget: float | str | None) -> BudgetUse | None:
        """Compare the costliest year with a yearly budget, which may be text such as "50 lakh".

        It returns None if there is no spending to compare.
        """
        if (peak := self.peak_spending) is None:
            return None
        needed = money(peak, self.currency)
        needs = f"The costliest year needs {needed} of extra spending"
        if budget is None:
            return BudgetUse(f"{needs}.")
        try:
            amount = read_amount(budget, self.currency)
        except ValueError as error:
            return BudgetUse(f"{needs}. The budget cannot be read: {error}")
        given, gap = (money(x, self.currency) for x in (amount, abs(amount - peak)))
        if needed == given:
            return BudgetUse(f"{needs}, which is the whole budget.", 1.0)
        if peak > amount:
            return BudgetUse(f"{needs}, which is {gap} more than the budget of {given}.", 1.0, True)
        share = max(peak, 0) / (amount or 1)
        return BudgetUse(f"{needs}, which leaves {gap} of the budget of {given}.", share)


def estimate_of(
    run: RunOutput, scenario: Scenario, label: str, text: str, warnings: list[str]
) -> Estimate:
    """Describe one of a run's scenarios. `label` names it in the chart, and `text` is its file."""
    summary, name = run.tables["summary"].drop(columns="mc_error"), scenario.name
    if not scenario.intervention:
        return Estimate(brief(run), summary, [], text, warnings)
    findings = [(describe_actions(scenario, run.setting), describe_effects(run, name))]
    page = brief_of(run, "", findings, {name: label})
    rows = summary[summary["scenario"] == name].set_index("measure")
    peak, currency = None, ""
    if "peak_extra_spending" in rows.index:
        peak, currency = figure_of(rows.loc["peak_extra_spending"]), run.setting["costs.currency"]
    headlines = [
        (heading, *quote(rows.loc[measure], currency))
        for measure, heading in _HEADLINES.items()
        if measure in rows.index
    ]
    return Estimate(page, summary, headlines, text, warnings, peak, currency)

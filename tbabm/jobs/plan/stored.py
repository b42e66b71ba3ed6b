"""A finished plan, with the look-ups that its pages need."""

import pandas as pd

from tbabm.inputs.amounts import money
from tbabm.models.city.setting import city_setting
from tbabm.results.contents import Contents
from tbabm.results.report.quote import Quote, figure_of, quote
from tbabm.study.brief.output import RunOutput
from tbabm.study.planning.response import GOALS

_GOALS = {"dalys": "DALYs", "deaths": "TB deaths", "cases": "cases"}


class StoredPlan:
    def __init__(self, contents: Contents) -> None:
        self.contents, self.options = contents, contents.manifest.options
        self.setting, self.budget = city_setting(contents.setting), self.options["budget"]
        self.goal, self.currency = _GOALS[self.options["goal"]], self.setting["costs.currency"]
        self.run, self.scenario = RunOutput.of(contents), contents.scenarios[1]
        self.facts = contents.table("facts").set_index("measure")["value"]
        self._summary = contents.table("summary").set_index(["scenario", "measure"])
        #: The budget with all its digits, as the user gave it.
        self.budget_in_words = money(self.budget, self.currency, digits=9)

    def money(self, amount: float) -> str:
        return money(amount, self.currency)

    def quote(self, measure: str, name: str = "plan") -> Quote:
        return quote(self._summary.loc[name, measure], self.currency)

    def figure(self, measure: str, name: str = "plan") -> float:
        return figure_of(self._summary.loc[name, measure])

    def averted(self, name: str = "plan") -> float:
        return self.figure(f"{GOALS[self.options['goal']]}_averted", name)

    def extra(self, measure: str) -> pd.Series:
        """The plan's mean increase over the baseline in one of the programme's measures, by year."""
        rows = self.contents.table("programme").query("measure == @measure")
        means = rows.groupby(["scenario", "year"])["value"].mean()
        return means["plan"] - means["baseline"]

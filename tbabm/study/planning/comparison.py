"""Finds the best plan, and compares it with other budgets, simpler plans and other assumptions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tbabm import limits
from tbabm.engines.ode.compiled import RTOL
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError
from tbabm.inputs.amounts import money
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.methods.search.information import value_of_information
from tbabm.methods.search.menu import Menu
from tbabm.methods.search.optimise import cheapest, search
from tbabm.methods.search.problem import Choice, Outcome
from tbabm.models.city.interventions.screening import Screening
from tbabm.numerics.curve import Floats
from tbabm.study.planning.response import Question, Response
from tbabm.study.replicates.scenario_draws import ScenarioDraws

#: Shares of the budget. The step past 1 shows what the next tenth would buy.
_FRONTIER = (0, 0.1, 0.25, 0.5, 0.75, 1.1, 1.25, 1.5, 2)
_SKEWS = (2 / 3, 4 / 3)
LATER_YEARS = 10
#: A problem, and the interventions to evaluate on it.
_Evaluation = tuple[Question, Sequence[Intervention]]


def _mean_and_range(values: Floats) -> dict[str, float]:
    low, high = np.percentile(values, [2.5, 97.5])
    return {"averted": float(values.mean()), "low": low, "high": high}


def _evaluate(task: _Evaluation) -> Outcome:
    return Response(*task)()


class _Search(NamedTuple):
    question: Question
    menu: Menu
    budget: float
    thorough: bool = False


class PlanSearch:
    """The searches behind one plan. Creating it raises `InputError` if the budget is too small.

    `question` has the draws for the search. `with_more_draws` is for the value of information.
    """

    def __init__(
        self,
        question: Question,
        with_more_draws: Question,
        menu: Menu,
        budget: float,
        workers: Workers,
    ) -> None:
        self._question, self._with_more_draws, self._menu, self._budget = (
            question,
            with_more_draws,
            menu,
            budget,
        )
        self._workers, setting = workers, question.setting
        self._cheapest = least = cheapest(question, menu)
        if least.needs > budget:
            spent, given = (money(x, setting["costs.currency"]) for x in (least.needs, budget))
            raise InputError(
                f"The least that this menu can spend is {spent} ({math.ceil(least.needs):,}) in its "
                f"costliest year, and the budget is {given}. Raise the budget, or make an item optional."
            )

    def _rivals(self) -> dict[str, tuple[str, Menu]]:
        """Return simpler menus to compare with, by name, each with its description."""
        menu, setting, found = self._menu, self._question.setting, {}
        if menu.at_random() != menu:
            found["at-random"] = "Providers chosen at random", menu.at_random()
        grouped = [n for n, item in enumerate(menu.items) if getattr(item, "groups", None)]
        for n, item in enumerate(menu.items):
            together = grouped if n in grouped else [n]
            if n != together[0] or len(together) == len(menu.items):
                continue
            name = "-".join(["only", *(getattr(item, "types", None) or [item.kind])])
            what = item.ACTIVITY if together[1:] else item.subject(setting)
            found[name + f"-{n + 1}" * (name in found)] = f"Only {what}", menu.only(together)
        return found

    def _scenario(self, name: str, description: str, menu: Menu, choice: Choice) -> Scenario:
        """Turn a choice into a scenario, without the items that do nothing and cost nothing."""
        values = {blank: float(f"{value:.9g}") for blank, value in choice.values.items()}
        start = self._question.setting.history_end
        kept = [
            item
            for item in menu.naming(choice.lists).filled(choice.form, values, start)
            if item.cost_per_year or not item.does_nothing
        ]
        return Scenario(name=name, description=description, intervention=tuple(kept))

    def _row(self, choice: Choice) -> dict[str, Any]:
        """Describe a choice as a table row: its spending, its effect and the value of each blank."""
        filled: dict[Any, Any] = dict(choice.form.fixed) | choice.values
        filled |= {n: float(n in choice.form.items) for n in self._menu.optional}
        blanks = {name: filled.get(key, math.nan) for key, name in self._menu.columns().items()}
        screened = [
            item.share_of_city(self._question.setting) * filled.get(blank, 0.0)
            for blank in self._menu.blanks
            if isinstance(item := self._menu.items[blank.item], Screening)
            and item.groups
            and blank.key == "reach"
        ]
        if screened:  # as a share of the whole city
            blanks.setdefault("screening.reach", sum(screened))
        return (
            {"spending": choice.peak} | _mean_and_range(choice.outcome.averted.sum(axis=1)) | blanks
        )

    def _other_skews(self) -> dict[float, Question]:
        """The same problem at a lower and a higher caseload skew, where the skew is assumed."""
        setting = self._question.setting
        skew = setting.workforce.caseload_skew
        if setting.workforce.roster or self._menu.at_random() == self._menu or not skew:
            return {}
        return {
            other: replace(
                self._question, setting=setting.with_values({"workforce.caseload_skew": other})
            )
            for other in (min(skew * factor, 4.0) for factor in _SKEWS)
        }

    def _run_searches(
        self,
        rivals: dict[str, tuple[str, Menu]],
        skews: dict[float, Question],
        budgets: list[float],
    ) -> dict[Any, Choice | None]:
        """The best choices, keyed by `"plan"`, a rival's name, `("skew", skew)` or a budget."""
        question, menu, budget = self._question, self._menu, self._budget
        asked: dict[Any, _Search] = {"plan": _Search(question, menu, budget, thorough=True)}
        asked |= {name: _Search(question, own, budget) for name, (_, own) in rivals.items()}
        asked |= {("skew", skew): _Search(other, menu, budget) for skew, other in skews.items()}
        asked |= {each: _Search(question, menu, each) for each in budgets}
        with self._workers.part(0.85):
            choices = self._workers.map(search, list(asked.values()), "Searching")
        return dict(zip(asked, choices, strict=True))

    def _candidates(
        self, scenarios: list[Scenario], frontier: dict[float, Choice]
    ) -> list[tuple[Intervention, ...]]:
        """The distinct plans among which perfect information could change the choice."""
        if len(self._with_more_draws.draws) <= 1:
            return []
        nearby = [
            self._scenario("", "", self._menu, choice)
            for budget, choice in frontier.items()
            if 0.5 * self._budget <= budget <= 1.5 * self._budget
        ]
        return list(dict.fromkeys(scenario.intervention for scenario in (*scenarios, *nearby)))

    def _after_stopping(self, plan: Sequence[Intervention]) -> _Evaluation:
        """The plan, stopped when its period ends and followed for `LATER_YEARS` more."""
        start, end = self._question.years
        stopped = tuple(
            item if item.end and item.end <= end + 1 else item.ending(end + 1.0)
            for item in plan
            if item.start < end + 1
        )
        years = start, min(end + LATER_YEARS, limits.LAST_YEAR)
        return replace(self._question, years=years), stopped

    def _skew_table(self, by_skew: dict[float, tuple[Choice, Outcome]]) -> pd.DataFrame:
        """`by_skew` holds the best choice at each skew, and the chosen plan's outcome there."""
        rows = []
        for skew, (best, outcome) in sorted(by_skew.items()):
            row = {"caseload_skew": skew, "plan_averts": outcome.vector()[0]}
            row["plan_spends"] = outcome.vector()[1:].max()
            rows.append(row | self._row(best))
        return pd.DataFrame(rows)

    def _information(
        self, frontier: dict[float, Choice], outcomes: list[Outcome]
    ) -> tuple[float, pd.DataFrame]:
        """The value of perfect information, from each candidate's net benefit in each draw."""
        chosen = frontier[self._budget]
        less, more = (frontier.get(share * self._budget, chosen) for share in (0.75, 1.1))
        # Money is valued at the slope of the frontier, so plans of different cost can be compared.
        slope = 0.0
        if more.peak > chosen.peak:
            slope = (more.averted - less.averted) / max(more.peak - less.peak, 1e-9)
        benefits = [o.averted.sum(axis=1) - slope * o.drawn_spending.max(axis=1) for o in outcomes]
        wider, offered = self._with_more_draws, Scenario(name="menu", intervention=self._menu.items)
        ranges = ScenarioDraws(wider.setting, offered, wider.seed)
        numbers = pd.DataFrame(map(ranges.by_name, range(len(wider.draws))))
        draws = pd.DataFrame(wider.draws, columns=wider.keys).join(numbers)
        return value_of_information(np.array(benefits), draws)

    def search(self) -> tuple[list[Scenario], dict[str, pd.DataFrame], dict[str, float]]:
        """Return the scenarios (the plan first, then its rivals), the tables and single figures."""
        menu, budget = self._menu, self._budget
        budgets = sorted(
            {max(share * budget, self._cheapest.needs) for share in _FRONTIER} - {budget}
        )
        rivals, skews = self._rivals(), self._other_skews()
        found = self._run_searches(rivals, skews, budgets)

        # A plan that was found for one budget is a candidate for every budget that it fits.
        pool = [self._cheapest, *filter(None, (found[key] for key in ("plan", *budgets)))]
        frontier = {
            each: max((c for c in pool if c.needs <= each), key=lambda c: c.averted)
            for each in sorted([*budgets, budget])
        }
        rough = frontier[budget]
        scenarios = [self._scenario("plan", "The best plan for the budget", menu, rough)]
        scenarios += [self._scenario(n, *rivals[n], choice) for n in rivals if (choice := found[n])]
        # The plan is solved again as exactly as a run is, so that it has the same figures everywhere.
        exactly = replace(self._question, rtol=RTOL), scenarios[0].intervention
        chosen = rough._replace(outcome=_evaluate(exactly))
        for each, choice in frontier.items():
            if choice is rough or (each > budget and choice.averted < chosen.averted):
                frontier[each] = chosen
        more = frontier.get(1.1 * budget, chosen)
        facts = {"averted": chosen.averted, "next_tenth_averts": more.averted - chosen.averted}
        rows = [{"budget": each} | self._row(choice) for each, choice in frontier.items()]
        tables = {"frontier": pd.DataFrame(rows)}

        plan, candidates = scenarios[0].intervention, self._candidates(scenarios, frontier)
        tasks: list[_Evaluation] = [(self._with_more_draws, items) for items in candidates]
        tasks += [(other, plan) for other in skews.values()]
        tasks.append(self._after_stopping(plan))
        *outcomes, lasting = self._workers.map(_evaluate, tasks, "Weighing it up")
        of_candidates, at_skews = outcomes[: len(candidates)], outcomes[len(candidates) :]

        start, end = self._question.years
        later = _mean_and_range(lasting.averted[:, end + 1 - start :].sum(axis=1))
        facts |= {f"later_{name}": value for name, value in later.items()}
        if skews:
            by_skew = {self._question.setting.workforce.caseload_skew: (chosen, chosen.outcome)}
            for skew, outcome in zip(skews, at_skews, strict=True):
                by_skew[skew] = found["skew", skew] or self._cheapest, outcome
            tables["skews"] = self._skew_table(by_skew)
        if candidates:
            overspends = chosen.outcome.drawn_spending.max(axis=1) > budget
            facts["overspending_chance"] = float(overspends.mean())
            facts["value_of_information"], tables["drivers"] = self._information(
                frontier, of_candidates
            )
        return scenarios, tables, facts

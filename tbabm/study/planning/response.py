"""What a menu averts and spends, as a function of its blanks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from tbabm.engines.model import Draw
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.methods.search.problem import Outcome
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats
from tbabm.study.priced_ode import QUICK_RTOL, PricedOde, in_batches
from tbabm.study.replicates.scenario_draws import ScenarioDraws

#: A difference below this share of the baseline is numerical error.
_NOISE = 1e-5
GOALS = {"dalys": "dalys", "deaths": "tb_deaths", "cases": "cases"}


@dataclass(frozen=True)
class Question:
    """A planning problem: the city, the period, what to avert and the posterior draws."""

    setting: CitySetting
    years: tuple[int, int]
    goal: str
    keys: tuple[str, ...]
    #: A row of values of `keys` for each draw.
    draws: tuple[tuple[float, ...], ...]
    #: The seed for drawing a menu's ranges. With none, they keep their values.
    seed: int | None = None
    #: The share of draws that must stay within the budget, if any.
    within: float | None = None
    #: The solver's relative tolerance.
    rtol: float = QUICK_RTOL

    def draw(self, n: int) -> dict[str, float]:
        return dict(zip(self.keys, self.draws[n], strict=True))

    def response(
        self, items: Sequence[Intervention], blanks: Sequence[tuple[int, str]] = ()
    ) -> "Response":
        return Response(self, items, blanks)


class _Model:
    def __init__(self, question: Question, scenario: Scenario, open_keys: Sequence[str]) -> None:
        free, self._goal = (*question.keys, *open_keys), GOALS[question.goal]
        self._ode = PricedOde(question.setting, scenario, question.years, free, question.rtol)

    def __call__(self, draws: Sequence[Draw]) -> list[Floats]:
        """For each draw: the goal's measure, and the spending at stated and at drawn prices."""
        return [
            np.array([(epidemic | own)[self._goal], own["stated_spending"], own["spending"]])
            for epidemic, own in self._ode.many(draws)
        ]


@lru_cache(maxsize=4)
def _baseline(question: Question) -> Callable[[tuple[int, ...]], Floats]:
    """Return a cached function from some draws' numbers to the baseline's burden and spending."""
    model = _Model(question, BASELINE, ())
    return cache(lambda numbers: np.array(model([question.draw(n) for n in numbers])))


class Response:
    """What some interventions avert and spend, as a function of their blanks.

    `blanks` are pairs of an intervention's position and a key. The ODE is compiled only once,
    or once for each draw if a key that is not open has a range.
    """

    def __init__(
        self,
        question: Question,
        items: Sequence[Intervention],
        blanks: Sequence[tuple[int, str]] = (),
    ) -> None:
        self._question, self._baseline = question, _baseline(question)
        self._keys = [f"intervention.{n}.{key}" for n, key in blanks]
        scenario = Scenario(name="plan", intervention=tuple(items))
        self._drawn = cache(ScenarioDraws(question.setting, scenario, question.seed).of)
        self._model = cache(partial(_Model, question))

    def _solve(self, scenario: Scenario, draws: list[Draw]) -> list[Floats]:
        open_keys = tuple(key for key in draws[0] if key not in self._question.keys)
        return self._model(scenario, open_keys)(draws)

    def many(
        self, points: Sequence[Sequence[float]], draws: Iterable[int] | None = None
    ) -> list[Outcome]:
        """The outcome at each of `points`, which are values of the blanks. By default, in all draws."""
        chosen = tuple(range(len(self._question.draws)) if draws is None else draws)
        drawn = [(self._question.draw(n), *self._drawn(n)) for n in chosen]
        runs: list[tuple[Scenario, Draw]] = [
            (scenario, {**draw, **free, **dict(zip(self._keys, map(float, values), strict=True))})
            for values in points
            for draw, scenario, free in drawn
        ]
        base = self._baseline(chosen)
        changes = np.reshape(in_batches(self._solve, runs), (len(points), *base.shape)) - base
        changes[(abs(changes) <= _NOISE * abs(base)).all(axis=(1, 2, 3))] = 0
        return [Outcome(0.0 - each[:, 0], each[:, 1], each[:, 2]) for each in changes]

    def __call__(self, values: Sequence[float] = ()) -> Outcome:
        return self.many([values])[0]

"""Drawing the numbers of a scenario that have a range."""

from collections.abc import Mapping
from dataclasses import dataclass

from tbabm.engines.scenario_checks import check_scenario
from tbabm.errors import InputError
from tbabm.inputs.explain import validate
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.prior import Prior
from tbabm.numerics.streams import generator


@dataclass(frozen=True)
class _Number:
    #: Numbers of the same name get the same draw, in whichever scenario or position they are.
    name: str
    prior: Prior
    whole: bool
    #: True if the value can change without compiling the ODE again.
    open: bool

    def drawn(self, seed: int, replicate: int) -> float:
        return self.rounded(float(self.prior.at(generator(seed, replicate, self.name).normal())))

    def rounded(self, value: float) -> float:
        return round(value) if self.whole else value


class ScenarioDraws:
    """The values that a scenario's ranged numbers take in each replicate.

    With no `seed`, nothing is drawn and each keeps its value. Creating it raises `InputError` if a
    range goes past what the setting allows.
    """

    def __init__(self, setting: Setting, scenario: Scenario, seed: int | None) -> None:
        scenario = scenario.dated(setting.history_end)
        self._setting, self._scenario, self._seed = setting, scenario, seed
        #: By keys such as `intervention.0.fidelity`.
        self._numbers: dict[str, _Number] = {}
        for n, item in enumerate(scenario.intervention):
            for key, ranged in item.ranges.items():
                allowed = item.allowed_in(setting, key)
                try:
                    ranged.check_within(key, allowed)
                except ValueError as error:
                    raise InputError(f"Scenario '{scenario.name}', {item.label}: {error}") from None
                self._numbers[f"intervention.{n}.{key}"] = _Number(
                    f"{item.name_of(key)} = {ranged}",
                    Prior(*ranged.ends, ranged.value, allowed),
                    type(getattr(item, key)) is int,
                    item.is_open(key),
                )

    def values(self, replicate: int) -> dict[str, float]:
        """A replicate's draw, as `Scenario.with_values` takes it."""
        if self._seed is None:
            return {}
        return {key: each.drawn(self._seed, replicate) for key, each in self._numbers.items()}

    def by_name(self, replicate: int) -> dict[str, float]:
        """A replicate's draw, under names such as `engagement.fidelity = 0.5 (0.15 to 0.9)`."""
        return {self.names[key]: value for key, value in self.values(replicate).items()}

    @property
    def names(self) -> dict[str, str]:
        return {key: number.name for key, number in self._numbers.items()}

    def of(self, replicate: int) -> tuple[Scenario, dict[str, float]]:
        """Return a replicate's scenario, and the values of its open keys.

        The scenario holds only the draws of the other keys, so that it is usually the same for
        every replicate and its ODE is compiled once.
        """
        return self.split(self.values(replicate))

    def split(self, values: Mapping[str, float]) -> tuple[Scenario, dict[str, float]]:
        """Like `of`, for the numbers among `values`."""
        values = {k: n.rounded(values[k]) for k, n in self._numbers.items() if k in values}
        free = {key: value for key, value in values.items() if self._numbers[key].open}
        return self._scenario.with_values({k: values[k] for k in values.keys() - free}), free

    def check(self, replicates: int, engine: str, years: tuple[int, int] | None) -> None:
        """Raise `InputError` if a draw is invalid, such as an end that falls before its start.

        The slower checks against the setting are made at each number's lowest and highest draws.
        """
        draws = [self.values(n) for n in range(replicates if self._numbers else 0)]
        extremes = {
            pick(range(replicates), key=lambda n: draws[n][key])
            for key in self.values(0)
            for pick in (min, max)
        }
        for n, values in enumerate(filter(None, draws)):
            drawn = self._scenario.with_values(values)
            try:
                for item in drawn.intervention:
                    validate(type(item), dict(item), f"Scenario '{drawn.name}'")
                if n in extremes:
                    check_scenario(self._setting, drawn, engine, years)
            except InputError as error:
                listed = ", ".join(f"{k.rpartition('.')[2]} = {v:.6g}" for k, v in values.items())
                raise InputError(
                    f"{error}\nThat is in replicate {n}, which takes {listed}. One value in 20 "
                    "falls outside its range. Narrow the range."
                ) from None

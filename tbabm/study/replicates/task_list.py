"""Turns a request into numbered tasks, and their results into tidy tables."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tbabm.engines.model import model_of
from tbabm.engines.ode.tape import LANES
from tbabm.engines.refit import anchors
from tbabm.engines.scenario_checks import beyond_the_ode, check_scenario
from tbabm.errors import InputError
from tbabm.inputs.explain import validate
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.curve import Yearly
from tbabm.study.replicates import sweep
from tbabm.study.replicates.draws import Draws, read_calibration
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.scenario_draws import ScenarioDraws
from tbabm.study.replicates.task import Task

#: A place with counts of notifications keeps this many draws, to weigh why they moved.
CAUSE_DRAWS = 240


class TaskList:
    """The tasks of a request. Creating it raises `InputError` if the request is not valid.

    A cell is a distinct pair of a setting and a scenario. A task is one replicate of one cell, and
    its number is `cell * max_replicates + replicate`.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.setting = request, request.setting
        self.options = options = request.resolved_options()
        #: Warnings that come from reading the request.
        self.cautions: list[str] = []
        #: The most replicates that the run may come to. Tasks are numbered for so many.
        self.max_replicates = request.most_replicates()
        self.draws = self._take_draws(request.draws_from)
        if self.draws:  # reusing a draw would not improve the precision
            self.max_replicates = max(
                min(self.max_replicates, len(self.draws.rows)), options.replicates
            )
        if options.refit and not (request.sweep and anchors(self.setting)):
            raise InputError(
                "refit needs a sweep, and a setting with targets. Add them, or remove it."
            )
        if both := sorted(request.overruled & set(request.sweep)):
            raise InputError(f"{both[0]} is given by both --set and a sweep. Leave out one.")
        self.points = sweep.grid(self.setting, request.scenarios, request.sweep)
        #: Each distinct thing to simulate, and the points that share it: often the baseline.
        shared: dict[tuple[Setting, Scenario], list[tuple[int, int]]] = {}
        for p, point in enumerate(self.points):
            for s, scenario in enumerate(point.scenarios):
                shared.setdefault((point.setting, scenario), []).append((p, s))
        self._cells, self._places = list(shared), list(shared.values())
        drawn = tuple(self.draw_for(0))
        for cell in self._cells:
            check_scenario(*cell, options.engine, (options.start, options.end), drawn)
            if options.engine == "agents":
                model_of(cell[0]).check_population(cell[0], options.population)
        #: For each cell. A scenario's ranges are drawn only if the setting's parameters are.
        self.scenario_draws = [
            ScenarioDraws(setting, scenario.joined(), options.seed if self.draws else None)
            for setting, scenario in self._cells
        ]
        for each in self.scenario_draws:
            each.check(self.max_replicates, options.engine, (options.start, options.end))
        # A scenario's ODE is left out where it would only repeat the baseline's.
        self._has_ode = [
            "ode" in s.ENGINES and beyond_the_ode(s, scenario) == beyond_the_ode(s, BASELINE)
            for s, scenario in self._cells
        ]

    @property
    def _fewest_draws(self) -> int:
        return CAUSE_DRAWS * any(target.people for target in self.setting.targets.values())

    def _take_draws(self, source: Any) -> Draws | None:
        """Choose the draws from `source`. This may also set the contact factor and add cautions."""
        held = self.request.held
        if source is None:
            return None
        if isinstance(source, Mapping):
            return validate(Draws, source, "posterior").without(held)
        calibration = read_calibration(source)
        # default draws do not override values that the user has edited
        if self.request.posterior is None:
            held |= set(calibration.edited(self.setting))
        self.cautions += calibration.warnings_for(self.setting, held)
        if "coupling.factor" not in held:
            self.setting = calibration.with_contact_factor(self.setting)
        self.setting = calibration.with_households(self.setting, held)
        count = max(self.max_replicates, self._fewest_draws)
        draws = calibration.choose(count, self.options.seed).without(held)
        ranged = [p for p in parameters(self.setting) if p.range and p.allowed]
        costs = [p for p in ranged if p.key.startswith("costs.") or p.unit == "money"]
        unfitted = {p.key for p in ranged} - {*calibration.table, *(p.key for p in costs)}
        if fixed := sorted(unfitted - set(self.request.sweep)):
            self.cautions.append(
                f"The calibration '{calibration.name}' does not vary {', '.join(fixed)}, so the "
                "range is not used. Calibrate again to include it."
            )
        return draws.with_ranges(costs, self.options.seed)

    def extend(self, replicates: int) -> None:
        """Raise the number of replicates to `replicates`."""
        self.options = self.options.model_copy(update={"replicates": replicates})

    def close(self) -> None:
        """Drop the unused draws, once no more replicates will be added."""
        if self.draws and self.options.precision:
            rows = self.draws.rows[: max(self.options.replicates, self._fewest_draws)]
            self.draws = self.draws.model_copy(update={"rows": rows})

    def stored(self) -> dict[str, Any]:
        """The options, as a manifest keeps them."""
        extras = {
            "sweep": self.request.sweep,
            "posterior": self.draws and self.draws.model_dump(mode="json"),
        }
        return self.options.model_dump(exclude_none=True) | {
            key: value for key, value in extras.items() if value
        }

    @property
    def replicates_at_once(self) -> int:
        """How many replicates the engine runs side by side."""
        return min(LANES, self.options.replicates) if self.options.engine == "ode" else 1

    def __len__(self) -> int:
        return len(self._cells) * self.options.replicates

    def numbers(self) -> list[int]:
        """List the numbers of all the tasks, ordered by replicate."""
        cells, replicates = range(len(self._cells)), range(self.options.replicates)
        return [
            cell * self.max_replicates + replicate for replicate in replicates for cell in cells
        ]

    def draw_for(self, replicate: int) -> dict[str, float]:
        """Return a replicate's draw, without the keys that are swept."""
        draw = self.draws.of(replicate) if self.draws else {}
        return {key: value for key, value in draw.items() if key not in self.request.sweep}

    def task(self, number: int, events_path: Callable[[int], Path | None] = lambda _: None) -> Task:
        """Build a task. `events_path` maps a position in the result to the file for its events."""
        cell, replicate = divmod(number, self.max_replicates)
        setting, (scenario, free) = self._cells[cell][0], self.scenario_draws[cell].of(replicate)
        draw, own = self.draws.of(replicate) if self.draws else {}, self.draw_for(replicate)
        own = setting.around_held(own)
        level = (self.setting, draw) if self.options.refit else None
        with_ode = self._has_ode[cell] and (bool(self.draws) or not replicate)
        point, position = self.places(number)[0]
        compared = len(self.request.scenarios) > 1
        return Task(
            setting, scenario, replicate, self.options, own, with_ode, compared, level, point,
            events_path(position), free,
        )  # fmt: skip

    def places(self, number: int) -> list[tuple[int, int]]:
        """List the sweep points that share a task, each with its position among the result's runs."""
        count = self.max_replicates
        cell, replicate = divmod(number, count)
        width = len(self.request.scenarios)
        return [(p, (p * width + s) * count + replicate) for p, s in self._places[cell]]

    def drawn_numbers(self) -> pd.DataFrame:
        """Tabulate the draws of the scenarios' ranges, with a row for each replicate and number."""
        rows = dict.fromkeys(
            (replicate, *drawn)
            for replicate in range(self.options.replicates)
            for each in self.scenario_draws
            for drawn in each.by_name(replicate).items()
        )
        return pd.DataFrame(list(rows), columns=["replicate", "number", "value"])

    def tidy(self, parts: Mapping[int, Yearly]) -> pd.DataFrame:
        """Build a table with a row for each run, year and measure. `parts` is keyed by task number."""
        runs = sorted((position, n) for n in parts for _, position in self.places(n))
        measures = list(next(iter(parts.values())))
        years = np.arange(self.options.start, self.options.end + 1)
        each = len(years) * len(measures)
        cell, replicate = np.divmod([position for position, _ in runs], self.max_replicates)
        point, scenario = np.divmod(cell, len(self.request.scenarios))
        names = pd.Series([s.name for s in self.request.scenarios])
        values = [np.ravel([parts[n][m] for m in measures], "F") for _, n in runs]
        table = pd.DataFrame({"scenario": names.take(scenario.repeat(each)).array})
        table["replicate"] = replicate.repeat(each)
        table["year"] = np.tile(years.repeat(len(measures)), len(runs))
        table["measure"] = pd.Series(measures).take(np.arange(len(table)) % len(measures)).array
        table["value"] = np.concatenate(values)
        if self.request.sweep:
            table["point"] = point.repeat(each)
        for key in self.request.sweep:
            swept = pd.Series(sweep.column([p.values[key] for p in self.points]))
            table[key] = swept.take(table["point"]).array
        return table

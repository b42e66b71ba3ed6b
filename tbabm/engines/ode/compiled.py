"""A flow model made ready to be solved many times over."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from tbabm.engines.ode import rosenbrock, tape
from tbabm.engines.ode.flows import YEARS_TO_REST, FlowModel, SolveError
from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import Evaluator, nodes, turning_points

RTOL = 1e-6
#: What one solve has to itself: its workspace and its registers.
Loaded = tuple[rosenbrock.Workspace, Floats]


class CompiledSolver:
    """`values` are those of the model's open parameters, by key."""

    def __init__(self, model: FlowModel, rtol: float = RTOL) -> None:
        self.model, self._rtol = model, rtol
        used = [*(flow.rate for flow in model.flows), *model.parts(at_start=False)]
        self._keys = [node.data for node in nodes(used) if node.op == "parameter"]
        self._corners = turning_points(used)
        # Infection ties these compartments to all others. Eliminated last, they cause less fill.
        live = {node for node in nodes(used) if node.op == "state"}
        for node in nodes(used):
            live |= {node} if live.intersection(node.args) else set()
        tied = {
            end for flow in model.flows if flow.rate in live for end in (flow.source, flow.target)
        }
        names = sorted(model.compartments, key=tied.__contains__)
        self._order = np.array([model.compartments.index(name) for name in names])
        self._tape, self._registers = tape.assemble(model, names, self._keys)
        self._size = len(names)
        self._steering = self._size + 1 + len(model.parts(at_start=False, steering=True))
        self._initial = Evaluator(model.initial.values())
        #: An equilibrium of similar parameters, from which the next is found quickly.
        self.near: Floats | None = None

    def _load(self, values: Mapping[str, float]) -> Loaded:
        registers = self._registers.copy()
        registers[self._size + 1] = np.nan
        registers[self._size + 2 :][: len(self._keys)] = [values[key] for key in self._keys]
        tape.run(self._tape.fixed, self._tape.points, registers)
        return rosenbrock.workspace(self._tape, self._size), registers

    def _pack(self, state: Floats) -> Floats:
        return np.concatenate([state[self._order], np.zeros(1 + len(self._tape.summed))])

    def _unpack(self, y: Floats) -> Floats:
        state = np.empty(self._size)
        state[self._order] = y[: self._size]
        return state

    def _advance(
        self, loaded: Loaded, y: Floats, stops: list[float], rtol: float, pace: float
    ) -> None:
        if not rosenbrock.advance(
            self._tape, *loaded, y, self._size, self._steering, np.array(stops, float), rtol, pace
        ):
            raise SolveError("the solver could not keep to its tolerance")

    def initial(self, values: Mapping[str, float]) -> Floats:
        """The state when the model begins."""
        date, loaded = float(self.model.begins), self._load(values)
        if self.near is not None:
            y = self._pack(self.near)
            if rosenbrock.rest_near(self._tape, *loaded, y, self._size, date):
                return self._unpack(y)
        y = self._pack(np.array(self._initial(date, values), float))
        if self.model.equilibrium:
            self._advance(loaded, y, [date, date + YEARS_TO_REST], 1e-3, 0.0)
        return self._unpack(y)

    def integrate(
        self, values: Mapping[str, float], state: Floats, times: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """The state at each of `times`, from the first on, and the sums between them."""
        loaded, y = self._load(values), self._pack(state)
        states, sums = (
            np.empty((len(times), self._size)),
            np.empty((len(times) - 1, len(self._tape.summed))),
        )
        states[0] = state
        for i, (start, end) in enumerate(pairwise(times)):
            y[self._size :] = 0.0
            corners = self._corners
            stops = [start, *corners[bisect_right(corners, start) : bisect_left(corners, end)], end]
            self._advance(loaded, y, stops, self._rtol, 1.0)
            states[i + 1, self._order], sums[i] = y[: self._size], y[self._size + 1 :]
        return states, sums

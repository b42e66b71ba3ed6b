"""A few measures of a model as a function of its parameters, and the inverse of that."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tbabm.engines.ode.compiled import CompiledSolver
from tbabm.engines.ode.flows import FlowModel, SolveError
from tbabm.engines.ode.solve import Readout, Solver, Values
from tbabm.numerics.curve import Floats

#: Loose, for speed. The measures still come out within about 0.01%.
PROBE_RTOL = 1e-2
_NUDGE = 1e-3
_TINY = 1e-300


class Probe:
    """Call it with values of the open parameters, for each of `wanted`: a measure and a year.

    `typical` values give the equilibrium from which others are sought.
    """

    def __init__(
        self,
        model: FlowModel,
        wanted: Sequence[tuple[str, int]],
        typical: Values,
        solver: Solver | None = None,
    ) -> None:
        if solver is None:
            model = replace(
                model,
                measures={name: replace(model.measures[name], steers=True) for name, _ in wanted},
            )
            solver = compiled = CompiledSolver(model, PROBE_RTOL)
            with contextlib.suppress(SolveError):
                rest = compiled.initial(typical) if model.equilibrium else np.zeros(1)
                # A state with hardly any TB would lead only to others like it.
                compiled.near = rest if 0 < rest.max() < 0.99 * rest.sum() else None
        self._solver, self._read = (
            solver,
            Readout(solver.model, sorted({name for name, _ in wanted})),
        )
        years = sorted({year for _, year in wanted})
        self._times = [
            min(model.begins, years[0]),
            *sorted({y + d for y in years for d in (0.0, 1.0)}),
        ]
        self._years = np.array(years, float)
        self._rows = np.searchsorted(self._times[1:], years) + 1
        self._wanted = [(name, years.index(year)) for name, year in wanted]

    def __call__(self, values: Values) -> Floats:
        """The logarithms of the measures. Raises `SolveError`."""
        states, sums = self._solver.integrate(values, self._solver.initial(values), self._times)
        yearly = self._read(values, self._years, states[self._rows], sums[self._rows])
        return np.log(np.fmax([yearly[name][row] for name, row in self._wanted], _TINY))


def slopes(function: Callable[[Floats], Floats], x: Floats, at: Floats) -> Floats:
    """The Jacobian by finite differences. `at` is the function's value at `x`."""
    return np.column_stack([(function(x + step) - at) / _NUDGE for step in _NUDGE * np.eye(len(x))])


def find_root(
    function: Callable[[Floats], Floats],
    x: Floats,
    jacobian: Floats | None,
    low: Floats,
    high: Floats,
) -> Floats | None:
    """Where between the bounds `function` is zero, by Broyden's method. None if that is nowhere.

    The function's last call is at the root.
    """
    x = np.clip(x, low, high)
    miss, blocked = function(x), 0
    for attempt in range(30):
        if jacobian is None or attempt % 6 == 5:
            jacobian = slopes(function, x, miss)
        elif abs(miss).max() < 3e-4:
            return x
        try:
            step = -np.linalg.solve(jacobian, miss)
        except np.linalg.LinAlgError:
            return None
        aim = x + step * min(1.0, 0.5 / (abs(step).max() + _TINY))
        step = np.clip(aim, low, high) - x
        blocked = blocked + 1 if ((aim < low) | (aim > high)).any() else 0
        if blocked > 2 or not np.isfinite(step).all():
            return None
        x, earlier = x + step, miss
        miss = function(x)
        jacobian = jacobian + np.outer(miss - earlier - jacobian @ step, step) / (
            step @ step + _TINY
        )
    return None

"""Fitting the transmission rates again, so that a changed setting keeps its calibrated level."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from tbabm.engines.model import Draw
from tbabm.engines.ode.probe import Probe, find_root
from tbabm.engines.runs import flows_of, solving
from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.settings.target import Target

_LOG_BOUNDS = np.log([1e-3, 200.0])


def anchors(setting: Setting) -> dict[str, Target]:
    """Return, for each transmission rate, the target that best determines it, if there is one."""
    found = {}
    for key, measures in setting.ANCHORS.items():
        fitting = [target for target in setting.targets.values() if target.measure in measures]
        if fitting:
            found[key] = min(fitting, key=lambda t: (measures.index(t.measure), t.high / t.low))
    return found


def probe_of(setting: Setting, targets: Iterable[Target], free: tuple[str, ...]) -> Probe:
    """Return a `Probe` of the baseline's values for `targets`, as a function of the `free` keys."""
    wanted = [(target.measure, target.year) for target in targets]
    return Probe(flows_of(setting, BASELINE, free), wanted, {key: setting[key] for key in free})


_cached_probe = lru_cache(maxsize=4)(probe_of)


def refit(original: Setting, draw: Draw, changed: Setting, changed_draw: Draw) -> Draw:
    """Return `changed_draw` with its transmission rates fitted again.

    At the new rates, the setting `changed` gives the same values for the anchor targets as
    `original` gives under `draw`.
    """
    targets = anchors(original)
    values = {key: changed[key] for key in targets} | dict(changed_draw)
    with solving(changed):
        goal = _cached_probe(original, tuple(targets.values()), tuple(draw))(draw)
        probe = _cached_probe(changed, tuple(targets.values()), tuple(values))
        start = np.log(np.maximum([values[key] for key in targets], 1e-3))

        def residual(x: np.ndarray) -> np.ndarray:
            values.update(zip(targets, np.exp(x).tolist(), strict=True))
            return probe(values) - goal

        # With too little transmission there is no TB, and the gradient is zero. If the search
        # fails, start it again from higher rates.
        for offset in (0.0, 0.7, 1.4):
            if (
                find_root(residual, start + offset, None, _LOG_BOUNDS[:1], _LOG_BOUNDS[1:])
                is not None
            ):
                return values
    raise InputError(
        f"refit: no {' or '.join(targets)} restores the calibrated level at one of the swept "
        "values. Narrow the sweep, or calibrate at that value."
    )

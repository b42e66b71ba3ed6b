"""Fitting the transmission rates again, so that a changed setting keeps its calibrated level."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tbabm.engines.model import Draw
from tbabm.engines.ode.probe import Probe, find_root
from tbabm.engines.runs import flows_of, solving
from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.settings.setting import Setting, Target

_LOG_BOUNDS = np.log([1e-3, 200.0])


def anchors(setting: Setting) -> dict[str, Target]:
    """For each transmission rate, the target that pins it best, if there is one."""
    found = {}
    for key, measures in setting.ANCHORS.items():
        fitting = [target for target in setting.targets.values() if target.measure in measures]
        if fitting:
            found[key] = min(fitting, key=lambda t: (measures.index(t.measure), t.high / t.low))
    return found


def probe_of(setting: Setting, targets: Sequence[Target], free: tuple[str, ...]) -> Probe:
    wanted = [(target.measure, target.year) for target in targets]
    return Probe(flows_of(setting, BASELINE, free), wanted, {key: setting[key] for key in free})


_cached_probe = lru_cache(maxsize=4)(probe_of)


def refit(original: Setting, draw: Draw, changed: Setting, changed_draw: Draw) -> Draw:
    """`changed_draw`, with the rates at which `changed` meets the targets as `original` did."""
    pinned = anchors(original)
    values = {key: changed[key] for key in pinned} | dict(changed_draw)
    with solving(changed):
        goal = _cached_probe(original, tuple(pinned.values()), tuple(draw))(draw)
        probe = _cached_probe(changed, tuple(pinned.values()), tuple(values))
        start = np.log(np.maximum([values[key] for key in pinned], 1e-3))

        def miss(x: np.ndarray) -> np.ndarray:
            values.update(zip(pinned, np.exp(x).tolist(), strict=True))
            return probe(values) - goal

        # Too little transmission leaves no TB, and so no slope to follow. Start above.
        for lift in (0.0, 0.7, 1.4):
            if find_root(miss, start + lift, None, _LOG_BOUNDS[:1], _LOG_BOUNDS[1:]) is not None:
                return values
    raise InputError(
        f"refit: no {' or '.join(pinned)} restores the calibrated level at one of the swept "
        "values. Narrow the sweep, or calibrate at that value."
    )

"""How much of a replicate's burden was the luck of who fell ill.

Each infection progresses fast with a known chance, so what happened less that chance has a mean of
zero. So has any sum of these surprises whose weights do not depend on them. The ODE only supplies
weights: where it is wrong about the agents less noise is taken out, and no bias comes in.
"""

from functools import lru_cache

import numpy as np

from tbabm.engines.model import Draw, model_of
from tbabm.engines.runs import projection, solving
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.curve import Floats, Yearly
from tbabm.results.summary import BURDENS

_RTOL = 1e-3


@lru_cache(maxsize=16)
def _weights(
    setting: Setting,
    scenario: Scenario,
    years: tuple[int, int],
    draw: tuple[tuple[str, float], ...],
) -> Floats:
    """The burdens that follow one fast infection, by strain and year."""
    paths, values = model_of(setting).fast_paths(setting).values(), dict(draw)
    with solving(setting):
        solved = projection(setting, scenario, tuple(values), _RTOL)
        later = solved.ripples(*years, values, [place for place, _ in paths], BURDENS)
    return later + np.array([[[b in at_once for b in BURDENS]] for _, at_once in paths])


def luck_in(
    setting: Setting, scenario: Scenario, years: tuple[int, int], draw: Draw, yearly: Yearly
) -> Yearly:
    """What each year's surprises went on to add to each burden.

    `yearly` is from the agents. It is empty for a model that does not say where infection leads.
    """
    strains = model_of(setting).fast_paths(setting)
    if not strains:
        return {}
    weights = _weights(setting, scenario, years, tuple(draw.items()))
    surprises = np.array([yearly[f"surprise {strain}"] for strain in strains])
    lucky = (surprises[..., None] * weights).sum(axis=0).T
    return dict(zip(BURDENS, lucky, strict=True))

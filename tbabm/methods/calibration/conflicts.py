"""What keeps a target from being met."""

import numpy as np

from tbabm.errors import in_a_list
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.target import Target
from tbabm.methods.calibration.posterior import Posterior
from tbabm.numerics.curve import Floats

#: The most that are named, and the least pull that is, as a share of the strongest.
_NAMED, _NOTABLE = 3, 0.3
#: A median this near to an end of its range, as a share of the range, is pressed against it.
_EDGE = 0.1


def _strongest(pulls: Floats) -> list[int]:
    least = max(_NOTABLE * pulls.max(), 0)
    return [int(i) for i in np.argsort(-pulls)[:_NAMED] if pulls[i] > least]


def named(target: Target) -> str:
    """With its sheet and cell, if it came from a workbook."""
    place = target.source.partition(f"{FROM_WORKBOOK}, ")[2]
    return f"{target.measure} in {target.year}" + f" from {place}" * bool(place)


def describe_conflicts(posterior: Posterior, kept: Floats, missed: int) -> str:
    """In words, the other targets and the ranges that hold the target at `missed` away.

    Giving a target more weight moves a posterior mean by its covariance with that target's log
    likelihood, so the draws themselves tell which way each one pulls.
    """
    values, misses = np.split(kept.reshape(-1, kept.shape[-1]), [len(posterior.keys)], axis=1)
    modelled = posterior.modelled(misses)
    own = np.log(modelled[:, missed]) - posterior.centre[missed]
    away = np.sign(np.median(own)) * (own - own.mean()) / len(own)
    pulls = away @ posterior.log_likelihoods(misses)
    rivals = [
        f"{named(t)} ({t.median:.4g}, where the fit has {np.median(modelled[:, i]):.4g})"
        for i in _strongest(pulls)
        if i != missed and pulls[i] > -0.1 * pulls[missed]
        for t in [posterior.targets[i]]
    ]
    place = (np.median(values, axis=0) - posterior.low) / (posterior.high - posterior.low)
    pressed = np.maximum(abs(place - 0.5) - (0.5 - _EDGE), 0)
    limits = [
        f"{posterior.keys[i]} {'above' if place[i] > 0.5 else 'below'} "
        f"{(posterior.high if place[i] > 0.5 else posterior.low)[i]:g}"
        for i in _strongest(pressed)
    ]
    words = [f"It is at odds with {in_a_list(rivals)}. Check those figures."] if rivals else []
    if limits:
        words.append(f"The fit would take {in_a_list(limits)}, if the ranges allowed it.")
    return " ".join(words) or "No other target is to blame: the priors do not reach so far."

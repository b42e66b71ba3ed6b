"""Which of a setting's parameters are fitted, and under what priors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from tbabm.curve import Floats
from tbabm.errors import InputError
from tbabm.experiments.models import model_of
from tbabm.settings.base import Setting, some
from tbabm.settings.parameters import parameters

_Z95 = float(special.ndtri(0.975))
#: A centred prior is taken to end this many standard deviations out, where it must end somewhere.
_FAR = 5.0


def _towards(bound: float, centre: float, end: float, scores: Floats) -> Floats:
    """One half of a centred prior. It passes `end` at a score of 1.96, and never passes `bound`."""
    if math.isinf(bound):
        return centre + (end - centre) * scores / _Z95
    if end == bound:  # nothing can lie beyond the range, so this half is flat
        return centre + (end - centre) * (2 * special.ndtr(scores) - 1)
    return np.asarray(
        bound + (centre - bound) * ((end - bound) / (centre - bound)) ** (scores / _Z95)
    )


@dataclass(frozen=True)
class Prior:
    """Uniform from `low` to `high`; or, given a `centre`, with that median and that central 95%."""

    low: float
    high: float
    centre: float | None = None
    allowed: tuple[float, float] = (-math.inf, math.inf)

    def at(self, scores: Floats | float) -> Floats:
        """The values that have these normal scores."""
        if self.centre is None:
            return np.asarray(self.low + (self.high - self.low) * special.ndtr(scores))
        below = _towards(self.allowed[0], self.centre, self.low, np.abs(scores))
        above = _towards(self.allowed[1], self.centre, self.high, np.abs(scores))
        return np.where(np.less(scores, 0), below, above)

    @property
    def span(self) -> tuple[float, float]:
        if self.centre is None:
            return self.low, self.high
        return float(self.at(-_FAR)), float(self.at(_FAR))

    @property
    def has_density(self) -> bool:
        """Not if the centre is an end of the range, as half the prior then lies on that point."""
        return self.centre not in (self.low, self.high)

    def slope(self, score: float) -> float:
        """Of a centred prior's value, against its score."""
        step = math.copysign(1e-5, score)
        return float(self.at(score + step) - self.at(score)) / step

    def log_density(self, value: float) -> float:
        """Up to a constant, for a value within the `span`."""
        if self.centre is None:
            return 0.0
        inside = np.clip(value, *self.span)
        score = optimize.brentq(lambda z: float(self.at(z)) - inside, -_FAR, _FAR)
        return float(-(score**2) / 2 - math.log(max(self.slope(score), 1e-300)))


def priors_of(setting: Setting) -> tuple[dict[str, Prior], list[str]]:
    """The priors, with the always fitted first; and the ranged keys that cannot be fitted."""
    fitted = model_of(setting).fitted(setting)
    priors, unseen = {key: Prior(*ends) for key, ends in setting.ALWAYS_FITTED.items()}, []
    for p in parameters(setting):
        if p.range is None or p.key.startswith("targets."):
            continue
        if p.key not in fitted:
            unseen.append(p.key)
        elif p.range[0] == p.range[1]:
            hold = ", or remove it to hold the value fixed" * (p.key not in setting.ALWAYS_FITTED)
            raise InputError(
                f"{p.key}: the prior from {p.range[0]:g} to {p.range[1]:g} is empty. Widen the "
                f"range{hold}."
            )
        elif p.allowed and not p.allowed[0] <= p.range[0] < p.range[1] <= p.allowed[1]:
            raise InputError(
                f"{p.key}: the prior from {p.range[0]:g} to {p.range[1]:g} goes beyond what is "
                f"allowed. Keep it within {p.allowed[0]:g} to {p.allowed[1]:g}."
            )
        elif p.centre is None:
            priors[p.key] = Prior(*p.range)
        elif not p.range[0] <= p.centre <= p.range[1]:
            raise InputError(
                f"{p.key}: a prior centred on {p.centre:g} cannot have the range {p.range[0]:g} to "
                f'{p.range[1]:g}. Widen the range, or write prior = "uniform".'
            )
        elif p.centre or p.range[0] < 0:  # what was never seen to happen does not begin to
            priors[p.key] = Prior(*p.range, p.centre, p.allowed or Prior.allowed)
    for free, _ in setting.partly_held(priors):
        if len(free) == 1:  # the rest of its row settles it
            del priors[free[0]]
    if not priors:
        raise InputError(
            f"'{setting.name}' has no parameter with a range, so nothing to fit. Add one."
        )
    return priors, unseen


def surprises(setting: Setting) -> Iterator[str]:
    """What a calibration holds that the user may expect it to fit, and the reverse."""
    priors, unseen = priors_of(setting)
    if unseen:
        yield f"The ODE cannot vary {', '.join(unseen)}, so the value is held."
    ranged = [key for key, note in setting.notes.items() if note.range]
    if pinned := [k for k in ranged if k not in (*priors, *unseen) and "targets." not in k]:
        yield (
            f"Held in spite of a range: {some(pinned)}. A centred prior holds a value of 0, and "
            "so is the one share of a row whose others are fixed."
        )
    lost = [key for key, note in setting.notes.items() if note.lost_range and key not in priors]
    if lost:
        yield (
            f"Held, not fitted: {some(lost)}. A new value does not keep the range of the one that "
            "it replaces. To fit it, write { value = ..., range = [low, high] }."
        )
    for key, (low, high) in setting.ALWAYS_FITTED.items():
        if key not in ranged:
            yield (
                f"{key} is always fitted, so its value of {setting[key]:g} is not held, and its "
                f"prior is {low:g} to {high:g}. To keep it close, give it a narrow range."
            )

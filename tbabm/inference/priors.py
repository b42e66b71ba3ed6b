"""Which of a setting's parameters are fitted, and over what ranges."""

from tbabm.errors import InputError
from tbabm.experiments.models import model_of
from tbabm.settings.base import Setting
from tbabm.settings.parameters import parameters

Priors = dict[str, tuple[float, float]]


def priors_of(setting: Setting) -> tuple[Priors, list[str]]:
    """Uniform ranges, with the always fitted first; and the ranged keys that cannot be fitted."""
    fitted = model_of(setting).fitted(setting)
    priors, unseen = dict(setting.ALWAYS_FITTED), []
    for p in parameters(setting):
        if p.range is None or p.key.startswith("targets."):
            continue
        if p.key not in fitted:
            unseen.append(p.key)
        elif p.range[0] == p.range[1]:
            raise InputError(
                f"{p.key}: the prior from {p.range[0]:g} to {p.range[1]:g} is empty. Widen the "
                "range, or remove it to hold the value fixed."
            )
        elif p.allowed and not p.allowed[0] <= p.range[0] < p.range[1] <= p.allowed[1]:
            raise InputError(
                f"{p.key}: the prior from {p.range[0]:g} to {p.range[1]:g} goes beyond what is "
                f"allowed. Keep it within {p.allowed[0]:g} to {p.allowed[1]:g}."
            )
        else:
            priors[p.key] = p.range
    if not priors:
        raise InputError(
            f"'{setting.name}' has no parameter with a range, so nothing to fit. Add one."
        )
    return priors, unseen

"""One set of parameter values that stands for a whole posterior."""

import numpy as np

from tbabm.engines.refit import anchors, refit
from tbabm.errors import InputError
from tbabm.inputs.settings.note import DEFAULT, DRAWN, Note
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.calibration.posterior import Posterior
from tbabm.numerics.curve import Floats


def _recentred(posterior: Posterior, draw: Floats, medians: Floats) -> Floats:
    """Move the parameters with centred priors to their medians, unless that worsens the fit.

    A single draw of dozens of survey estimates can move the diagnostic delay by a week. The
    transmission rates are refitted afterwards, so that the epidemic stays at the same level.
    """
    setting, keys = posterior.setting, posterior.keys
    centred = [
        prior.centre is not None and key not in setting.ALWAYS_FITTED
        for key, prior in zip(keys, posterior.priors, strict=True)
    ]
    if not (any(centred) and anchors(setting)):
        return draw
    before, after = (
        setting.around_held(dict(zip(keys, row.tolist(), strict=True)))
        for row in (draw, np.where(centred, medians, draw))
    )
    try:
        solved = refit(setting, before, setting, after)
        moved = np.array([solved[key] for key in keys])
        was, now = posterior.log_likelihood(posterior.misses(np.array([draw, moved])))
    except InputError:
        return draw
    spans = np.array([prior.span for prior in posterior.priors])
    inside = centred | ((spans[:, 0] <= moved) & (moved <= spans[:, 1]))
    return moved if now > was - 1 and inside.all() else draw


def typical_setting(posterior: Posterior, kept: Floats) -> Setting:
    """Return the setting at a central draw that fits well.

    The parameters are strongly correlated, so their separate medians would fit badly.
    """
    values, misses = np.split(kept.reshape(-1, kept.shape[-1]), [len(posterior.keys)], axis=1)
    distance = ((values - np.median(values, axis=0)) / (values.std(axis=0) + 1e-300)) ** 2
    leading = distance[:, : len(posterior.setting.ALWAYS_FITTED)].sum(axis=1)
    best = values[np.argmax(posterior.log_likelihood(misses) - leading / 2 - distance.mean(axis=1))]
    best = _recentred(posterior, best, np.median(values, axis=0))
    drawn = posterior.setting.with_values(
        dict(zip(posterior.keys, best.tolist(), strict=True))
    ).tidied(posterior.keys)
    notes = dict(drawn.notes)
    for key, prior in zip(posterior.keys, posterior.priors, strict=True):
        source, ends = notes.get(key, DEFAULT).source, (prior.low, prior.high)
        if prior.centre is None:
            notes[key] = Note(source=DRAWN, range=ends)
        else:
            source = source if source.startswith(DRAWN) else f"{DRAWN}. Its prior: {source}"
            notes[key] = Note(source=source, range=ends, prior="centred", centre=prior.centre)
    return drawn.with_values({"notes": notes, "run.posterior": None})

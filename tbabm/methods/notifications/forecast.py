"""The counts that will be reported in later years, given a calibration to the earlier ones."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from tbabm.inputs.settings.target import Target
from tbabm.methods.notifications.errors import Count, counts_in, covariance, with_intervals_of
from tbabm.numerics.curve import Floats


def _quantile(means: Floats, sd: float, share: float) -> float:
    """Of an even mixture of normal distributions."""

    def excess(x: float) -> float:
        return float(special.ndtr((x - means) / sd).mean() - share)

    return float(optimize.brentq(excess, means.min() - 9 * sd, means.max() + 9 * sd))


def predict(
    fitted: Sequence[Target],
    later: Sequence[tuple[str, int, float]],
    logs: Floats,
    shares: Sequence[float],
) -> Floats:
    """Quantiles of the posterior predictive distribution, by later count and then by share.

    Each of `later` is a measure, a year and its population. `logs` has a row for each draw: the
    logarithms of the model's values for `fitted`, and then for `later`. A draw's errors in the
    fitted years carry over to the later ones, as far as the two are correlated.
    """
    n, rates = len(fitted), np.exp(np.median(logs, axis=0))
    wanted = [
        Count(m, y, rate, people) for (m, y, people), rate in zip(later, rates[n:], strict=True)
    ]
    joint = with_intervals_of(fitted, covariance(counts_in(fitted), wanted))
    gain = np.linalg.solve(joint[:n, :n], joint[:n, n:])
    errors = np.log([target.median for target in fitted]) - logs[:, :n]
    means = logs[:, n:] + errors @ gain
    sds = np.sqrt(np.diag(joint[n:, n:] - joint[n:, :n] @ gain))
    return np.exp(
        [
            [_quantile(own, sd, share) for share in shares]
            for own, sd in zip(means.T, sds, strict=True)
        ]
    )

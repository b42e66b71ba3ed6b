"""The posterior density.

The *rates* are the parameters that the targets pin once the others are given: the transmission
rates, and sometimes more. A *place* holds their logarithms, and the others' normal scores.
A *miss* is the logarithm of the model's value over a target's. Where targets have correlated
errors, it is what is left of that once the later years' are known, so misses are independent.
Functions take many places or sets of values at once, one in each row.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np
from scipy import special

from tbabm.engines.refit import probe_of
from tbabm.engines.workers.pool import Workers
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.settings.target import Target
from tbabm.methods.calibration.priors import priors_of
from tbabm.methods.notifications.errors import counts_in, covariance, with_intervals_of
from tbabm.numerics.curve import Floats

#: The solves in one task.
_CHUNK = 64
_probe = lru_cache(maxsize=1)(
    lambda setting, keys: probe_of(setting, setting.targets.values(), keys)
)


def _solve(setting: Setting, keys: tuple[str, ...], values: Floats) -> Floats:
    return _probe(setting, keys).many(dict(zip(keys, values.T, strict=True)), len(values))


def _by_the_ode(
    setting: Setting, keys: tuple[str, ...], workers: Workers, values: Floats
) -> Floats:
    """Solve on the cluster, if there is one, or else in threads, which start sooner than processes."""
    work, chunks = (
        partial(_solve, setting, keys),
        np.split(values, range(_CHUNK, len(values), _CHUNK)),
    )
    if len(chunks) == 1 or (workers.jobs == 1 and not workers.scheduler):
        return np.concatenate(list(map(work, chunks)))
    if workers.scheduler:
        return np.concatenate(workers.map(work, chunks))
    with ThreadPoolExecutor(workers.jobs) as threads:
        return np.concatenate(list(threads.map(work, chunks)))


def _factorised(targets: list[Target]) -> tuple[Floats, Floats]:
    """The errors' covariance as L D Lᵀ: L, which has ones on its diagonal, and the roots of D."""
    factor, spread = np.eye(len(targets)), np.array([target.spread for target in targets])
    series = sorted((i for i, t in enumerate(targets) if t.people), key=lambda i: -targets[i].year)
    if own := [targets[i] for i in series]:
        root = np.linalg.cholesky(with_intervals_of(own, covariance(counts_in(own))))
        factor[np.ix_(series, series)], spread[series] = root / np.diag(root), np.diag(root)
    return factor, spread


class Posterior:
    def __init__(self, setting: Setting, workers: Workers | None = None) -> None:
        self.setting, priors = setting, priors_of(setting)[0]
        self.priors = list(priors.values())
        self.keys, self.targets = list(priors), list(setting.targets.values())
        self.low, self.high = np.array([(p.low, p.high) for p in self.priors], float).T
        self._centred = [i for i, prior in enumerate(self.priors) if prior.centre is not None]
        self._rows = [
            (list(map(self.keys.index, keys)), room) for keys, room in setting.partly_held(priors)
        ]
        self.centre = np.log([target.median for target in self.targets])
        self._factor, self.spread = _factorised(self.targets)
        self._to_misses = np.linalg.inv(self._factor).T
        #: From values to the logarithms of the targets' measures. An emulator may replace it.
        self.model: Callable[[Floats], Floats] = partial(
            _by_the_ode, setting, tuple(self.keys), workers or Workers(1)
        )
        self.solves = self.failures = 0
        shares = {i for row, _ in self._rows for i in row}
        #: Positions of the parameters that have a logarithm with a density of its own.
        self.positive = [
            i
            for i, p in enumerate(self.priors)
            if p.has_density and p.span[0] > 0 and i not in shares
        ]
        self.follow([i for i in self.positive if self.keys[i] in setting.ANCHORS])

    def follow(self, rates: Iterable[int]) -> None:
        """Take the parameters at these positions as the rates."""
        self.rates = [int(i) for i in rates]
        self.rate_bounds = np.log([self.priors[i].span for i in self.rates]).reshape(-1, 2).T

    def misses(self, values: Floats) -> Floats:
        """Each target's miss. A failed solve's row is NaN."""
        found = (self.model(values) - self.centre) @ self._to_misses
        self.solves += len(found)
        self.failures += int(np.isnan(found[:, 0]).sum())
        return found

    def modelled(self, misses: Floats) -> Floats:
        """The model's value for each target."""
        return np.asarray(np.exp(misses @ self._factor.T + self.centre))

    def log_likelihood(self, misses: Floats) -> Floats:
        return self.log_likelihoods(misses).sum(axis=-1)

    def log_likelihoods(self, misses: Floats) -> Floats:
        """Each target's density at the model's values, up to a constant."""
        # A stated interval is a distribution of the true value, and a count's is one of its error.
        stated = np.array([not target.people for target in self.targets])
        terms = -((misses / self.spread) ** 2) / 2 - misses * stated
        for i, target in enumerate(self.targets):
            mean, variance = target.median, ((target.high - target.low) / 3.92) ** 2
            value = mean * np.exp(misses[..., i])
            if target.likelihood == "normal":
                terms[..., i] = -((value - mean) ** 2) / variance / 2
            elif target.likelihood == "beta":
                weight, value = mean * (1 - mean) / variance - 1, np.clip(value, 1e-12, 1 - 1e-12)
                terms[..., i] = (weight * mean - 1) * np.log(value) + (
                    weight * (1 - mean) - 1
                ) * np.log1p(-value)
        return terms

    def values(self, scores: Floats) -> Floats:
        values: Floats = self.low + (self.high - self.low) * special.ndtr(scores)
        for i in self._centred:
            values[..., i] = self.priors[i].at(scores[..., i])
        for row, room in self._rows:  # the fixed shares of a row keep their values
            values[..., row] *= room / values[..., row].sum(axis=-1, keepdims=True)
        return values

    def places(self, scores: Floats) -> Floats:
        places = scores.copy()
        places[..., self.rates] = np.log(self.values(scores)[..., self.rates])
        return places

    def _values_at(self, places: Floats) -> Floats:
        values = self.values(places)
        values[:, self.rates] = np.exp(np.clip(places[:, self.rates], -20, 20))
        return values

    def misses_at(self, places: Floats) -> Floats:
        return self.misses(self._values_at(places))

    def log_rate_priors(self, logs: Floats) -> Floats:
        """The density of each rate's logarithm, within `rate_bounds`."""
        found = logs.copy()
        for n, i in enumerate(self.rates):
            found[:, n] += self.priors[i].log_density(np.exp(logs[:, n]))
        return found

    def density(self, places: Floats) -> tuple[Floats, Floats]:
        """The log densities; and rows of the parameters' values, and then the targets' misses."""
        logs, (low, high), values = places[:, self.rates], self.rate_bounds, self._values_at(places)
        inside = ((low <= logs) & (logs <= high)).all(axis=1)
        misses = np.full((len(places), len(self.targets)), np.nan)
        if inside.any():
            misses[inside] = self.misses(values[inside])
        log_p = self.log_rate_priors(logs.clip(low, high)).sum(axis=1) + self.log_likelihood(misses)
        log_p -= (np.delete(places, self.rates, axis=1) ** 2).sum(axis=1) / 2
        return np.where(np.isnan(log_p), -np.inf, log_p), np.hstack([values, misses])

    def standard_misses(self, scores: Floats) -> Floats:
        """In standard deviations. A failed solve misses by far."""
        return np.nan_to_num(self.misses(self.values(scores)) / self.spread, nan=1e4)

"""The posterior density, in coordinates where it is nearly round.

In the parameters themselves it is a thin curved ridge, because a 1% change in a transmission rate
moves the epidemic by about 5%. So each transmission rate is replaced by the standardised miss of
the target that pins it, and is solved for. Every other parameter is its prior's normal score.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, special

from tbabm.engines.ode.flows import SolveError
from tbabm.engines.ode.probe import Probe, find_root, slopes
from tbabm.engines.refit import anchors, probe_of
from tbabm.inputs.settings.setting import Setting
from tbabm.jobs.calibrate.metropolis import Proposal
from tbabm.jobs.calibrate.priors import priors_of
from tbabm.numerics.curve import Floats

#: A target that the best fit misses by more standard deviations than this pins nothing.
_REACH = 3.0


@dataclass(frozen=True)
class Chart:
    """Which rates are solved for, and a first guess at them. It is fixed while chains sample."""

    #: Positions among the parameters, and of their targets.
    rates: list[int]
    targets: list[int]
    leading: int
    #: Predicts the rates' logarithms from `features`.
    weights: Floats
    jacobian: Floats

    def features(self, x: Floats) -> Floats:
        lead = np.tanh(x[..., : self.leading] / 2)
        pairs = (lead[..., :, None] * lead[..., None, :]).reshape(*x.shape[:-1], -1)
        return np.concatenate([np.ones_like(x[..., :1]), x, lead, pairs], axis=-1)

    def learn(self, points: Floats, values: Floats) -> "Chart":
        """Improve the guess by ridge regression on the chains' history."""
        features = self.features(points)
        misses = np.log(values[:, self.rates]) - features @ self.weights
        square = features.T @ features + np.eye(features.shape[1])
        return replace(self, weights=self.weights + np.linalg.solve(square, features.T @ misses))


class Posterior:
    def __init__(self, setting: Setting) -> None:
        self.setting, priors = setting, priors_of(setting)[0]
        self.priors = list(priors.values())
        self.keys, self.targets = list(priors), list(setting.targets.values())
        self.low, self.high = np.array([(p.low, p.high) for p in self.priors], float).T
        self._least, self._most = np.array([p.span for p in self.priors], float).T
        self._centred = [i for i, prior in enumerate(self.priors) if prior.centre is not None]
        self._rows = [
            (list(map(self.keys.index, keys)), room) for keys, room in setting.partly_held(priors)
        ]
        self.centre = np.log([target.median for target in self.targets])
        self.spread = np.log([target.high / target.low for target in self.targets]) / 3.92
        self.solves = self.failures = 0

    @cached_property
    def probe(self) -> Probe:
        return probe_of(self.setting, self.targets, tuple(self.keys))

    def misses(self, values: Floats) -> Floats:
        """The logarithm of each target's measure over its median. Raises `SolveError`."""
        self.solves += 1
        return self.probe(dict(zip(self.keys, values.tolist(), strict=True))) - self.centre

    def log_likelihood(self, misses: Floats) -> Floats:
        """The targets' densities at the model's values, up to a constant."""
        terms = -((misses / self.spread) ** 2) / 2 - misses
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
        return terms.sum(axis=-1)

    def values(self, scores: Floats) -> Floats:
        values: Floats = self.low + (self.high - self.low) * special.ndtr(scores)
        for i in self._centred:
            values[..., i] = self.priors[i].at(scores[..., i])
        for row, room in self._rows:  # the fixed shares of a row keep their values
            values[..., row] *= room / values[..., row].sum(axis=-1, keepdims=True)
        return values

    def density(self, chart: Chart, x: Floats) -> tuple[float, Floats]:
        """The log density at `x`, and the parameters followed by the targets' misses."""
        rates, pinned, values = chart.rates, chart.targets, self.values(x)
        scale, goal = self.high[rates], x[rates] * self.spread[pinned]
        last = np.empty(len(self.targets))

        def gap(shares: Floats) -> Floats:
            values[rates] = shares * scale
            last[:] = self.misses(values)
            return last[pinned] - goal

        try:
            root, volume = np.zeros(0), 1.0
            if rates:
                guess = np.exp(chart.features(x) @ chart.weights) / scale
                found = find_root(
                    gap, guess, chart.jacobian, self._least[rates] / scale,
                    self._most[rates] / scale,
                )  # fmt: skip
                if found is None:
                    return -math.inf, np.empty(0)
                root = found
            else:
                gap(root)
            kept = np.concatenate([values, last])
            if rates:
                volume = abs(np.linalg.det(slopes(gap, root, last[pinned] - goal)))
        except SolveError:
            self.failures += 1
            return -math.inf, np.empty(0)
        prior = -(np.delete(x, rates) ** 2).sum() / 2
        prior += sum(self.priors[i].log_density(kept[i]) for i in rates)
        likelihood = self.log_likelihood(kept[len(values) :])
        return float(prior + likelihood - math.log(volume)) if volume else -math.inf, kept

    def _standard(self, scores: Floats) -> Floats:
        try:
            return self.misses(self.values(scores)) / self.spread
        except SolveError:
            self.failures += 1
            return np.full(len(self.targets), 1e4)

    def best_scores(self) -> Floats:
        """The best fit, in the normal scores of all the parameters."""
        given = np.array([self.setting[key] for key in self.keys])
        starts = [special.ndtri(np.clip((given - self.low) / (self.high - self.low), 0.02, 0.98))]
        starts[0][self._centred] = 0
        # Where TB dies out there is no slope to follow, so other transmission rates are tried.
        rates = [key in self.setting.ANCHORS for key in self.keys]
        starts += [np.where(rates, score, starts[0]) for score in np.linspace(-2, 2, 9)]
        return optimize.least_squares(
            lambda z: np.concatenate([z, self._standard(z)]),
            min(starts, key=lambda z: float((self._standard(z) ** 2).sum())),
            jac=lambda z: np.vstack([np.eye(len(z)), slopes(self._standard, z, self._standard(z))]),
            ftol=1e-4,
            max_nfev=60,
        ).x

    def survey(self) -> tuple[Chart, Proposal]:
        """The coordinates and a first proposal, from the normal approximation at the best fit."""
        best = self.best_scores()
        misses, values = self._standard(best), self.values(best)
        by_score = slopes(self._standard, best, misses)
        pairs = [
            (self.keys.index(k), self.targets.index(t)) for k, t in anchors(self.setting).items()
        ]
        pairs = [(i, t) for i, t in pairs if abs(misses[t]) < _REACH and abs(by_score[t, i]) > 1]
        pairs = [(i, t) for i, t in pairs if self.priors[i].has_density]
        rates, pinned = [i for i, _ in pairs], [t for _, t in pairs]

        turn, mean = np.eye(len(best)), best.copy()
        turn[rates], mean[rates] = by_score[pinned], misses[pinned]
        covariance = turn @ np.linalg.inv(np.eye(len(best)) + by_score.T @ by_score) @ turn.T
        per_score = (self.high - self.low) * np.exp(-(best**2) / 2) / math.sqrt(2 * math.pi)
        per_score[self._centred] = [self.priors[i].slope(best[i]) for i in self._centred]
        per_score = per_score[rates]
        jacobian = (
            by_score[np.ix_(pinned, rates)]
            * self.spread[pinned, None]
            * self.high[rates]
            / per_score
        )
        leading = max(len(self.setting.ALWAYS_FITTED), 1)
        linear = (np.linalg.inv(turn)[rates] * (per_score / values[rates])[:, None]).T
        weights = np.zeros((1 + len(best) + leading + leading**2, len(rates)))
        weights[0], weights[1 : len(best) + 1] = np.log(values[rates]) - mean @ linear, linear
        return Chart(rates, pinned, leading, weights, jacobian), Proposal(mean, covariance, leading)


#: Each worker builds a setting's posterior once.
posterior_of = lru_cache(maxsize=1)(Posterior)

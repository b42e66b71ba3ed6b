"""Several chains in parallel: warm-up, sampling, and their diagnosis."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError
from tbabm.inputs.settings.setting import Setting
from tbabm.jobs.arviz import import_arviz
from tbabm.jobs.calibrate.metropolis import Proposal, Stretch, walk
from tbabm.jobs.calibrate.posterior import Chart, Posterior, posterior_of
from tbabm.numerics.curve import Floats
from tbabm.numerics.streams import generator

MAX_R_HAT, MIN_ESS = 1.01, 400
_THIN, _WARM_UP_ROUNDS, _ROUND = 2, 6, 200
#: Chains that have not converged go on to this many times the draws asked for.
_PATIENCE = 4


@dataclass
class Sample:
    #: By chain and draw: the parameters, and then the targets' misses.
    kept: Floats
    facts: dict[str, float] = field(default_factory=dict)


def diagnose(draws: Mapping[str, Floats]) -> pd.DataFrame:
    """Rank-normalised R-hat and bulk effective sample size. Each array is by chain and draw."""
    with warnings.catch_warnings(action="ignore"):
        arviz = import_arviz()
        rows = {
            key: (float(arviz.rhat(x)), float(arviz.ess(x, method="bulk")))
            for key, x in draws.items()
        }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess_bulk"])


def converged(diagnosis: pd.DataFrame) -> pd.Series:
    return (diagnosis["r_hat"] <= MAX_R_HAT) & (diagnosis["ess_bulk"] >= MIN_ESS)


def _advance(
    task: tuple[Setting, Chart, Proposal, Floats | None, int, np.random.Generator],
) -> tuple[Stretch, int, int]:
    setting, chart, proposal, x, steps, rng = task
    posterior = posterior_of(setting)
    posterior.solves = posterior.failures = 0
    density = partial(posterior.density, chart)
    if x is None:
        # Chains start further apart than the posterior is wide, so that R-hat can see a fault.
        root = np.linalg.cholesky(proposal.covariance)
        starts = (
            proposal.mean + w * root @ rng.standard_normal(len(root))
            for w in np.linspace(1.3, 0, 60)
        )
        x = next((start for start in starts if math.isfinite(density(start)[0])), None)
        if x is None:
            raise InputError(
                f"The ODE cannot be solved for '{setting.name}'. Narrow the extreme ranges."
            )
    return walk(density, x, proposal, steps, rng), posterior.solves, posterior.failures


class _Chains:
    def __init__(self, posterior: Posterior, count: int, seed: int, workers: Workers) -> None:
        self._setting, self._seed, self._workers = posterior.setting, seed, workers
        self.chart, self.proposal = posterior.survey()
        self._heads: list[Floats | None] = [None] * count
        self.rounds, self.solves, self.failures = 0, posterior.solves, posterior.failures

    def advance(self, steps: int) -> list[Stretch]:
        self.rounds += 1
        shared, label = (self._setting, self.chart, self.proposal), f"round {self.rounds}"
        tasks = [
            (*shared, x, steps, generator(self._seed, n, label)) for n, x in enumerate(self._heads)
        ]
        stretches, solves, failures = zip(*self._workers.map(_advance, tasks), strict=True)
        self.solves += sum(solves)
        self.failures += sum(failures)
        self._heads = [stretch.points[-1] for stretch in stretches]
        return list(stretches)

    def warm_up(self, steps: int) -> None:
        """Adapt to the chains' pooled history. The proposal is then fixed, so sampling is exact."""
        first, history = self.proposal, list[Stretch]()
        with self._workers.bar("Warming up", _WARM_UP_ROUNDS * steps) as advance:
            for done in range(1, _WARM_UP_ROUNDS + 1):
                history += (latest := self.advance(steps))
                recent = history[len(latest) * (done // 3) :]
                points = np.concatenate([stretch.points for stretch in recent])
                accepted = np.mean([stretch.accepted for stretch in latest], axis=0)
                self.proposal = self.proposal.adapt(first, points, accepted)
                self.chart = self.chart.learn(points, np.concatenate([s.kept for s in recent]))
                advance(steps)


def sample(
    posterior: Posterior, count: int, draws: int, seed: int, workers: Workers, patient: bool
) -> Sample:
    """`count` chains of `draws` each. If `patient`, they run longer until they have converged."""
    chains = _Chains(posterior, count, seed, workers)
    chains.warm_up(max(20, min(draws // 8, 150)))
    rounds: list[list[Stretch]] = []
    for batch in range(_PATIENCE if patient else 1):
        with workers.bar("Sampling further" if batch else "Sampling", draws * _THIN) as advance:
            for begun in range(0, draws * _THIN, _ROUND):
                rounds.append(chains.advance(steps := min(_ROUND, draws * _THIN - begun)))
                advance(steps)
        kept = np.concatenate([[stretch.kept for stretch in each] for each in rounds], axis=1)
        kept = kept[:, :: _THIN * (batch + 1)]
        if converged(diagnose({key: kept[:, :, i] for i, key in enumerate(posterior.keys)})).all():
            break
    accepted = float(np.mean([stretch.accepted for each in rounds for stretch in each]))
    return Sample(
        kept, {"acceptance": accepted, "solves": chains.solves, "failed_solves": chains.failures}
    )

"""A workbook's calibration: its speed, and its agreement with other samplers and with a cluster.

Usage: python benchmarks/calibration.py [PART ...]. `speed` needs a git checkout.
"""

import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from headlines import headlines
from measure import ROOT, Usage, python, run_parts, source_at
from scipy import special

import tbabm
from tbabm.engines.workers.pool import Workers
from tbabm.methods.calibration import sampling
from tbabm.methods.calibration.diagnostics import diagnose
from tbabm.methods.calibration.posterior import Posterior, _probe

EARLIER = "e84e61b"
SECTORS = ["Year", "Public", "Private"]
_PUBLIC = (4800, 4900, 4700, 5000, 5200, 3700, 4400, 5300, 5200, 5100)
_PRIVATE = (300, 700, 1200, 2000, 2600, 2000, 2600, 3100, 3300, 3400)
#: The notifications of synthetic cities of two million people.
CITIES = {
    "one-year": [SECTORS, [2024, 5100, 3400]],
    "ten-years": [SECTORS, *zip(range(2015, 2025), _PUBLIC, _PRIVATE, strict=True)],
    "total-only": [["Year", "Total"], [2023, 2300], [2024, 2500]],
}


def workbook(folder: Path, name: str) -> Path:
    book = openpyxl.Workbook()
    city = [["Item", "Value"], ["Name", name], ["Population", 2_000_000], ["Population year", 2023]]
    for title, rows in {"City": city, "Notifications": CITIES[name]}.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / f"{name}.xlsx")
    return path


def least_ess(draws: pd.DataFrame, chains: int) -> float:
    columns = {key: column.to_numpy().reshape(chains, -1) for key, column in draws.items()}
    return diagnose(columns)["ess_bulk"].min()


def speed(folder: Path) -> None:
    """From the command to the kept folder, with everything compiled beforehand."""

    def calibrate(source: Path, name: str, *options: str) -> Usage:
        shutil.rmtree(folder / f"{name}-calibration", ignore_errors=True)
        line = ["calibrate", str(workbook(folder, name)), "--replicates", "0", "--jobs", "1"]
        line += ["--out", str(folder / f"{name}-calibration"), *options]
        return python("-P", "-m", "tbabm", *line, PYTHONPATH=str(source))

    earlier = source_at(EARLIER, folder)
    for source in (earlier, ROOT):
        calibrate(source, "one-year", "--chains", "2", "--draws", "10")
    first, then = calibrate(ROOT, "one-year"), calibrate(earlier, "one-year")
    now = (first.cpu_seconds + calibrate(ROOT, "one-year").cpu_seconds) / 2
    longer = calibrate(ROOT, "ten-years")
    print(
        f"speed: {now:.1f} CPU s, and {then.cpu_seconds:.1f} at {EARLIER}: {now / then.cpu_seconds:.0%}"
    )
    print(f"speed: ten years of data take {longer.cpu_seconds / now:.2f} times one year")
    print(f"speed: at most {max(first.peak_mb, longer.peak_mb):.0f} MB")
    for name in ("one-year", "ten-years"):
        result = tbabm.open(folder / f"{name}-calibration")
        draws = result.posterior.iloc[:, 2:]
        print(
            f"speed: {name}, the least effective sample is {least_ess(draws, 4):.0f} among the "
            f"parameters and {least_ess(headlines(result.setting, draws), 4):.0f} among the results"
        )


def beside_emcee(folder: Path, steps: int = 400, walkers: int = 128) -> None:
    """emcee is given the same batched density, and starts from draws of the posterior, for free."""
    import emcee

    posterior = Posterior(tbabm.load(workbook(folder, "one-year")))
    size, began = len(posterior.keys), time.process_time()
    kept = sampling.sample(posterior, 4, None, 1, Workers(1)).kept[:, :, :size]
    ours = least_ess(pd.DataFrame(np.concatenate(kept)), 4) / (time.process_time() - began)
    print(f"emcee: tbabm makes {ours:.0f} effective draws per CPU second")
    proposal = sampling.warm_up(posterior, walkers, 1, 2, Workers(1))
    points = np.concatenate(proposal.walkers.paths(8))
    places, rng = proposal.surrogate.places(points), np.random.default_rng(1)
    weights = special.softmax(posterior.density(places)[0] - proposal.surrogate.density(points)[0])
    start = rng.choice(places, walkers, replace=False, p=weights)
    for move in (emcee.moves.StretchMove(), emcee.moves.DEMove()):
        sampler = emcee.EnsembleSampler(
            walkers, size, lambda x: posterior.density(x)[0], moves=move, vectorize=True
        )
        sampler.random_state, began = np.random.RandomState(1).get_state(), time.process_time()
        sampler.run_mcmc(start, steps)
        seconds = time.process_time() - began
        # The run is shorter than the autocorrelation time, so that is taken from how much of its
        # start the slowest parameter remembers, as if memory faded exponentially.
        jumps = ((sampler.get_last_sample().coords - start) ** 2).mean(axis=0)
        remembered = max((1 - jumps / (2 * start.var(axis=0))).max(), 0.01)
        theirs = walkers * -np.log(remembered) / 2 / seconds
        print(
            f"emcee: {type(move).__name__} makes about {theirs:.1f}, with "
            f"{sampler.acceptance_fraction.mean():.0%} accepted: tbabm is {ours / theirs:.1f} times that"
        )


def long_run(path: Path, steps: int = 140, burn_in: int = 20, chains: int = 128) -> pd.DataFrame:
    """Metropolis chains, whose every move the ODE accepts or rejects, at a tight tolerance.

    A move is a run on a surrogate of another seed (Liu, Monte Carlo Strategies, 2001, section 9.4).
    """
    posterior, rng = Posterior(tbabm.load(path)), np.random.default_rng(1)
    proposal = sampling.warm_up(posterior, chains, 1, 2, Workers(1))
    surrogate, walkers = proposal.surrogate, proposal.walkers
    solver = _probe(posterior.setting, tuple(posterior.keys))._solver
    log_weights, kept = np.full(chains, -np.inf), []
    rows = np.zeros((chains, len(posterior.keys) + len(posterior.targets)))
    for _ in range(steps):
        before, to = walkers.points, walkers.move(walkers.spacing)
        places, usual = surrogate.places(to), (solver._rtol, solver._first_step)
        solver._rtol, solver._first_step = 1e-4, 0.25
        log_p, new_rows = posterior.density(places)
        solver._rtol, solver._first_step = usual
        new = log_p - surrogate.density(to)[0]
        taken = new + rng.standard_exponential(chains) > log_weights
        walkers.points = np.where(taken[:, None], to, before)
        log_weights[taken], rows[taken] = new[taken], new_rows[taken]
        kept.append(rows[:, : len(posterior.keys)].copy())
    return pd.DataFrame(np.concatenate(np.stack(kept[burn_in:], axis=1)), columns=posterior.keys)


def against_a_long_run(folder: Path) -> None:
    for name in CITIES:
        result = tbabm.calibrate(path := workbook(folder, name), replicates=0, jobs=1)
        long, ours = long_run(path), result.posterior.iloc[:, 2:]
        some = long.iloc[::4].reset_index(drop=True)
        results = [headlines(result.setting, draws) for draws in (some, ours)]
        for what, (exact, found) in {"parameters": (long, ours), "results": results}.items():
            shift = ((found.median() - exact.median()) / exact.std()).abs()
            widths = [each.quantile(0.975) - each.quantile(0.025) for each in (found, exact)]
            print(
                f"long run: {name}, {len(shift)} {what}: medians within {shift.max():.2f} standard "
                f"deviations, widths within {(widths[0] / widths[1] - 1).abs().max():.0%} "
                f"(the long run's least effective sample is {least_ess(exact, 4):.0f})",
                flush=True,
            )


def on_a_cluster(folder: Path) -> None:
    from distributed import LocalCluster

    path, local = workbook(folder, "one-year"), {"host": "127.0.0.1", "dashboard_address": None}
    alone = tbabm.calibrate(path, replicates=0, jobs=1)
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        shared = tbabm.calibrate(path, replicates=0, scheduler=cluster.scheduler_address)
    same = alone.posterior.equals(shared.posterior)
    print(f"cluster: two Dask workers give {'the same' if same else 'OTHER'} draws as one core")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    run_parts(speed, beside_emcee, against_a_long_run, on_a_cluster)

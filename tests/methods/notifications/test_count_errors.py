"""The errors of a series of notifications, forecasts from it, and the causes of its change."""

import numpy as np
import pandas as pd
import pytest
from books import write
from helpers import agrees
from scipy import stats

import tbabm
from tbabm.inputs.settings.target import Target
from tbabm.methods.calibration.posterior import Posterior
from tbabm.methods.notifications.causes import by_cause, parts_of_change
from tbabm.methods.notifications.errors import (
    PRIVATE,
    PUBLIC,
    TOTAL,
    Count,
    counts_in,
    covariance,
    intervals,
)
from tbabm.methods.notifications.forecast import predict
from tbabm.workbook.targets import series_targets

MANY = 1e12


def series(rates, first=2022, people=MANY):
    return [Count(TOTAL, year, rate, people) for year, rate in enumerate(rates, first)]


def widths(counts):
    return [np.log(high / low) / 3.92 for low, high in intervals(counts)]


def test_the_errors_are_those_of_a_simulated_walk_with_a_shared_and_a_yearly_part():
    rng, n = np.random.default_rng(1), 200_000
    back, on = (np.cumsum(rng.normal(0, 0.04, (n, 2)), axis=1) for _ in range(2))
    walk = np.column_stack([back[:, ::-1], np.zeros(n), on])
    errors = rng.normal(0, 0.05, (n, 1)) + walk + rng.normal(0, 0.02, (n, 5))
    errors += np.log(rng.poisson(2000, (n, 5)) / 2000)
    counts = series([200] * 5, people=1e6)
    expected = covariance(counts[:3], counts[3:])
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / n)
    assert (abs(np.cov(errors.T) - expected) < 4 * error).all()


def test_a_small_count_has_at_least_its_poisson_noise():
    one, many = (
        widths([Count(PUBLIC, 2024, 100, 1e6), Count(PRIVATE, 2024, rate, 1e6)])[1]
        for rate in (0.1, 100)
    )
    assert one > 1 and many < 0.1


def test_an_error_in_the_split_leaves_the_total_alone():
    pairs = [Count(m, y, r, MANY) for y in (2023, 2024) for m, r in ((PUBLIC, 150), (PRIVATE, 50))]
    shares = np.kron(np.eye(2), [0.75, 0.25])
    assert shares @ covariance(pairs) @ shares.T == pytest.approx(
        covariance(series([200, 200], 2023)), abs=1e-8
    )


def test_a_rough_series_has_wider_errors_but_the_pandemic_does_not_count():
    calm, rough = (widths(series(rates))[0] for rates in ([200, 201, 202], [200, 300, 210]))
    assert rough > 1.5 * calm
    dip, level = (widths(series([200, low, 170, 200], 2019)) for low in (120, 200))
    assert dip == pytest.approx(level, abs=1e-6)


def test_the_likelihood_is_the_multivariate_normal(tmp_path):
    rows = [["Year", "Public", "Private", "Total"], [2019, 3000, 900], [2020, 2100, 500]]
    rows += [[2022, None, None, 4300], [2024, 3100, 1500]]
    posterior = Posterior(tbabm.load(write(tmp_path / "city.xlsx", Notifications=rows)))
    counted = np.array([bool(target.people) for target in posterior.targets])
    logs = np.random.default_rng(1).normal(0, 0.1, (5, len(counted))) * counted
    posterior.model = lambda values: logs + posterior.centre
    misses = posterior.misses(logs)
    exact = stats.multivariate_normal(cov=covariance(counts_in(posterior.targets)))
    gaps = posterior.log_likelihood(misses) - exact.logpdf(logs[:, counted])
    assert np.ptp(gaps) < 1e-4
    assert posterior.modelled(misses) == pytest.approx(np.exp(logs + posterior.centre))


def test_intervals_hold_what_the_error_model_makes_and_widen_with_the_horizon():
    """With a flat prior on a constant level, the posterior of that level is known exactly."""
    rng, counts = np.random.default_rng(2), series([200] * 6)
    joint, later = covariance(counts[:3], counts[3:]), [(TOTAL, c.year, MANY) for c in counts[3:]]
    weights = np.linalg.solve(joint[:3, :3], np.ones(3))
    scores, standard = stats.norm.ppf((np.arange(400) + 0.5) / 400), []
    for seen in rng.multivariate_normal(np.log([200] * 6), joint, 1500):
        own = series_targets(series(np.exp(seen[:3])), [""] * 3)
        level = weights @ seen[:3] / weights.sum() + scores / np.sqrt(weights.sum())
        found = predict(
            [Target(**t) for t in own.values()], later, np.tile(level, (6, 1)).T, (0.5, 0.975)
        )
        middle, high = np.log(found).T
        standard.append((seen[3:] - middle) / (high - middle) * 1.96)
        assert (np.diff(high - middle) > 0).all()
    for ahead in np.transpose(standard):
        agrees(ahead.std(), 1, 1 / np.sqrt(2 * len(ahead)))


def test_the_three_causes_sum_to_the_change():
    yearly = {
        "incidence": [200, 220], "true_treatments": [0.9, 1.5], "false_treatments": [0.1, 0.15],
        "person_years": [1, 1.25], "notifications": [150, 150 * 1.1 * 1.2 * 1.3],
    }  # fmt: skip
    parts = parts_of_change([{name: np.array(values) for name, values in yearly.items()}])
    assert np.exp(parts.iloc[0]).tolist() == pytest.approx([1.1, 1.2, 1.3])


@pytest.mark.parametrize("rose", [True, False])
def test_an_outcome_is_traced_to_the_cause_that_moves_it(rose):
    rng = np.random.default_rng(3)
    parts = pd.DataFrame(
        rng.normal(0, 0.1, (9000, 3)), columns=["incidence", "detection", "reporting"]
    )
    table = by_cause(parts, (1 + 2 * parts["incidence"]).to_numpy(), rose).set_index("cause")
    top_third = 3 * stats.norm.pdf(stats.norm.ppf(2 / 3))
    agrees(
        abs(table.at["incidence", "difference"]), 0.2 * top_third, table.at["incidence", "error"]
    )
    assert (table.at["incidence", "difference"] > 0) == rose
    assert (table["difference"].abs() < 4 * table["error"]).tolist() == [False, True, True]

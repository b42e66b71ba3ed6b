import numpy as np
import pytest
from helpers import value
from reference import ReferenceSolver

import tbabm
from tbabm.engines.ode import demography
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.retreatment.model import retreatment_flows
from tbabm.numerics.formula import value_at

#: The paper's order: new, relapse, recurrence, default, failure.
PAST = ("new", "relapse", "recurrence", "default", "failure")


def printed(y, year, mu0, births):
    """The paper's equations and Table S1, with a vector over histories for each row of T."""
    beta, beta_mdr, c, k, h, r, tau, w, f, e, v, z, rho = (
        13.4,
        2.8,
        0.5,
        0.15,
        0.001,
        2,
        2,
        4.4,
        22,
        2,
        1.8,
        0.1,
        0.003,
    )
    tau2, sigma, cure2, d2, mu_s, mu_utb, mu_b, mu_f, mu_tb = (
        0.5,
        0.166,
        0.48,
        0.18,
        0.22,
        0.086,
        0.28,
        0.28,
        1 / 6,
    )
    p, q = 0.3 * np.clip((year - 1997) / 9, 0, 1), 0.05 * (year > 2016)
    alpha = np.array(
        [
            [[0.87, 0.74, 0.87, 0.66, 0.54], [0.51, 0.43, 0.51, 0.39, 0.32]],
            [[0.38, 0.4, 0.38, 0.3, 0.07], [0] * 5],
        ]
    )
    d = np.array(
        [[[0.06, 0.11, 0.06, 0.17, 0.15], [0.45] * 5], [[0.24, 0.33, 0.24, 0.4, 0.43], [0.45] * 5]]
    )
    mu = np.array(
        [[[0.04, 0.07, 0.04, 0.08, 0.09], [0.27] * 5], [[0.12, 0.07, 0.12, 0.1, 0.14], [0.27] * 5]]
    )
    self_cure, acquire = sigma * np.array([1, 0, 1, 1, 0]), np.array([[0.02], [5 * 0.02]])

    names = [
        [[f"treated.{s}.{sector}.{past}" for past in PAST] for sector in ("programme", "outside")]
        for s in ("ds", "mdr")
    ]
    T = np.vectorize(y.get)(names)
    L, A, Rel, B, F, R = (
        np.array([y[f"{x}.ds"], y[f"{x}.mdr"]])
        for x in ("latent", "active", "relapsed", "defaulted", "failed", "recovered")
    )
    U, S = y["uninfected"], y["second_line.mdr"]
    RelS, BS, FS = (y[f"{x}.mdr.second_line"] for x in ("relapsed", "defaulted", "failed"))
    lam = (
        np.array([beta, beta_mdr])
        * (A + T.sum((1, 2)) + Rel + B + F + [0, S + RelS + FS + BS])
        / sum(y.values())
    )

    starts = np.array([r * A, v * Rel, e * A, w * B, f * F]).T[:, None] * np.array([[p], [1 - p]])
    starts[1, 0, 4] *= 1 - q
    cured, failed = (alpha * tau * T).sum((1, 2)), ((1 - alpha) * tau * T).sum(2)
    slope = {
        "latent": (1 - k) * lam * (U + c * R.sum()) - h * L - c * lam[::-1] * L - mu0 * L,
        "active": k * lam * (U + c * R.sum()) + h * L + rho * R - (r + e + sigma + mu_utb) * A,
        "relapsed": z * cured - (v + mu_tb) * Rel,
        "defaulted": (d * T).sum((1, 2)) - (w + sigma + mu_b) * B,
        "failed": failed.sum(1) - [0, q * failed[1, 0]] - (f + mu_f) * F,
        "recovered": (1 - z) * (cured + np.array([0, cure2 * tau2 * S]))
        + sigma * (A + B)
        + (self_cure * T).sum((1, 2))
        - (rho + c * lam.sum() + mu0) * R,
    }
    # The repairs: the latent who catch the other strain arrive, and the uninfected die.
    slope["latent"] += (1 - k) * c * lam * L[::-1]
    slope["active"] += k * c * lam * L[::-1]
    found = {
        f"{name}.{s}": pair[i] for name, pair in slope.items() for i, s in enumerate(("ds", "mdr"))
    }
    found["uninfected"] = births - lam.sum() * U - mu0 * U
    treated = starts - (tau + d + self_cure + mu) * T + np.array([-acquire * T[0], acquire * T[0]])
    return found | dict(zip(np.ravel(names), treated.ravel(), strict=True)) | {
        "second_line.mdr": q * failed[1, 0] + f * p * q * F[1] + v * RelS + w * BS + f * FS - (tau2 + d2 + mu_s) * S,
        "relapsed.mdr.second_line": z * cure2 * tau2 * S - (v + mu_tb) * RelS,
        "defaulted.mdr.second_line": d2 * S - (w + mu_tb) * BS,
        "failed.mdr.second_line": (1 - cure2) * tau2 * S - (f + mu_f) * FS,
    }  # fmt: skip


@pytest.mark.parametrize("year", [1990, 2001.5, 2020])
def test_the_flows_are_the_printed_equations(year):
    setting = tbabm.load("india-retreatment")
    model = retreatment_flows(Timeline(setting))
    state = np.random.default_rng(1).random(len(model.compartments))
    y = dict(zip(model.compartments, state, strict=True))
    ours = dict(zip(y, ReferenceSolver(model).slope(year, state), strict=False))
    theirs = printed(y, year, value_at(demography.mortality(setting.population), year), births=0)
    theirs["uninfected"] += value_at(
        demography.growth(setting.population, state.sum()), year
    ) - sum(theirs.values())
    assert ours == pytest.approx(theirs, abs=1e-9)


def test_the_bundled_posterior_meets_whos_incidence_and_the_printed_beta_says_it_does_not():
    assert (
        112
        < value(tbabm.run("india-retreatment", end=2015, replicates=20, jobs=1), "incidence").value
        < 355
    )
    assert "misses its targets" in tbabm.run("india-retreatment", posterior="none").warnings[0]

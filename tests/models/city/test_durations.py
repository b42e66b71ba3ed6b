import numpy as np
import pytest
from helpers import BUSY, SHAPED, against_the_ode, agrees, mean_agrees, value
from scipy import stats

import tbabm
from tbabm.models.city.checks import expected_pathway
from tbabm.models.city.providers.waits import EXPONENTIAL, Shape, default_ratio, race
from tbabm.models.city.setting import Duration
from tbabm.numerics.survival import KaplanMeier
from tbabm.results.traces.episodes import episodes

LAWS = {"weibull": stats.weibull_min, "gamma": stats.gamma, "lognormal": stats.lognorm}


@pytest.mark.parametrize("family", LAWS)
def test_draws_are_the_named_law_with_a_mean_of_one(family):
    shape, law = Shape(Duration(family=family, shape=0.6)), LAWS[family](0.6)
    for u in (1e-6, 0.3, 0.99):
        assert shape.draw(u) == pytest.approx(law.isf(u) / law.mean())
        assert law.sf((2 + shape.rest(2, u)) * law.mean()) == pytest.approx(
            u * law.sf(2 * law.mean())
        )


def test_races_match_closed_forms():
    weibull, fixed = Duration(family="weibull", shape=0.5), Duration(family="fixed")
    # The first of two Weibulls of one shape is another.
    wins, mean = 2 / (2 + 3), (2 + 3) ** -2
    assert race(weibull, 4, weibull, 9) == pytest.approx((wins / mean, (1 - wins) / mean), rel=2e-4)
    assert race(weibull, 4, EXPONENTIAL, 0) == (4, 0)
    assert default_ratio(fixed, 0.6) == pytest.approx(-np.log(0.6), rel=2e-4)
    assert default_ratio(fixed, 1) == 0


def test_shaped_patients_match_the_chain_and_keep_the_completing_share():
    result = tbabm.pathways("mumbai", changes=SHAPED, patients=12_000, jobs=1)
    chain = expected_pathway(result.setting)
    for measure, truth in (("visits", chain.visits), ("diagnostic_delay_days", chain.days)):
        agrees(value(result, measure).value, truth, value(result, measure).mc_error)
    table = episodes(result.events).query(
        "strain == 'DS' and diagnosed_by == 'public' and treatment_delay_days == 0"
    )
    completed = table["outcome"] == "completion"
    mean_agrees(completed, 0.85)
    assert (table["end"] - table["treatment_start"])[completed].tolist() == pytest.approx(
        [0.5] * completed.sum()
    )


def test_the_ode_takes_matching_hazards_and_says_so():
    """The match is exact where no wait races with death, self-cure or resistance."""
    rivals = ["disease.tb_mortality_rate", "disease.self_cure_rate"]
    rivals += [f"treatment.{sector}.resistance_rate" for sector in ("public", "private")]
    result = tbabm.run(
        "mumbai",
        changes=BUSY | SHAPED | dict.fromkeys(rivals, 0),
        population=2000,
        replicates=16,
        end=2020,
        events="none",
        jobs=1,
    )
    assert any("same mean times and exit shares" in warning for warning in result.warnings)
    for found in against_the_ode(result, ("incidence", "prevalence", "arti")):
        agrees(*found, errors=3.5)


def test_the_kaplan_meier_mean_allows_for_the_censored():
    rng = np.random.default_rng(1)
    waits, cuts = rng.exponential(10, 20_000), rng.exponential(30, 20_000)
    curve = KaplanMeier.of(np.minimum(waits, cuts), waits < cuts)
    mean, error = curve.mean()
    agrees(mean, 10, error)
    assert KaplanMeier.of(waits, waits > 0).mean() == pytest.approx(
        (waits.mean(), stats.sem(waits)), rel=1e-3
    )
    assert np.isnan(KaplanMeier.of(np.minimum(waits, 10), waits < 10).mean(most_left=0.1)[0])

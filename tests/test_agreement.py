"""The agents and the ODE are two readings of one model."""

import numpy as np
import pytest
from helpers import agrees, scenario

import tbabm
from tbabm.results.summary import by_replicate

#: TB so common, and every branch so busy, that a small town measures each rate precisely.
BUSY = {
    "contacts.mixing": "random",
    "transmission.beta": 5,
    "transmission.beta_dr": 3,
    "transmission.care_infectiousness": 1.5,
    "transmission.dr_first_line_infectiousness": 0.5,
    "disease.reactivation_rate": 0.3,
    "disease.relapse_rate_low": 0.1,
    "disease.relapse_rate_high": 0.6,
    "disease.reinfection_protection": 0.4,
    "disease.tb_mortality_rate": 0.4,
    "treatment.dr_default_stays_sick": 0.5,
    "treatment.private.resistance_rate": 0.8,
    "treatment.public.resistance_rate": 0.3,
    "treatment.private.switch": 0.3,
}
MEASURES = ("incidence", "prevalence", "tb_mortality", "dr_share")


def against_the_ode(result, measures):
    """Each mean over replicates, the ODE's value, and the mean's standard error."""
    agents, ode = by_replicate(result.yearly), by_replicate(result.tables["ode"])
    for name, table in agents.items():
        for measure in measures:
            yield table[measure].mean(), ode[name][measure].iloc[0], table[measure].sem()


@pytest.mark.parametrize("years", [(2017, 2021), (1999, 2002)])
def test_every_branch_agrees_where_tb_is_common(years):
    partial = scenario(kind="engagement", coverage=0.5, types=["fq"], start=2000, ramp_years=1)
    scenarios = ["demand"] if years[0] > 2010 else [partial]
    result = tbabm.run(
        "mumbai", scenarios, changes=BUSY, population=2500, replicates=16, start=years[0],
        end=years[1], events="none", jobs=1,
    )  # fmt: skip
    for found in against_the_ode(result, (*MEASURES, "arti", "dr_incidence")):
        agrees(*found, errors=3.5)


def test_mumbai_agrees_under_even_mixing():
    """`benchmarks/agreement.py` is the full-sized version."""
    result = tbabm.run(
        "mumbai", ["timely"], changes={"contacts.mixing": "random"}, population=100_000,
        replicates=16, events="none", jobs=1,
    )  # fmt: skip
    for estimate, truth, error in against_the_ode(result, MEASURES):
        assert abs(estimate - truth) <= 3 * error
    for found in against_the_ode(result, ["incidence"]):
        agrees(*found, errors=3)

    cases = {name: table["cases"] for name, table in by_replicate(result.yearly).items()}
    independent = cases["baseline"].var() + cases["timely"].var()
    assert independent > 2 * np.var(cases["baseline"] - cases["timely"], ddof=1)

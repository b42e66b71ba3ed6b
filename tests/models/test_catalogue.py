"""What holds across the further models."""

import pytest
from helpers import (
    value,
)

import tbabm
from tbabm.engines.ode import demography

FLOW_MODELS = [
    "india-retreatment",
    *(f"{c}-hiv-xdr" for c in ("india", "philippines", "russia", "south-africa")),
]


@pytest.mark.parametrize("name", FLOW_MODELS)
def test_each_flow_model_runs_shows_its_sources_and_conserves_people(name):
    result = tbabm.run(name, replicates=9, jobs=1)
    # These two calibrations miss a target, as the manual says, and every run warns of it.
    assert len(result.warnings) == name.startswith(("philippines", "russia"))
    assert all(
        value(result, m).value > 0 for m in ("incidence", "prevalence", "tb_mortality", "dr_share")
    )
    people = result.yearly.query("measure == 'population'")
    fitted = [demography.size_in(result.setting.population, year) for year in people["year"]]
    assert people["value"].tolist() == pytest.approx(fitted, rel=1e-5)
    assert all(p.source and p.unit for p in tbabm.show(name) if isinstance(p.value, float))


@pytest.mark.parametrize(
    ("setting", "asked", "message"),
    [
        ("india-microsim", {"engine": "ode"}, "no engine 'ode'. It runs on: agents"),
        ("india-hiv-xdr", {"engine": "agents"}, "It runs on: ode"),
        (
            "india-retreatment",
            {"scenarios": ["timely"]},
            "cannot take engagement. It takes: change",
        ),
        ("mumbai", {"scenarios": ["rapid-testing"]}, "unknown key 'programme.early_testing'"),
    ],
)
def test_what_a_model_cannot_take_is_refused(setting, asked, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.run(setting, **asked)

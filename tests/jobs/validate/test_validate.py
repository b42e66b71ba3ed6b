import pytest
from helpers import SHAPED

import tbabm

QUICK = ("--patients", 15_000, "--jobs", 1, "--out", "v")


@pytest.mark.parametrize("city", ["mumbai", "patna"])
def test_both_cities_pass(cli, data, city):
    survey = data / f"survey-{city}.csv"
    code, out, _ = cli(
        "validate", city, "--survey", survey, "--population", 20_000, "--replicates", 8, *QUICK
    )
    checks = tbabm.open("v").checks
    assert code == 0 and "checks pass" in out
    assert set(checks["against"]) == {"table", "chain", "ODE", "survey"}
    assert (checks["result"] == "pass").sum() >= 42


def test_a_hazard_ten_percent_off_fails_though_inside_its_published_interval(cli):
    key = "providers.fq.diagnosis_rate_per_day"
    assert cli("validate", "mumbai", "--perturb", f"{key}=1.1", "--replicates", 0, *QUICK)[0] == 1
    check = tbabm.open("v").checks.set_index("measure").loc[key]
    assert check["result"] == "fail"
    assert check["published_low"] < check["estimate"] < check["published_high"]


def test_shaped_durations_pass():
    assert tbabm.validate("mumbai", changes=SHAPED, patients=10_000, replicates=0, jobs=1).passed


def test_a_survey_of_another_place_fails(data):
    slow = {"care.gap_days": 90}
    result = tbabm.validate(
        "patna", changes=slow, survey=data / "survey-patna.csv", patients=2000, replicates=0
    )
    assert result.checks.query("result == 'fail'")["against"].tolist() == ["survey"]


def test_reading_options_without_a_survey_are_not_dropped_in_silence():
    result = tbabm.validate("mumbai", sheet="visits", patients=3000, replicates=0, jobs=1)
    assert "Without a survey there is no use for sheet." in result.warnings


def test_a_setting_with_pauses_and_a_history_is_surveyed_as_its_table_is_written():
    today, published = (
        tbabm.validate(name, patients=3000, replicates=0, jobs=1)
        for name in ("mumbai-2026", "mumbai")
    )
    assert today.passed
    for column in ("expected", "estimate"):
        expected = pytest.approx(published.checks[column].tolist(), rel=1e-5, nan_ok=True)
        assert today.checks[column].tolist() == expected

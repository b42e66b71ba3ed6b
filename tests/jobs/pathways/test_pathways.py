import pytest
from helpers import agrees, scenario, value

import tbabm
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenario
from tbabm.models.city.checks import expected_pathway

AT_ONCE = "informal-at-once"


@pytest.mark.parametrize(
    ("name", "under", "visits", "days"),
    [
        ("mumbai", None, 2.0442, 34.777),
        ("patna", None, 1.8437, 23.673),
        ("mumbai", AT_ONCE, None, 17.80),
    ],
)
def test_the_chain_gives_the_reference_values(name, under, visits, days):
    expected = expected_pathway(tbabm.load(name), load_scenario(under) if under else BASELINE)
    assert expected.days == pytest.approx(days, rel=3e-4)
    assert visits is None or expected.visits == pytest.approx(visits, rel=3e-4)


@pytest.mark.parametrize(("name", "scenarios"), [("mumbai", [AT_ONCE]), ("patna", ["timely"])])
def test_patients_match_the_chain(name, scenarios):
    result = tbabm.pathways(name, scenarios, patients=10_000, jobs=1)
    for under in (BASELINE, *map(load_scenario, scenarios)):
        expected = expected_pathway(result.setting, under)
        truths = {"visits": expected.visits, "diagnostic_delay_days": expected.days}
        for measure, truth in truths.items():
            found = value(result, measure, under.name)
            agrees(found.value, truth, found.mc_error)
    found = value(result, "diagnosed_by_public")
    agrees(found.value, expected_pathway(result.setting).diagnosed_by["public"], found.mc_error)


def test_the_survey_adds_up_to_the_delay():
    result = tbabm.pathways("mumbai", patients=500, jobs=1)
    survey = result.survey
    assert (survey.groupby("patient")["outcome"].last() == "tb_diagnosis").sum() == 500
    days = survey["days"].sum() + survey["gap_days_to_next"].sum()
    assert days / 500 == pytest.approx(value(result, "diagnostic_delay_days").value, abs=1e-3)
    assert len(survey) / 500 == pytest.approx(value(result, "visits").value)


def test_provider_types_are_data(tmp_path):
    (tmp_path / "table.toml").write_text(
        '[providers."वैद्य"]\nsector = "private"\nfirst_visit = 1\nnext_provider = { "वैद्य" = 1 }\n'
        "accuracy = 0.5\ndiagnosis_rate_per_day = 0.1\ndropout_rate_per_day = 0.1\n",
        encoding="utf-8",
    )
    setting = tbabm.load("mumbai", {"providers": tmp_path / "table.toml"})
    found = value(tbabm.pathways(setting, patients=4000, jobs=1), "diagnostic_delay_days")
    agrees(found.value, 4 * 5 + 3 * 14, found.mc_error)
    assert value(tbabm.run(setting, population=2000, replicates=1, end=2019), "cases").value > 0
    with pytest.raises(tbabm.InputError, match="no public type"):
        tbabm.run(setting, ["timely"])


def test_means_say_when_patients_are_censored():
    slow = {"care.gap_days": 30_000}
    result = tbabm.pathways("mumbai", changes=slow, patients=300, jobs=1)
    assert "still untreated after 100 years" in result.warnings[0]
    # Leaving out the censored would give about 15 years.
    assert value(result, "diagnostic_delay_days").value > 30 * 365


@pytest.mark.parametrize("types", [["lftq"], ["public"]])
def test_only_private_types_can_be_engaged(types):
    with pytest.raises(tbabm.InputError, match="not a private provider type"):
        tbabm.pathways("mumbai", [scenario(kind="engagement", coverage=1, types=types)])

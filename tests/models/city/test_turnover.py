"""Providers who decline, leave and come back; areas; and those who are already engaged."""

import json

import numpy as np
import pytest
from helpers import mean_agrees, scenario
from scipy import stats

import tbabm
from tbabm.engines.agents.clock import ClockedModel
from tbabm.inputs.scenarios.scenario import build_scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.load import restore
from tbabm.inputs.settings.write import setting_toml
from tbabm.models.city.health_system import HealthSystem
from tbabm.models.city.interventions.engagement import offers
from tbabm.numerics.formula import value_at
from tbabm.results.store import to_frame

TURNOVER = {"acceptance": 0.7, "attrition_rate": 0.6, "rejoin_rate": 0.4}
ROSTER = """name,type,caseload,ward,engaged
Clinic,public,1,North,
A,fq,4,North,yes
B,fq,3,south,no
C,fq,2,South,yes
D,fq,1,North,
E,ltfq,1,North,no
F,chemist,1,East,no
"""


def engage(**how):
    return scenario(kind="engagement", **how)


def chance(joined, now):
    """That somebody approached on one date is engaged on another."""
    return np.where(joined < now, 0.7 * (0.4 + 0.6 * np.exp(-(0.6 + 0.4) * (now - joined))), 0)


def timeline(setting, what):
    return Timeline(setting, build_scenario(what, "a test"))


def agents(p, seed, years=6):
    """A health system with no patients, and its log."""
    start = p.setting.history.end
    model = ClockedModel(start, start + years, (seed, 0))
    system = HealthSystem(model, p, model.curve, (seed, 0))
    system.log_turnover(model.log, start, start + years)
    return system, to_frame(model.log.table())


def engaged(log, now):
    before = log.loc[log["time"] <= now, "event"]
    return (before == "provider_joined").sum() - (before == "provider_left").sum()


def covered(system, now, seed, visits=1500):
    draws = np.random.default_rng([seed, int(now)]).random(visits).tolist()
    seen = [system.one_of(system.types["fq"], draw) for draw in draws]
    return np.mean([each.engagement(now, seed * visits + n, 0) > 0 for n, each in enumerate(seen)])


def shares_in_the_ode(p, now, kind="fq"):
    return [float(value_at(share, now)) for _, share in offers(p, kind)]


@pytest.fixture(scope="module")
def town():
    changes = {
        "population.size": 5_000_000,
        "providers.fq.per_100k": 40,
        "workforce.caseload_skew": 0.8,
    }
    return tbabm.load("mumbai", changes)


@pytest.mark.parametrize(
    "whom",
    [{"provider_share": 0.8}, {"provider_share": 0.8, "order": "busiest"}, {"coverage": 0.8}],
    ids=["random", "busiest", "coverage"],
)
def test_engaged_providers_and_covered_visits_follow_the_formula(town, whom):
    p = timeline(town, engage(types=["fq"], ramp_years=2, **whom, **TURNOVER))
    loads = stats.lognorm(0.8).isf((np.arange(2000) + 0.5) / 2000)
    weights = loads[:1600] / loads.sum() if "order" in whom else 1 / 2000
    asked = 2018 + 2 * (np.arange(1600) + 0.5) / 1600
    runs = [agents(p, seed) for seed in range(14)]
    for now in (2019.5, 2022):
        share = (weights * chance(asked, now)).sum()
        mean_agrees([covered(system, now, n) for n, (system, _) in enumerate(runs)], share)
        assert shares_in_the_ode(p, now)[1] == pytest.approx(share, rel=5e-3)
        if "coverage" in whom:
            assert runs[0][1].empty
        else:
            mean_agrees([engaged(log, now) for _, log in runs], chance(asked, now).sum())


def test_everybody_leaves_at_the_end(town):
    p = timeline(town, engage(providers=1500, types=["fq"], end=2020, **TURNOVER))
    system, log = agents(p, 1)
    assert (log["detail"] == "end").sum() == engaged(log, 2019.9999) > 300
    assert log["time"].max() == 2020 and engaged(log, 2020) == 0 == covered(system, 2020.01, 1)
    assert shares_in_the_ode(p, 2020.01) == [1, 0]
    turns = log.groupby("provider").cumcount()
    assert ((log["event"] == "provider_left") == turns % 2).all()
    assert ((log["detail"] == "first") == (turns == 0)).all()


def test_pathways_show_the_long_run_and_say_so(town):
    setting = town.with_values({"workforce.caseload_skew": 0, "providers.fq.per_100k": 400})
    what = engage(provider_share=1, **TURNOVER | {"rejoin_rate": 1.8})
    with pytest.warns(tbabm.TbabmWarning, match="long run, when 75% of those who joined"):
        result = tbabm.pathways(setting, [what], patients=4500, jobs=1)
    visits = result.spells.query("scenario == 'what-if' and provider_type == 'fq'")
    mean_agrees(visits.drop_duplicates("provider")["engaged"], 0.7 * 0.75, errors=3)


def test_each_joining_and_each_year_is_charged(town):
    prices = {"costs.provider_engaged": 1, "costs.provider_year": 0}
    what = engage(providers=1600, types=["fq"], ramp_years=2, **TURNOVER)

    def charged(**changes):
        result = tbabm.run(
            town.with_values(prices | changes), [what], engine="ode", end=2021, jobs=1
        )
        return result.tables["programme"].query(
            "scenario == 'what-if' and measure == 'spending_providers'"
        )

    logs = [agents(timeline(town, what), seed, 4)[1] for seed in range(16)]
    for row in charged().itertuples():
        joins = [log.query("event == 'provider_joined'")["time"] for log in logs]
        mean_agrees([(times // 1 == row.year).sum() for times in joins], row.value, errors=3)
    lived = [((2022 - log["time"]) * np.where(log["engaged"], 1, -1)).sum() for log in logs]
    years = charged(**{"costs.provider_engaged": 0, "costs.provider_year": 1})
    mean_agrees(lived, years["value"].sum())


@pytest.fixture
def rostered(tmp_path):
    def load(text=ROSTER, setting="city-2026", **changes):
        (tmp_path / "roster.csv").write_text(text, encoding="utf-8")
        return tbabm.load(setting, {"workforce.roster": tmp_path / "roster.csv", **changes})

    return load


def practices(p, now):
    """Which engagements cover a visit to each of A to D."""
    system = agents(p, 1)[0]
    seen = [system.one_of(system.types["fq"], draw) for draw in (0.2, 0.5, 0.8, 0.95)]
    return [provider.engagement(now, 1, 0) for provider in seen]


@pytest.mark.parametrize("whom", [{"coverage": 1}, {"provider_share": 1}, {"providers": 2}])
def test_an_area_overlaps_exactly_with_those_already_engaged(rostered, whom):
    p = timeline(rostered(), engage(areas=["SOUTH"], **whom))
    assert practices(p, 2031) == [1, 2, 3, 0]
    assert shares_in_the_ode(p, 2031) == pytest.approx([0.1, 0.4, 0.3, 0.2])
    assert shares_in_the_ode(p, 2031, "ltfq") == [1, 0, 0, 0]


def test_the_history_s_providers_are_not_paid_for_again(rostered, tmp_path):
    what = engage(providers=3, order="busiest", types=["fq"], ramp_years=0, end=2029)
    result = tbabm.run(rostered(), [what], engine="ode", end=2029, posterior="none", jobs=1)
    table = result.tables["programme"].pivot(
        index="year", columns=["measure", "scenario"], values="value"
    )
    assert table["spending_providers", "baseline"].tolist() == pytest.approx([200] * 3)
    assert table["spending_providers", "what-if"].tolist() == pytest.approx([408, 300, 200], 1e-3)
    assert table["providers_recruited", "what-if"].max() == 1
    log = agents(timeline(rostered(), what), 1)[1]
    assert log.query("detail == 'already'")["provider"].tolist() == [1, 3]
    assert log.query("detail == 'end'")["engaged"].tolist() == [True, False, True]

    (tmp_path / "roster.csv").unlink()
    (tmp_path / "setting.toml").write_text(setting_toml(result.setting, ""), encoding="utf-8")
    stored = restore(json.loads(json.dumps(result.manifest["setting"])), "a manifest")
    for source in (tmp_path / "setting.toml", stored):
        again = tbabm.load(source, {"care.gap_days": 9})
        assert again.events["engagement"].provider_list == ("A", "C")
        assert again.workforce == rostered().workforce


def test_the_engaged_column_replaces_the_coverage_and_nothing_else_may(rostered):
    event = rostered().events["engagement"]
    assert (event.coverage, event.provider_list) == (None, ("A", "C"))
    assert rostered(ROSTER.replace("yes", "no")).events["engagement"].provider_list == ()
    for key, given in (("coverage", 0.25), ("provider_list", ["B"])):
        with pytest.raises(tbabm.InputError, match=f"{key} and the roster's engaged column"):
            rostered(**{f"history.events.engagement.{key}": given})
    plain = ROSTER.replace("engaged", "note")
    with pytest.raises(tbabm.InputError, match="there is none now"):
        rostered(plain, rostered())
    swapped = rostered(plain, rostered(), **{"history.events.engagement.coverage": 0.1})
    assert swapped.events["engagement"].provider_list is None
    with pytest.warns(tbabm.TbabmWarning, match="engaged column is not used"):
        assert rostered(setting="mumbai").workforce.roster.engaged is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("south,no", "south,soon", "(?s)ow 4.*engaged is 'soon'"),
        ("south,no", "south,x", "(?s)ow 4.*engaged is 'x'"),
        ("B,fq,3", "A,fq,3", "(?s)ow 4.*'A' is already in row 3"),
        ("B,fq,3", "B,fq,", "(?s)ow 4.*no caseload"),
        ("1,North,\nA", "1,North,yes\nA", "'Clinic' is marked as engaged"),
    ],
)
def test_a_bad_roster_is_explained(rostered, old, new, message):
    with pytest.raises(tbabm.InputError, match=message):
        rostered(ROSTER.replace(old, new))


def test_a_bad_area_is_explained(rostered, town):
    for setting, how, message in (
        (town, {"areas": ["North"], "coverage": 1}, "needs a workforce.roster with an area"),
        (rostered(), {"areas": ["Nrth"], "coverage": 1}, "Did you mean 'North'"),
        (rostered(), {"areas": ["East"], "types": ["fq"], "coverage": 1}, "has no .* in East"),
        (rostered(), {"areas": ["East"], "providers": 2}, "1 of its types in its areas"),
    ):
        p = timeline(setting, engage(**how))
        with pytest.raises(tbabm.InputError, match=message):
            p.proposed[0].check(p)
    with pytest.warns(tbabm.TbabmWarning, match="no area in row 8"):
        rostered(ROSTER.replace("East", ""))


def test_a_list_may_give_ranks(town):
    system, log = agents(timeline(town, engage(provider_list=["fq rank 12", "fq rank 1"])), 1)
    assert (log["provider"] - system.types["fq"].first).tolist() == [11, 0]

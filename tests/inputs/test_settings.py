import math

import networkx as nx
import pytest
from pydantic import ValidationError

import tbabm
from tbabm.inputs.scenarios.scenario import load_scenario, load_scenarios


def test_a_file_lists_only_what_differs_and_its_paths_are_its_own(tmp_path):
    tbabm.init(tmp_path / "study")
    file = tmp_path / "study" / "pune.toml"
    file.write_text(
        'extends = "mumbai"\nproviders = "providers/patna.toml"\n'
        'care.gap_days = { value = 9, range = [5, 12], source = "Our survey" }\n'
    )
    setting = tbabm.load(file, {"providers.fq.accuracy": 0.5})
    assert (setting.name, setting["transmission.beta"]) == ("pune", 17.8)
    assert (setting["providers.fq.first_visit"], setting["providers.fq.accuracy"]) == (0.61, 0.5)
    gap = next(p for p in tbabm.show(setting) if p.key == "care.gap_days")
    assert (gap.value, gap.unit, gap.range, gap.source) == (9, "days", (5, 12), "Our survey")


def test_settings_are_frozen(mumbai):
    with pytest.raises(ValidationError):
        mumbai.care.gap_days = 3
    with pytest.raises(TypeError):
        mumbai.providers["fq"].next_provider["public"] = 1
    assert tbabm.load(mumbai, {"care.gap_days": 20}).care.gap_days == 20
    assert mumbai.care.gap_days == 14


@pytest.mark.parametrize("name", ["mumbai", "patna"])
def test_every_number_has_a_unit_a_range_and_a_source(name):
    numbers = [p for p in tbabm.show(name) if isinstance(p.value, int | float | tuple)]
    numbers = [p for p in numbers if p.key != "costs.paid_elsewhere"]  # a list of names
    assert len(numbers) > 70
    for p in numbers:
        assert p.unit and (p.allowed or p.range), p.key
        assert p.source and not p.source.endswith(".toml"), p.key


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"care.gap_day": 3}, "unknown key 'care.gap_day'. Did you mean 'care.gap_days'"),
        ({"cares.gap_days": 3}, "Did you mean 'care.gap_days'"),
        ({"gap_days": 3}, "Did you mean 'care.gap_days'"),
        ({"providers.ltqf.accuracy": 0.5}, "Did you mean 'providers.ltfq'"),
        ({"providers.fq.next_provider.pubic": 0.5}, "Did you mean 'public'"),
        ({"treatment.private.start": 1.2}, "treatment.private.start cannot be 1.2.*at most 1"),
        ({"care.return_rate": -1}, "care.return_rate cannot be -1.*at least 0"),
        ({"care.return_rate": math.nan}, "care.return_rate cannot be nan"),
        ({"care.gap_days": True}, "Give a number"),
        ({"care": 3}, "group of keys"),
        ({"care.gap_days": {"value": 3, "range": [5, 1]}}, "is empty"),
        ({"contacts.household_share": 0.9}, "sum to more than 1"),
        ({"contacts.neighbours": 7}, "even"),
        ({"contacts.network": "absent.csv"}, "absent.csv: there is no such file"),
        ({"population.household_mean_size": 9}, "allows only"),
        ({"providers.chemist.dropout_rate_per_day": 0}, "never leaves"),
        ({f"providers.{t}.accuracy": 0 for t in ("public", "fq", "ltfq")}, "nobody can ever"),
        (
            {"providers.chemist.next_provider": {"chemist": 1, "public": 0, "fq": 0, "ltfq": 0}},
            "no patient who visits chemist",
        ),
    ],
)
def test_a_bad_value_names_the_key_and_the_fix(mumbai, changes, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.load(mumbai, changes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('extends = "mumbai"\n[care]\ngap_days = -2', r"city.toml: care.gap_days cannot be -2"),
        ('extends = "mumbia"', "city.toml: extends.*Did you mean 'mumbai'"),
        ('extends = "city.toml"', "leads back"),
        ("care.gap_days = 1,5", "city.toml: this is not valid TOML.*line 1"),
        ("care.gap_days = 3", "not a whole setting"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "city.toml").write_text(content)
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.load(tmp_path / "city.toml")


def test_a_graph_is_the_same_from_python_graphml_or_an_edge_list(mumbai, tmp_path):
    graph = nx.gnm_random_graph(30, 200, seed=1)
    nx.write_graphml(graph, tmp_path / "g.graphml")
    nx.write_edgelist(graph, tmp_path / "g.edges", data=False)
    sources = graph, tmp_path / "g.graphml", tmp_path / "g.edges"
    packed = {tbabm.load(mumbai, {"contacts.network": s}).contacts.network for s in sources}
    assert len(packed) == 1
    assert nx.utils.edges_equal(map(tuple, packed.pop().pairs().tolist()), graph.edges)


def test_scenarios_extend_each_other():
    assert [item.kind for item in load_scenario("demand").intervention] == ["engagement", "demand"]


@pytest.mark.parametrize(
    ("intervention", "message"),
    [
        ({"kind": "engagment"}, "intervention 1.*Did you mean 'engagement'"),
        ({"kind": "engagement", "coverage": 75}, "coverage cannot be 75"),
        ({"kind": "engagement", "coverage": 1, "improves": ["speed"]}, "Choose 'accuracy'"),
        ({"kind": "demand", "delay_cuts": 0.1}, "Did you mean 'delay_cut'"),
    ],
)
def test_a_bad_scenario_is_explained(intervention, message):
    with pytest.raises(tbabm.InputError, match=message):
        load_scenario({"name": "x", "intervention": [intervention]})


def test_two_scenarios_cannot_share_a_name():
    with pytest.raises(tbabm.InputError, match="Two scenarios"):
        load_scenarios(["timely", "timely"])


def test_init_overwrites_nothing_and_an_edited_copy_is_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tbabm.init(".")
    own = tmp_path / "config" / "mumbai.toml"
    own.write_text(own.read_text().replace("17.8", "18"))
    with pytest.raises(tbabm.InputError, match="already there"):
        tbabm.init(".")
    assert tbabm.load(own)["transmission.beta"] == 18
    with pytest.warns(tbabm.TbabmWarning, match="means the bundled"):
        tbabm.load("mumbai")

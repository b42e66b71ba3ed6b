"""A setting does what its files and changes say, or tells the user."""

import json
import warnings

import pytest

import tbabm
from tbabm.inputs.files.bundled import names
from tbabm.inputs.settings.load import restore
from tbabm.inputs.settings.write import setting_toml

FIRST = "providers.{}.first_visit".format
RUPEES = {"costs.currency": "₹", "costs.per_us_dollar": 80}
TWO_TYPES = "".join(
    f'[providers.{name}]\nsector = "{sector}"\nfirst_visit = 0.5\naccuracy = 0.9\n'
    "next_provider.public = 1\ndiagnosis_rate_per_day = 0.1\ndropout_rate_per_day = 0.02\n"
    for name, sector in (("public", "public"), ("healer", "private"))
)


def heard(setting, changes=None):
    with warnings.catch_warnings(record=True, action="always") as caught:
        loaded = tbabm.load(setting, changes)
    return loaded, " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def to_file(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return to_file


@pytest.mark.parametrize("name", names("config"))
def test_no_bundled_setting_warns(name):
    assert heard(name)[1] == ""


def test_a_share_holds_and_the_rest_of_its_row_gives_way(mumbai, write):
    file = write("a.toml", f'extends = "mumbai"\n{FIRST("public")} = 0.6')
    for setting, said in (heard(mumbai, {FIRST("public"): 0.6}), heard(file)):
        shares = [kind.first_visit for kind in setting.providers.values()]
        expected = [0.6, *(share * 0.4 / 0.7 for share in (0.13, 0.45, 0.12))]
        assert sorted(shares) == pytest.approx(sorted(expected)) and not said
        assert setting.notes[FIRST("ltfq")].range == pytest.approx((0.33 * 4 / 7, 0.57 * 4 / 7))
    row = "providers.fq.next_provider"
    whole = tbabm.load(mumbai, {row: {"value": {"public": 0.2, "fq": 0.2, "ltfq": 0.6}}})
    moved = tbabm.load(whole, {f"{row}.public": 0.6})
    assert moved[row] == pytest.approx({"public": 0.6, "fq": 0.1, "ltfq": 0.3})


def test_a_share_holds_against_a_posteriors_draws(mumbai):
    setting = tbabm.load(mumbai, {FIRST("public"): 0.6})
    draw = setting.around_held({FIRST("fq"): 0.2, FIRST("ltfq"): 0.5, FIRST("chemist"): 0.1})
    assert list(draw.values()) == pytest.approx([0.1, 0.25, 0.05])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("mumbai", {FIRST(t): 0.26 for t in ("public", "fq", "ltfq", "chemist")}, "sums to 1.04"),
        ("mumbai", {FIRST("public"): 0.7, FIRST("fq"): 0.6}, "sums to 1.3"),
        ("mumbai", {"contacts.mixing": "random", "contacts.household_share": 0.2}, "no effect"),
        ("mumbai", {"population.life_table": "india", "population.mortality_rate": 0.015}, "life"),
        ("mumbai", {"providers.chemist.accuracy": 0.9}, "diagnosis_rate_per_day is 0"),
        ("mumbai", {"care.gap_days": {"value": 3, "range": [5, 9]}}, "outside its own range"),
        ("mumbai", {"care.gap_days": {"value": 3, "prior": "centred"}}, "prior but no range"),
        ("mumbai", {"contacts.mixing": {"value": "random", "range": [0, 1]}}, "cannot have a range"),
        ("mumbai", {"targets.arti.median": {"value": 0.024, "range": [0, 1]}}, "cannot have a range"),
        ("mumbai", {"providers": {"value": "patna", "source": "Us"}}, "cannot have a source"),
        ("mumbai", {"providers.chemist": {}}, "changes nothing"),
        ("mumbai", {"care.gap_days": 3, "care": {"gap_days": 4}}, "more than once"),
        ("mumbai", {"population.household_percent": [6, 10.5, 17.3, 26, 18, 19, 4.7]}, "101.5"),
        ("india-hiv-xdr", {"programme.collapse_year": 2000}, "while programme.collapse is 0"),
        ("india-hiv-xdr", {"first_line.ds_success": 0.5}, "rescaled"),
        ("india-retreatment", {"run.population": 5000}, "no agents"),
    ],
)  # fmt: skip
def test_what_is_rescaled_or_ignored_is_told(name, changes, message):
    assert message in heard(name, changes)[1]


def test_only_the_users_own_idle_keys_are_told(mumbai, write):
    assert heard(mumbai, {"contacts.mixing": "random"})[1] == ""
    rows = "".join(f"{kind} 1,{kind},5\n" for kind in mumbai.providers)
    roster = {"workforce.roster": write("roster.csv", "name,type,caseload\n" + rows)}
    listed, said = heard(mumbai, roster)
    assert said == "" and heard(write("again.toml", setting_toml(listed, "")))[1] == ""
    said = heard(listed, {"providers.fq.per_100k": 9, "workforce.caseload_skew": 1})[1]
    assert "providers.fq.per_100k, workforce.caseload_skew have no effect" in said


def test_an_inherited_shape_is_told(mumbai):
    shaped = tbabm.load(mumbai, {"durations.dropout": {"family": "weibull", "shape": 0.7}})
    assert "given for a weibull" in heard(shaped, {"durations.dropout.family": "gamma"})[1]
    assert "inherited durations.dropout.shape" in heard(shaped, {"providers": "patna"})[1]
    with pytest.raises(tbabm.InputError, match="has no shape"):
        tbabm.load(shaped, {"durations.dropout": {"shape": 2, "family": "exponential"}})


def test_a_new_table_keeps_the_counts_of_matching_types(mumbai, write):
    queued = tbabm.load(mumbai, {"providers.public.testing_slots_per_100k": 5})
    setting, said = heard(queued, {"providers": write("two.toml", TWO_TYPES)})
    assert [setting.providers[name].per_100k for name in ("public", "healer")] == [5, 50]
    assert "testing_slots_per_100k is dropped" in said and "public.per_100k" not in said
    for words in (said, heard(write("again.toml", setting_toml(setting, "")))[1]):
        assert "No value is given for providers.healer.per_100k" in words
    with pytest.raises(tbabm.InputError, match=r"no \[costs\] table"):
        tbabm.load(mumbai, {"costs": "patna"})


def test_a_new_city_is_told_what_it_has_of_the_old(mumbai, write):
    city, said = heard(write("pune.toml", 'extends = "mumbai"\nproviders = "patna"'))
    assert "population.size of 'mumbai' (12,442,373)" in said and "coupling.factor" in said
    assert heard(write("slow.toml", 'extends = "mumbai"\ncare.gap_days = 20'))[1] == ""
    own = {"population.size": 2_900_000, "coupling.factor": 1.0}
    city = tbabm.load(city, own | {"targets.arti": {"median": 0.02, "low": 0.01, "high": 0.03}})
    assert city.warnings() == []
    assert (city.targets["arti"].borrowed_from, city.targets["arti"].source) == (None, "")
    again = tbabm.load(write("again.toml", setting_toml(city, "")))
    assert again.targets["prevalence"].borrowed_from == "mumbai"
    assert not tbabm.load(mumbai, {"care.gap_days": 20}).targets["arti"].borrowed_from


def test_whos_file_says_which_targets_it_replaces(mumbai, write):
    columns = [f"e_{m}_100k{end}" for m in ("inc", "mort") for end in ("", "_lo", "_hi")]
    file = write("who.csv", f"country,year,{','.join(columns)}\nX,2019,200,150,250,30,20,40\n")
    said = heard(mumbai, {"targets": {"file": file, "country": "X"}})[1]
    assert "replace these: prevalence, arti" in said and "stay: dr_share" in said


def test_a_key_set_twice_is_told(cli):
    with warnings.catch_warnings(record=True, action="always") as caught:
        _, out, error = cli(
            "show", "mumbai", "--set", "care.gap_days=3", "--set", "care.gap_days=4"
        )
    assert "4 is used" in out + error + "".join(str(warning.message) for warning in caught)


def test_bundled_prices_are_converted_once_and_the_users_never(mumbai, write):
    priced = tbabm.load(mumbai, RUPEES | {"costs.smear_and_xray": 4})
    stored = restore(json.loads(priced.model_dump_json()), "manifest")
    for setting in (priced, stored, write("again.toml", setting_toml(priced, ""))):
        for changes, rate in (({"care.gap_days": 3}, 80), ({"costs.per_us_dollar": 90}, 90)):
            costs = tbabm.load(setting, changes).costs
            assert (costs.molecular_test, costs.smear_and_xray) == (44 * rate, 4)
    edited = write("edited.toml", setting_toml(priced, "").replace("3520", "2000"))
    assert tbabm.load(edited, {"costs.per_us_dollar": 90}).costs.molecular_test == 2000
    ranged = mumbai.notes["costs.molecular_test"].but(range=(30, 50))
    wide = mumbai.with_values({"notes": dict(mumbai.notes) | {"costs.molecular_test": ranged}})
    assert tbabm.load(wide, RUPEES).notes["costs.molecular_test"].range == (2400, 4000)
    assert tbabm.load(priced, {"costs.currency": "US$"}).costs.molecular_test == 44
    with pytest.raises(tbabm.InputError, match="still in US dollars"):
        tbabm.load(priced, {"costs.currency": "€"})
    dollars = tbabm.load(mumbai, {"costs.molecular_test": 30})
    assert "(30) was given while the currency was US$" in heard(dollars, RUPEES)[1]


def test_dollar_prices_are_not_labelled_as_rupees(mumbai, write):
    file = write("rupees.toml", 'extends = "mumbai"\ncosts.currency = "₹"')
    named = "still in US dollars.*provider_engaged.*molecular_test.*smear_and_xray.*first_line"
    for job in (tbabm.load, tbabm.run):
        with pytest.raises(tbabm.InputError, match=named):
            job(file)
    with pytest.raises(tbabm.InputError, match=r"Set costs\.currency"):
        tbabm.load(mumbai, {"costs.per_us_dollar": 80})
    quick = {"engine": "ode", "end": 2018, "jobs": 1}
    assert tbabm.run(file, changes=RUPEES, **quick).warnings == []
    swept = tbabm.run(file, ["timely"], sweep={"costs.per_us_dollar": [40, 80]}, **quick)
    low, high = swept.tables["programme"].query("measure == 'cost' and scenario == 'timely'")[
        "value"
    ]
    assert (
        high == pytest.approx(2 * low)
        and low > 0
        and not any("dollar" in each for each in swept.warnings)
    )
    tbabm.run(mumbai.with_values({"costs.currency": "₹"}), out="old", **quick)
    assert "still in US dollars" in tbabm.run("old/manifest.json", jobs=1).warnings[0]

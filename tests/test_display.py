"""How settings, results and stories show themselves, at a prompt and in a notebook."""

import pickle
import re
from xml.etree import ElementTree

import pytest

import tbabm
from tbabm.inputs.settings.parameters import HEADER, Parameter
from tbabm.jobs.what_if.job import WhatIf

MARKUP = '<b onclick="x">Rao & Sons</b>'
FLOWS = """
model = "flows"
begins = 1990
active = ["ill"]
flow = [{ name = "onset", source = "well", target = "ill", rate = "risk" }]
compartments = { well = 990_000, ill = 10_000 }
parameters = { risk = 0.002 }
"""


def shown(thing):
    """The displayed HTML as a tree. Parsing it as XML fails on any text that was not escaped."""
    return ElementTree.fromstring(thing._repr_html_())


def texts(element, path):
    return ["".join(each.itertext()) for each in element.iterfind(path)]


def rows(element):
    return [tuple(texts(row, "td")) for row in element.iterfind(".//tbody/tr")]


@pytest.mark.parametrize(
    ("name", "outline"),
    [
        ("mumbai-2027", "pathway model, 13,200,000 people, run over 2027–2034"),
        ("india-microsim", "microsim model, 964,486,000 people in 1995, run over 1996–2038"),
        ("russia-hiv-xdr", "hiv-xdr model, 146,596,557 people in 2000, run over 2000–2040"),
        ("india-retreatment", "retreatment model, "),
        ("own", "flows model, 1,000,000 people in 1990"),
    ],
)
def test_a_setting_is_one_line_at_a_prompt_and_whole_in_a_notebook(name, outline, tmp_path):
    (own := tmp_path / "own.toml").write_text(FLOWS)
    setting = tbabm.load(own if name == "own" else name)
    assert repr(setting).startswith(f"<tbabm setting '{name}': {outline}")
    assert str(setting) == repr(setting) and len(repr(setting)) < 120
    page = shown(setting)
    assert texts(page, "div")[0] == name and outline in "".join(texts(page, "div"))
    assert sorted(rows(page)) == sorted(p.cells() for p in tbabm.show(setting))


def test_a_settings_groups_are_folded(mumbai):
    groups = {group.findtext("summary"): group for group in shown(mumbai).iterfind("details")}
    assert not any("open" in group.attrib for group in groups.values())
    keys = [row[0] for row in rows(groups["care (7)"])]
    assert keys == [f"care.{name}" for name, _ in mumbai["care"]]


def test_the_parameters_are_a_list_that_displays_as_a_table(mumbai):
    listed = tbabm.show(mumbai)
    assert isinstance(listed, list) and {type(p) for p in listed} == {Parameter}
    assert listed == list(listed) == pickle.loads(pickle.dumps(listed))
    page = shown(listed)
    assert tuple(texts(page, ".//th")) == HEADER and rows(page) == [p.cells() for p in listed]
    assert f"Scroll for all {len(listed)} rows." in texts(page, "div")


def test_a_users_text_stays_text():
    changes = {"name": MARKUP, "description": MARKUP, "costs.currency": "<i>"}
    changes |= {"costs.per_us_dollar": 2, "care.gap_days": {"value": 9, "source": MARKUP}}
    page = shown(tbabm.load("mumbai", changes))
    assert texts(page, "div")[:2] == [MARKUP, MARKUP]
    assert {MARKUP, "<i>"} <= set(texts(page, ".//td"))
    assert not page.findall(".//b") + page.findall(".//i")


def test_the_style_stays_inside_and_takes_the_themes_colours(mumbai):
    page = shown(mumbai)
    # Without the last two, MathJax sets whatever lies between two prices in US$ as a formula.
    assert page.get("class").split() == ["tbabm", "tex2jax_ignore", "mathjax_ignore"]
    rules = re.findall(r"([^{}]+)\{([^}]*)\}", page.findtext("style"))
    selectors = [each.split()[0] for listed, _ in rules for each in listed.split(",")]
    assert set(selectors) == {"div.tbabm"}
    declared = " ".join(body for _, body in rules)
    assert set(re.findall(r"\bcolor: ([^;]+)", declared)) == {"inherit"}
    assert all(
        len(tint) == len("#rrggbbaa") for tint in re.findall(r"background: ([^;]+)", declared)
    )


def test_a_result_and_its_stories_show_their_answers(small_run):
    person = small_run.find()["person"][0]
    told = small_run.trace(person), small_run.providers(limit=3), small_run.provider("fq rank 1")
    for thing in (small_run, *told):
        answer, page = thing._answer(), shown(thing)
        assert texts(page, "div[@class='title']") == [answer.title]
        assert rows(page) == [tuple(row) for table in answer.tables for row in table.rows] != []
    page = shown(small_run)
    assert texts(page, "div[@role='note']")[0].startswith("Warning. 2 replicates are too few")
    assert ", ".join(small_run.tables) in texts(page, "div")[-1]


def test_the_levers_show_without_being_solved(monkeypatch):
    city = tbabm.what_if("mumbai-2027", draws=5)
    monkeypatch.delattr(WhatIf, "_work")
    assert [row[:2] for row in rows(shown(city))] == [(x.name, x.label) for x in city.levers]
    assert "2027–2034, from 5 parameter draws" in repr(city)

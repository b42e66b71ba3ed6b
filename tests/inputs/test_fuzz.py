"""Damaged files: each reader gives a result or an `InputError`, and nothing else."""

import contextlib
import json
import os
import re
import shutil
from pathlib import Path

import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

import tbabm
from tbabm.inputs.districts import read_districts
from tbabm.inputs.scenarios.scenario import load_scenarios
from tbabm.inputs.surveys.reading import read_survey
from tbabm.results.manifest import read_manifest
from tbabm.study.replicates.request import from_manifest, from_source
from tbabm.study.replicates.task_list import TaskList

#: Set TBABM_FUZZ for a longer search.
EXAMPLES = int(os.environ.get("TBABM_FUZZ", 20))
STORED = ROOT / "tests" / "format-1"
ODD_TEXT = [
    "", " ", "0", "-1", "1e999", "1e-999", "nan", "inf", "9" * 400, "1,5", "50%", "true", "[]", "{}", '""',
    '"', "[[1]]", '"x"', "{value=1}", "{range=[]}", "2020-01-01", "=1+1", "\0", "\n", "\t", ";", "é", "٣", "²", "..", "/",
]  # fmt: skip
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    1e308,
    10**30,
    float("nan"),
    "",
    "x",
    [],
    [[]],
    [None],
    {},
    {"x": 1},
]
SPOT = st.integers(0, 10**6)


@st.composite
def damaged(draw, content):
    """Up to three words or lines are replaced, dropped or repeated, or the file is cut short."""
    for _ in range(draw(st.integers(1, 3))):
        how = draw(
            st.sampled_from(["word", "word", "word", "value", "drop", "repeat", "cut", "byte"])
        )
        pattern = {"word": rb"[\w.]+", "value": rb"(?<== ).+", "byte": rb"(?s)."}.get(
            how, rb".+\n?"
        )
        if found := list(re.finditer(pattern, content)):
            start, stop = found[draw(SPOT) % len(found)].span()
            odd = draw(
                st.binary(max_size=2)
                if how == "byte"
                else st.sampled_from(ODD_TEXT).map(str.encode)
            )
            middle = {"drop": b"", "repeat": content[start:stop] * 2}.get(how, odd)
            content = (
                content[: (start + stop) // 2]
                if how == "cut"
                else content[:start] + middle + content[stop:]
            )
    return content


@contextlib.contextmanager
def a_result_or_a_clear_error():
    try:
        yield
    except tbabm.InputError as error:
        assert len(str(error).split()) > 3


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    tbabm.init(folder)
    kinds = enumerate(["public", "fq", "ltfq", "chemist"] * 2)
    figures = ",".join(f"e_{m}_100k{end}" for m in ("inc", "mort") for end in ("", "_lo", "_hi"))
    districts = "".join(f"d{n},{7 * n + 5},{80 + n % 5},{60 + n % 7}\n" for n in range(12))
    page = (ROOT / "docs/reference/settings.md").read_text("utf-8")
    tables = {
        "roster.csv": "name,type,caseload\n" + "".join(f"p{n},{t},{n + 1}\n" for n, t in kinds),
        "wide.csv": (ROOT / "tests/cases/surveys/wide.csv").read_text("utf-8"),
        "dated.csv": (ROOT / "tests/cases/surveys/same-day-times.csv").read_text("utf-8"),
        "list.csv": "name\np1\np2\n",
        "edges.csv": "source,target\n" + "".join(f"{n},{n + 1}\n" for n in range(8)),
        "matrix.csv": "age,0,15,40\n0,5,2,1\n15,2,6,2\n40,1,2,3\n",
        "who.csv": f"country,year,{figures}\nIndia,2019,200,150,250,30,20,40\n",
        "districts.csv": "district,percent_urban,success_new,success_previous\n" + districts,
        "listed.toml": '[[intervention]]\nkind = "engagement"\nprovider_list = "list.csv"\n',
        "flows.toml": re.search(r'title="simple.toml"\n((?s:.*?))```', page)[1],
    }
    for name, text in tables.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def plan(name):
    return lambda path, study: TaskList(from_source(study / name if name else path))


def mumbai_with(key):
    return lambda path, _: tbabm.show("mumbai", {key: path})


def scenario(name):
    return lambda path, study: load_scenarios([study / name if name else path])


READERS = {
    "config/mumbai.toml": plan(""),
    "providers/mumbai.toml": plan("config/mumbai.toml"),
    "agents/urban-india.toml": plan("config/mumbai.toml"),
    "providers/india-microsim.toml": plan("config/india-microsim.toml"),
    "providers/india-retreatment.toml": plan("config/india-retreatment.toml"),
    "config/russia-hiv-xdr.toml": plan(""),
    "runs/coverage-mumbai.toml": plan(""),
    "flows.toml": plan(""),
    "config/scenarios/timely.toml": scenario(""),
    "list.csv": scenario("listed.toml"),
    "roster.csv": mumbai_with("workforce.roster"),
    "edges.csv": mumbai_with("contacts.network"),
    "matrix.csv": mumbai_with("contacts.age_matrix"),
    "agents/life-table-india.csv": mumbai_with("population.life_table"),
    "agents/progression-horsburgh.csv": mumbai_with("disease.progression"),
    "who.csv": lambda path, _: tbabm.load("mumbai", {"targets": {"file": path, "country": "India"}}),
    "providers/example-survey.csv": lambda path, _: read_survey(path),
    "wide.csv": lambda path, _: read_survey(path),
    "dated.csv": lambda path, _: read_survey(path),
    "districts.csv": lambda path, _: read_districts(path),
}  # fmt: skip


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_input_file(study, name):
    path, sound = study / name, (study / name).read_bytes()
    READERS[name](path, study)

    @settings(max_examples=EXAMPLES)
    @given(damaged(sound))
    def read(content):
        path.write_bytes(content)
        with a_result_or_a_clear_error():
            READERS[name](path, study)

    try:
        read()
    finally:
        path.write_bytes(sound)


def look_at(folder):
    result = tbabm.open(folder)
    return result.setting, result.summary, result.yearly, result.events, result._repr_html_()


@pytest.mark.parametrize("name", ["manifest.json", "summary.csv", "events.parquet/0000000.parquet"])
def test_a_damaged_result_is_refused_or_has_the_same_numbers(tmp_path, name):
    folder = Path(shutil.copytree(STORED, tmp_path / "result"))
    sound = look_at(folder)

    @settings(max_examples=EXAMPLES)
    @given(damaged((STORED / name).read_bytes()))
    def read(content):
        (folder / name).write_bytes(content)
        with a_result_or_a_clear_error():
            for found, expected in zip(look_at(folder)[1:4], sound[1:4], strict=True):
                assert found.equals(expected)

    read()


def places(node):
    for key in node if isinstance(node, dict) else range(len(node[:2])):
        yield node, key
        if isinstance(node[key], dict | list) and key != "notes":
            yield from places(node[key])


@settings(max_examples=EXAMPLES)
@given(st.booleans(), SPOT, st.sampled_from([*ODD_VALUES, ...]))
def test_a_manifest_with_any_value_changed(tmp_path_factory, in_setting, spot, odd):
    folder = Path(shutil.copytree(STORED, tmp_path_factory.mktemp("r") / "result"))
    path = folder / "manifest.json"
    manifest = json.loads(path.read_bytes())
    rest = [(manifest, key) for key in manifest]
    rest += [place for key in ("options", "scenarios", "files") for place in places(manifest[key])]
    found = list(places(manifest["setting"])) if in_setting else rest
    node, key = found[spot % len(found)]
    node[key] = odd
    if odd is ...:
        del node[key]
    path.write_text(json.dumps(manifest))
    with a_result_or_a_clear_error():
        assert look_at(folder)[0] == tbabm.open(STORED).setting
    with a_result_or_a_clear_error():
        TaskList(from_manifest(read_manifest(path), str(path)))

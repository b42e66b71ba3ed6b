"""The tutorial notebook runs, and its intervention does what it should."""

import nbformat
import pytest
from nbclient import NotebookClient
from tutorial import ALIKE, NOBODY_LOST, NOTEBOOK, averted, events

pytestmark = pytest.mark.filterwarnings("ignore::tbabm.TbabmWarning")


def test_the_notebook_runs_with_no_warning_and_shows_a_story_and_a_figure(tmp_path):
    book = nbformat.read(NOTEBOOK, as_version=4)
    assert not any(cell.get("outputs") for cell in book.cells)
    NotebookClient(book).execute(cwd=tmp_path)
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert any("Visits" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any(output.get("text", "").startswith("The calls avert") for output in outputs)


def test_calling_nobody_changes_nothing():
    asked = {"setting": "mumbai-2027", "population": 10_000}
    assert events(calls={"share": 0}, **asked).equals(events(**asked))


def test_calling_everyone_is_the_same_as_losing_nobody_where_sectors_treat_alike():
    arms = {"calls": {"calls": {"days": 0}}, "change": {"scenario": NOBODY_LOST}}
    found = averted(arms, [1, 2], setting="mumbai", population=20_000, changes=ALIKE)
    for table in found.values():  # the draws are keyed by person, so not even chance differs
        assert table["calls"].tolist() == table["change"].tolist() and (table["calls"] > 5).all()

"""A workbook's calibration is made once and kept. A stand-in for the sampler makes this quick."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from books import write

import tbabm
from tbabm.jobs.calibrate import sampling
from tbabm.jobs.calibrate.chains import Sample
from tbabm.jobs.run.draws import read_calibration
from tbabm.jobs.workbook.calibration import own_posterior

pytestmark = pytest.mark.filterwarnings("ignore::tbabm.TbabmWarning")

DELAY = "care.patient_delay_months"


@pytest.fixture
def sampled(monkeypatch):
    """The names of the settings that were sampled. The draws put the last target far off."""
    names = []

    def sample(posterior, *_):
        names.append(posterior.setting.name)
        rng = np.random.default_rng(1)
        start = np.array([posterior.setting[key] for key in posterior.keys])
        values = start * rng.uniform(0.99, 1, (2, 40, len(start)))
        values[..., posterior.keys.index(DELAY)] -= 2
        misses = rng.normal(0, 0.01, (2, 40, len(posterior.targets)))
        misses[..., -1] += 1
        return Sample(
            np.dstack([values, misses]), {"solves": 80, "failed_solves": 0, "acceptance": 1}
        )

    def diagnose(draws):
        return pd.DataFrame({"r_hat": 1.0, "ess_bulk": 1000.0}, index=list(draws))

    monkeypatch.setattr("tbabm.jobs.calibrate.chains.diagnose", diagnose)
    monkeypatch.setattr(sampling, "sample", sample)
    monkeypatch.setattr("tbabm.jobs.calibrate.job._recentred", lambda _, draw, __: draw)
    return names


def test_it_is_calibrated_once_for_every_command_and_budget(tmp_path, sampled, cli, monkeypatch):
    book = write(tmp_path / "city.xlsx", {"Name": "=1+1 <b>x</b>"})
    code, _, said = cli(
        "run", book, "--engine", "ode", "--replicates", 2, "--jobs", 1, "--out", "run"
    )
    assert code == 0 and "Calibrating =1+1 <b>x</b> first" in said
    assert "NOT FITTED: private_notifications in 2024 from Notifications!C3" in said
    assert "borrowed" not in said and "other values" not in said
    assert "<b>x</b>" not in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert cli("export", "run", "run.xlsx")[0] == 0
    cells = [c for tab in openpyxl.load_workbook("run.xlsx") for row in tab for c in row]
    assert not [cell for cell in cells if cell.data_type == "f"]

    class Reached(Exception):
        """The search itself is tested elsewhere."""

    def study(question, _wider, _menu, budget, _workers):
        raise Reached(budget, question.draws[0][question.keys.index(DELAY)])

    monkeypatch.setattr("tbabm.jobs.plan.job.Study", study)
    write(book, {"Budget per year": "5 crore"})
    for given, budget in ((None, 5e7), ("1 crore", 1e7)):
        with pytest.raises(Reached) as reached:
            tbabm.plan(book, given, jobs=1)
        assert reached.value.args == (budget, pytest.approx(3.8, abs=0.06))
    followed = tbabm.pathways(book, patients=100, jobs=1).manifest["setting"]
    assert followed["care"]["patient_delay_months"] == pytest.approx(3.8, abs=0.06)
    assert len(sampled) == 1

    book.unlink()
    shutil.rmtree(tmp_path / "city-calibration")
    assert tbabm.run("run/manifest.json", jobs=1).yearly.equals(tbabm.open("run").yearly)
    assert len(sampled) == 1


def posterior_for(book, given=None, changes=None):
    return own_posterior(book, tbabm.load(book, changes), given, {"jobs": 1})


def test_calibrate_fills_the_same_place_until_the_data_change(tmp_path, sampled):
    book, kept = write(tmp_path / "city.xlsx", {"Name": "First"}), tmp_path / "city-calibration"
    tbabm.calibrate(book, replicates=0, jobs=1)
    assert posterior_for(book, changes={"care.gap_days": 9}) == kept
    write(book, {"Name": "Second", "Population": 2_100_000})
    assert posterior_for(book, "mine") == "mine"
    with pytest.warns(tbabm.TbabmWarning, match="nothing is fitted"):
        assert posterior_for(book, "none") == "none"
    assert sampled == ["First"]
    assert tbabm.open(posterior_for(book)).manifest["setting"]["name"] == "Second"
    assert sampled == ["First", "Second"]


def test_it_works_where_the_calibration_cannot_be_kept(tmp_path, sampled):
    (mine := tmp_path / "city-calibration").write_text("mine")
    with pytest.warns(tbabm.TbabmWarning, match="could not be kept"):
        found = posterior_for(write(tmp_path / "city.xlsx"))
    assert (len(read_calibration(found).table), mine.read_text()) == (80, "mine")


def test_another_first_year_says_whose_population_is_counted(tmp_path, sampled, cli):
    book = write(tmp_path / "city.xlsx")
    first, quick = tbabm.load(book).years[0], ("--engine", "ode", "--replicates", 2, "--jobs", 1)
    assert "workbook's population" not in cli("run", book, *quick)[2]
    said = cli("run", book, *quick, "--start", first + 2)[2]
    assert f"the workbook's population in {first}, and not in {first + 2}" in said

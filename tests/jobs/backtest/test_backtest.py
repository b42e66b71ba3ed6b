"""`tbabm backtest`, and what a brief says of how far to trust it."""

import json
import re

import numpy as np
import pytest
from books import write
from conftest import ROOT

import tbabm
from tbabm import InputError
from tbabm.study.brief.trust import RECORD, describe_record
from tbabm.study.calibration.kept import fingerprint
from tbabm.workbook.earlier import as_of

pytestmark = pytest.mark.filterwarnings("ignore::tbabm.TbabmWarning")

HEADER = ["Year", "Public", "Private", "Total"]
#: A synthetic city whose notifications rise by about 7% a year.
EARLIER = [
    [2018, 2000, 700], [2019, 2150, 830], [2020, 1750, 680], [2021, 2200, 950], [2022, 2650, 1250],
]  # fmt: skip
LATER = [[2023, 2850, 1400], [2024, None, None, 4600]]
SURVEYED = {"Drug-resistant share": "9%", "Prevalence per 100,000": 400, "Prevalence year": 2023}
QUICK = {"chains": 2, "draws": 100, "jobs": 1}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("backtest") / "city.xlsx"
    return write(path, SURVEYED, Notifications=[HEADER, *EARLIER, *LATER])


@pytest.fixture(scope="module")
def result(book):
    return tbabm.backtest(book, 2022, out=book.with_name("backtest"), **QUICK)


@pytest.mark.parametrize("until", [2022, 2019])
def test_the_fit_is_that_of_a_workbook_with_no_later_figures(book, tmp_path, until):
    rows = [HEADER, *(row for row in EARLIER if row[0] <= until)]
    short, cut = (
        tbabm.load(write(tmp_path / "short.xlsx", Notifications=rows)),
        as_of(tbabm.load(book), until),
    )
    assert fingerprint(cut) == fingerprint(short)
    assert list(cut.targets.items()) == list(short.targets.items())


def test_later_figures_and_a_kept_calibration_change_no_forecast(result, tmp_path, monkeypatch):
    other = [[2023, 900, 3000], [2024, None, None, 9000]]
    path = write(tmp_path / "city.xlsx", Notifications=[HEADER, *EARLIER, *other])
    for name in ("kept", "keep"):
        monkeypatch.setattr(f"tbabm.study.calibration.on_demand.{name}", pytest.fail)
    again = tbabm.backtest(path, 2022, **QUICK).forecast
    assert again.drop(columns="observed").equals(result.forecast.drop(columns="observed"))
    assert [file.name for file in tmp_path.iterdir()] == ["city.xlsx"]


def test_the_table_and_the_page(result):
    table = result.forecast
    assert list(table) == ["year", "measure", "observed", "predicted", "low", "high", "last_value"]
    assert table["year"].tolist() == [2023, 2023, 2023, 2024]
    assert table["observed"].tolist() == pytest.approx([212.5, 142.5, 70, 4600 / 20.4])
    assert table["last_value"].tolist() == pytest.approx(
        np.array([3900, 2650, 1250, 3900]) * 1.02 / 20
    )
    whole = table.query("measure == 'notifications'")
    assert (whole["predicted"] > whole["last_value"]).all()
    assert (whole["high"] / whole["low"]).is_monotonic_increasing
    last = result.tables["model"].query("year == 2022").dropna()
    assert (last["model"] / last["observed"]).tolist() == pytest.approx([1, 1, 1], abs=0.05)
    page = (result.path / "report.html").read_text("utf-8")
    assert "national figures up to 2024" in page and "held out" in page
    assert "targets.notifications_2024" not in page and "targets.public_notifications_2022" in page
    assert sum("later than 2022" in warning for warning in result.manifest["warnings"]) == 2


def test_its_manifest_repeats_it(result):
    assert tbabm.run(result.path / "manifest.json", jobs=1).forecast.equals(result.forecast)


@pytest.mark.parametrize(
    ("until", "words"),
    [(2024, "no later year to forecast.*from 2019 to 2023"), (2018, "fewer than two years to fit")],
)
def test_too_few_years_on_either_side_are_refused(book, cli, until, words):
    code, _, errors = cli("backtest", book, "--until", until)
    assert code == 2 and re.search(words, " ".join(errors.split()))


def test_so_are_a_short_workbook_and_a_setting_with_no_counts(tmp_path):
    with pytest.raises(InputError, match="2023 and 2024 only"):
        tbabm.backtest(write(tmp_path / "city.xlsx"), 2023)
    with pytest.raises(InputError, match="no counts of notifications"):
        tbabm.backtest("city-2027", 2020)


def test_a_workbook_takes_the_largest_state(tmp_path):
    rows = [HEADER, [2024, 430_000, 250_000]]
    path = write(tmp_path / "state.xlsx", {"Population": 240_000_000}, Notifications=rows)
    assert tbabm.load(path).population.size > 240_000_000


def test_a_brief_says_what_its_answer_depends_on(tmp_path):
    path = write(tmp_path / "city.xlsx", Notifications=[HEADER, *EARLIER, *LATER])
    tbabm.calibrate(path, replicates=0, chains=2, draws=120, jobs=1)
    result = tbabm.run(path, "timely", engine="ode", replicates=5, jobs=1, out=tmp_path / "run")
    causes = result.tables["causes"].set_index("cause")
    assert (causes["part"] > 0.05).all()  # the posterior keeps all three
    assert causes["difference"].idxmax() == "incidence"
    page = (result.path / "report.html").read_text("utf-8")
    assert re.search(r"rose 40% from 2019 to 2024.*deaths averted are \d+% higher if more TB", page)
    again = tbabm.run(result.path / "manifest.json", jobs=1)
    assert again.tables["causes"].equals(result.tables["causes"])
    trust = dict(tbabm.what_if(path, draws=40)({"fq": 0.3}).brief.basis)["How far to trust it"]
    assert trust[0] == describe_record() and "deaths averted are" in trust[1]


def test_the_manual_has_the_record_that_briefs_quote():
    record = json.loads(RECORD.read_text())
    error, naive = (f"{100 * record[name]:.1f}" for name in ("error", "last_value"))
    assert f"| {error} / {naive} /" in (ROOT / "docs/background/trust.md").read_text("utf-8")
    assert f"{error}%" in (ROOT / "README.md").read_text("utf-8")

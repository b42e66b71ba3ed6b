"""A plan's budget: its lines, its targets and plan.xlsx."""

import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tbabm
from tbabm.engines.workers.pool import Workers
from tbabm.inputs.scenarios.scenario import BASELINE, build_scenario
from tbabm.study.planning.budget import COLUMNS, budget_table, counted, where_the_money_goes
from tbabm.study.planning.menus import entries, options_of
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.tables import run_tasks
from tbabm.study.replicates.task_list import TaskList

NAMES = ["=1+1", "+SUM(A1)", "@home", "<r>&</r>"]
TESTS = ["xray_cad", "xpert_ultra"]
MENU = [
    {"kind": "engagement", "types": ["fq"], "providers": 4, "order": "busiest", "ramp_years": 1},
    {"kind": "screening", "tests": TESTS, "groups": ["slum"], "reach": {"between": [0.01, 0.5]}},
    {"kind": "household_care", "tests": TESTS, "coverage": 0.1, "preventive_treatment": 0.5, "food": 0.1},
    {"kind": "demand", "delay_cut": 0.05, "ramp_years": 0, "cost_per_year": 7000},
]  # fmt: skip
CHANGES = {
    "costs.currency": "₹",
    "costs.per_us_dollar": 88,
    "costs.campaign_year": 100_000,
    "costs.paid_elsewhere": ["second_line_multiple", "xpert_ultra"],
    "plan.financial_year": "April",
}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("budget")
    rows = [(name, "fq", f"={n % 2}", 10 - n) for n, name in enumerate(NAMES)]
    rows += [(kind, kind, "", 1) for kind in ("public", "ltfq", "chemist")]
    pd.DataFrame(rows, columns=["name", "type", "area", "caseload"]).to_csv(
        folder / "roster.csv", index=False
    )
    changes = CHANGES | {"workforce.roster": str(folder / "roster.csv")}
    asked = {"draws": 3, "replicates": 0, "end": 2028, "jobs": 1, "out": folder / "plan"}
    return tbabm.plan("city-2027", "9 crore", menu={"intervention": MENU}, changes=changes, **asked)


def cells(file, **how):
    book = openpyxl.load_workbook(file, **how)
    shown = [sheet for sheet in book if not sheet.title.startswith("raw")]
    return {(s.title, c.coordinate): c for s in shown for row in s.iter_rows() for c in row}


def test_the_lines_sum_to_each_years_spending(plan):
    budget = plan.tables["budget"]
    means = plan.tables["programme"].groupby(["scenario", "measure", "year"])["value"].mean()
    extra = means["plan"] - means["baseline"]
    paid = budget[budget["paid_from_budget"]].groupby("year")["amount"].sum()
    assert list(budget) == COLUMNS
    assert paid.tolist() == pytest.approx(extra["stated_spending"].tolist(), rel=1e-9)
    assert paid.tolist() != pytest.approx(extra["spending"].tolist(), rel=1e-3)
    assert budget["amount"].tolist() == (budget["quantity"] * budget["unit_cost"]).tolist()
    elsewhere = set(budget.loc[~budget["paid_from_budget"], "item"])
    assert elsewhere == {"Second-line drugs", "Molecular tests (NAAT: CBNAAT)"}
    labels = {option.name: option.label for option in options_of(plan.setting)}
    used = ("fq", "slum_screening", "household_visits", "preventive_treatment", "food", "demand")
    assert set(budget["option"]) == {"All", *(labels[name] for name in used)}
    campaign = budget[budget["option"] == labels["demand"]]
    assert campaign["amount"].tolist() == pytest.approx([50_000] * 2 + [7000] * 2, rel=1e-4)


def test_the_targets_are_the_runs_own_numbers(plan):
    yearly = plan.yearly.query("scenario == 'plan'").pivot(
        index=["year", "replicate"], columns="measure", values="value"
    )
    targets = plan.tables["monitoring"].set_index("indicator")["plan"]
    notified = yearly["notifications"] * yearly["cases"] / yearly["incidence"]
    assert targets["Notifications, in all"].tolist() == pytest.approx(
        notified.groupby("year").mean().tolist()
    )
    xrays = plan.tables["budget"].query("item == 'X-rays read by computer'")["quantity"]
    examined = targets[targets.index.str.contains("screened|examined")]
    assert xrays.sum() == pytest.approx(examined.sum())


def test_the_budget_in_a_report_and_in_words(plan):
    rows = [
        ("A", "X-rays", "test", 2027, 1, 1, 3e5, True),
        ("B", "X-rays", "test", 2027, 1, 1, 3e5, True),
        ("B", "Molecular tests (NAAT) at clinics", "test", 2027, 1, 1, 2e5, True),
        ("B", "Smears", "test", 2027, -1, 1, -1e5, True),
        ("B", "Drugs", "course", 2027, 1, 1, 9e5, False),
    ]
    budget = pd.DataFrame(rows, columns=COLUMNS)
    table = budget_table(budget, plan.setting)
    assert table.header == ["Extra spending, ₹ lakh", "2027–28"]
    assert [row[1] for row in table.rows] == ["6.00", "2.00", "-1.00", "7.00", "9.00"]
    assert where_the_money_goes(budget) == "X-rays (75%) and molecular tests at clinics (25%)"
    assert where_the_money_goes(budget[:0]) == ""


def test_the_workbook_opens_on_the_budget_and_names_stay_text(plan):
    book = openpyxl.load_workbook(plan.path / "plan.xlsx", data_only=True)
    assert book.sheetnames[:5] == [
        "Budget",
        "Headlines",
        "Targets",
        "Providers by area",
        "Providers",
    ]
    rows = {row[1]: row for row in book["Budget"].iter_rows(values_only=True)}
    paid = plan.tables["budget"].query("paid_from_budget").groupby("year")["amount"].sum()
    assert rows["Item"][5] == "2027–28\nAmount\n(₹ lakh)"
    assert rows["Total from this budget"][5::2] == pytest.approx([*paid / 1e5, paid.sum() / 1e5])
    assert rows["Total, in ₹ crore"][5] == pytest.approx(paid[2027] / 1e7)
    texts = {c.value.strip() for c in cells(plan.path / "plan.xlsx").values() if c.data_type == "s"}
    assert texts >= {*NAMES, "=0", "=1"}


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_calculates_the_values_that_were_saved(plan, tmp_path):
    # LibreOffice would keep the saved values, so it is given a copy that has only the formulas.
    openpyxl.load_workbook(plan.path / "plan.xlsx").save(bare := tmp_path / "bare.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "again", bare]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    formulas = [at for at, cell in cells(bare).items() if cell.data_type == "f"]
    saved, emptied, again = (
        [found[at].value for at in formulas]
        for file in (plan.path / "plan.xlsx", bare, tmp_path / "again" / "bare.xlsx")
        for found in [cells(file, data_only=True)]
    )
    assert len(formulas) > 80 and not any(emptied)
    assert again == pytest.approx(saved, rel=1e-9)


def test_the_workbook_is_saved_exported_and_may_be_edited(plan, tmp_path, blank_report):
    content = (plan.path / "plan.xlsx").read_bytes()
    copy = tbabm.open(plan.path).save(tmp_path / "copy")
    assert "plan.xlsx" in plan.manifest["files"] and (copy / "plan.xlsx").read_bytes() == content
    (copy / "plan.xlsx").write_bytes(b"edited")
    opened = tbabm.open(copy)
    assert opened.export(tmp_path / "again.xlsx").read_bytes() == content
    del opened.tables["budget"]  # as in a plan of an earlier release
    tables = io.BytesIO(opened.export(tmp_path / "earlier.xlsx").read_bytes())
    assert openpyxl.load_workbook(tables).sheetnames == list(opened.tables)


def test_an_empty_plan_has_an_empty_budget(tmp_path, blank_report):
    menu = {"intervention": [MENU[3] | {"optional": True}]}
    asked = {"posterior": "none", "replicates": 0, "end": 2027, "jobs": 1}
    tbabm.plan("city-2026", 100, menu=menu, out=tmp_path, **asked)
    opened = tbabm.open(tmp_path)
    assert opened.tables["budget"].empty
    assert budget_table(opened.tables["budget"], opened.setting).rows == [["Total"]]
    sheet = openpyxl.load_workbook(opened.export(tmp_path / "e.xlsx"), data_only=True)["Budget"]
    assert [row[5] for row in sheet.iter_rows(values_only=True)][-3:] == [0, 100, 100]


def test_each_quantity_agrees_with_the_agents():
    """Within three standard errors or 10%. `benchmarks/budget.py` is the full-sized version."""
    setting = tbabm.load("city-2027")
    options = [(o, o.most / 2) for o in options_of(setting) if o.name not in setting.private]
    listed = [{"kind": "engagement", "coverage": 0.8}, *entries(options)]
    listed = [entry | {"ramp_years": 0} for entry in listed]
    scenario = build_scenario({"name": "plan", "intervention": listed}, "plan")

    def totals(**asked):
        asked |= {"end": 2028, "events": "none"}
        work = TaskList(Request(setting, (BASELINE, scenario), asked, posterior="none"))
        own = [number for number in work.numbers() if number >= work.max_replicates]
        with Workers(1) as workers:
            done = dict(run_tasks(work, own, workers, ""))
        return {item: q.sum(axis=1) for item, q in counted(work, done, 1).quantities.items()}

    ode, agents = totals(engine="ode"), totals(population=150_000, replicates=6)
    assert list(ode) == list(agents) and len(ode) == 23
    for item, values in agents.items():
        truth, error = ode[item].item(), values.std(ddof=1) / np.sqrt(len(values))
        assert truth > 0 and error < 0.2 * truth, item
        assert abs(values.mean() - truth) <= max(3 * error, 0.1 * truth), item

"""The README's way from an empty folder to a brief, with nothing mocked. The city is synthetic."""

import html
import re
from pathlib import Path

import openpyxl
import pytest

import tbabm
from tbabm.results.report.quote import count

CITY = {
    "Name": "Sampleganj", "Population": "24 lakh", "Population year": 2024, "Growth rate": 0,
    "Currency": "INR", "Per US dollar": 88, "Budget per year": "2 crore",
    "First year": 2027, "Last year": 2030,
}  # fmt: skip
HELD = ("providers.", "disease.", "treatment.", "history.", "population.")
STILL_FITTED = ("disease.asymptomatic.months", "treatment.private.notification")


def figure(pattern, text):
    return float(re.search(pattern, text)[1].replace(",", ""))


def test_from_the_template_to_the_brief(cli):
    assert cli("init", "nagpur.xlsx")[0] == 0
    book = openpyxl.load_workbook("nagpur.xlsx")
    for item, value, *_ in book["City"].iter_rows(min_row=5):
        value.value = CITY.get(item.value)
    for cell, value in zip(book["Notifications"][5], (2024, 4100, 1900), strict=False):
        cell.value = value
    book.save("nagpur.xlsx")

    # To be quick, the menu is shorter, most parameters are held, and there are two chains.
    for option, allowed, *_ in book["Options"].iter_rows(min_row=5):
        if option.value in ("Informal providers", "Chemists"):
            allowed.value = "no"
    ranged = [p for p in tbabm.show("nagpur.xlsx") if p.range]
    held = [p for p in ranged if p.key.startswith(HELD) and p.key not in STILL_FITTED]
    for row, parameter in enumerate(held, 5):
        book["Advanced"].cell(row, 1, parameter.key)
        book["Advanced"].cell(row, 2, parameter.value)
    book.save("nagpur.xlsx")
    quick = ("--replicates", 0, "--jobs", 1)
    code, _, said = cli("calibrate", "nagpur.xlsx", "--chains", 2, "--out", "fitted", *quick)
    assert code == 0 and "Warning" not in said, said

    code, _, said = cli("plan", "nagpur.xlsx", "--draws", 6, *quick)
    assert "Using the calibration" in said
    assert code == 0 and "Warning" not in said, said
    (report,) = Path("runs").glob("*/report.html")
    header = re.search(r'(?s)<header class="brief".*?</header>', report.read_text("utf-8"))[0]
    brief = html.unescape(re.sub(r"(?s)<script.*?</script>|<[^>]+>", " ", header))
    assert "How should Sampleganj spend ₹2 crore a year against TB?" in brief
    assert "a population of 24 lakh" in brief

    # The fitted past passes through the city's own 6,000 in 24 lakh.
    past = tbabm.open(report.parent).tables["past"].set_index("year")
    assert past.at[2024, "value"] == pytest.approx(250, rel=0.1)

    # A run of the plan, apart from the search, gives what the brief says, to its rounding.
    plan = report.with_name("plan.toml")
    again = tbabm.run("nagpur.xlsx", plan, engine="ode", replicates=6, jobs=1)
    found = again.summary.set_index(["scenario", "measure"])["mean"]["plan"]
    assert f"averts {count(found['cases_averted'])} cases" in brief and found["cases_averted"] > 0
    assert f" {count(found['tb_deaths_averted'])} deaths from TB" in brief
    spent = figure(r"spends ₹([\d.]+) crore more a year", brief) * 1e7
    assert spent == pytest.approx(found["extra_spending_per_year"], rel=0.005)
    by_year = again.tables["programme"].query("measure == 'stated_spending'")
    by_year = by_year.pivot_table("value", "year", "scenario")
    assert 0.98 * 2e7 < (by_year["plan"] - by_year["baseline"]).max() <= 2e7

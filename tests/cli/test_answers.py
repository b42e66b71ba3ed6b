"""What an analyst reads: 80 columns, the programme's words, and one figure for each thing."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from helpers import EXAMPLE

import tbabm
from tbabm.cli.layout import table_parts, wrap
from tbabm.cli.terminal import print_answer
from tbabm.jobs.run.page import PAGE
from tbabm.models.city.costs.economics import compare_programmes
from tbabm.results.report.blocks import Table, plainly
from tbabm.results.report.quote import quote
from tbabm.results.report.terms import abbreviating
from tbabm.results.summary import summarise_run

JARGON = re.compile(
    r"\b(fq|ltfq|default\w*|without TB|(?<!provider )engagement|screening|(?<!TB )preventive treatment"
    r"|dearest|menus?|mend|doubt|ODE|posterior|draws?|undiscounted)\b",
    re.IGNORECASE,
)
SCENARIOS = ("engagement", "slum-screening", "household-care")


@pytest.fixture(scope="module")
def city():
    return tbabm.run("city-2027", SCENARIOS, engine="ode", replicates=5, end=2029, jobs=1)


def brief_text(result):
    brief = PAGE.brief(result._contents)
    texts = [*map(" ".join, brief.findings), brief.note, brief.chart.title, brief.chart.caption]
    return " ".join([brief.title, *texts, *(" ".join(items) for _, items in brief.basis)])


def printed(result, capsys):
    print_answer(result._answer())
    return "".join(capsys.readouterr())


def test_answers_fit_80_columns_and_use_the_programmes_words(city, small_run, capsys):
    others = (
        tbabm.run("city-2027", engine="ode", replicates=2, end=2027, jobs=1),
        tbabm.pathways("mumbai", "timely", patients=200, jobs=1),
        tbabm.fit(EXAMPLE),
    )
    texts = [printed(result, capsys) for result in (city, small_run, *others)]
    assert max(len(line) for text in texts for line in text.splitlines()) <= 80
    for text in (*texts, *map(brief_text, (city, small_run, others[0]))):
        # The names of scenarios and flags are keys, which stay.
        names = "|".join(SCENARIOS)
        words = re.sub(rf"--\w+|'({names})'|^({names})  ", "", text, flags=re.MULTILINE)
        assert not JARGON.findall(" ".join(words.split()))
    brief = brief_text(city)
    for term in ("(PPSA)", "(ACF)", "(TPT)", "(NAAT: CBNAAT or Truenat)", "as in Ni-kshay"):
        assert brief.count(term) == 1


def test_the_brief_the_tables_and_the_chart_quote_the_mean(city, capsys):
    cases = (
        city.yearly.query("measure == 'cases'").groupby(["scenario", "replicate"])["value"].sum()
    )
    averted = cases["baseline"] - cases["engagement"]
    rows = city.summary.set_index(["scenario", "measure"]).loc["engagement"]
    assert rows.at["cases_averted", "mean"] == pytest.approx(averted.mean())
    assert rows.at["cases_averted", "value"] == pytest.approx(averted.median())
    for measure in ("cases_averted", "extra_spending_per_year"):
        found = quote(rows.loc[measure], city.setting["costs.currency"])
        for text in (brief_text(city), printed(city, capsys)):
            assert found.figure in text and found.interval in text
    line = next(t for t in city.figures["incidence"].data if t.name == "baseline")
    yearly = city.yearly.query("measure == 'incidence' and scenario == 'baseline'")
    assert line.y == pytest.approx(yearly.groupby("year")["value"].mean().tolist())


def test_with_agents_a_count_its_percent_and_its_cost_share_one_estimate(small_run):
    means = small_run.summary.set_index(["scenario", "measure"])["mean"]["timely"]
    assert means["cases_averted"] == means["cases_averted_mean"] > 0
    assert means["cases_averted_pct"] == means["cases_averted_pct_mean"]
    assert means["cost_per_case_averted"] == means["extra_cost"] / means["cases_averted"]


def test_a_result_with_no_means_is_reported_by_its_medians(city):
    stored = city._contents
    earlier = replace(stored, tables=stored.tables | {"summary": city.summary.drop(columns="mean")})
    row = (
        earlier.table("summary")
        .set_index(["scenario", "measure"])
        .loc["engagement", "cases_averted"]
    )
    table = PAGE.answer(earlier).tables[0]
    assert quote(row).figure == quote(pd.Series({**row, "mean": row.value}, name=row.name)).figure
    assert str(quote(row)) in table.rows[0] and "the median over" in table.caption


def test_mean_spending_is_at_stated_prices_and_has_one_costliest_year():
    extra = {"stated_spending": [[10, 2], [0, 6]], "spending": [[30, 6], [0, 6]]}
    extra |= {"cost": [[8, 0], [4, 0]], "dalys": [[-1, 0], [-5, 0]]}
    extra |= dict.fromkeys(("cases", "tb_deaths", "patient_costs"), ((0, 0), (0, 0)))
    rows = [
        (name, replicate, year, measure, 100.0 + share * amount)
        for name, share in (("baseline", 0), ("plan", 1))
        for measure, replicates in extra.items()
        for replicate, years in enumerate(replicates)
        for year, amount in enumerate(years)
    ]
    yearly = pd.DataFrame(rows, columns=["scenario", "replicate", "year", "measure", "value"])
    summary = summarise_run(compare_programmes(yearly), exact=False).set_index(
        ["scenario", "measure"]
    )
    means = summary["mean"]["plan"]
    assert (means["extra_spending_per_year"], means["peak_extra_spending"]) == (4.5, 5)
    assert (means["spending"], means["cost_per_daly_averted"]) == (209, 2)
    assert summary.at[("plan", "peak_extra_spending"), "high"] > 29


@pytest.mark.parametrize("width", [80, 50, 20])
def test_a_wide_table_keeps_every_number_whole(width):
    amounts = [f"₹{year},234.5 lakh" for year in range(1, 9)]
    table = Table(
        ["Item", *map(str, range(2027, 2035))], [["Courses of second-line drugs", *amounts]]
    )
    lines = [line for part in table_parts(table, width) for line in part]
    assert max(map(len, lines)) <= width
    assert all(sum(amount in line for line in lines) == 1 for amount in amounts)


@pytest.mark.parametrize(
    "whole",
    [
        "tbabm run 'my city.toml' --scenario timely --engine ode",
        "tbabm pathways providers.toml --scenario timely",
        "/home/" + "long-name/" * 9 + "report.html",
        "(₹51.1 lakh to ₹5.16 crore)",
        "My Documents/city.xlsx",
    ],
)
def test_what_a_user_copies_is_never_broken(whole):
    for words in range(16):
        lines = wrap(f"{'word ' * words}{whole}. And so on.", 80, whole=["My Documents/city.xlsx"])
        assert any(whole in line for line in lines)


def test_plain_words_spare_flags_and_give_an_abbreviation_once():
    assert plainly("20 draws are few. Raise --draws.") == "20 runs are few. Raise --draws."
    texts = map(abbreviating(), ["Active case finding", "more active case finding (ACF)"])
    assert list(texts) == ["Active case finding (ACF)", "more active case finding"]

"""Workbooks that are easy to misread: each known case, and others of its kind. All are synthetic."""

import errno
import io
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from books import write
from conftest import ROOT
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import tbabm
from tbabm.inputs.tables.read import read_sheet
from tbabm.models.city.providers.workforce import names_of, providers_of

CASES = ROOT / "tests" / "cases" / "workbooks"
DOLLARS = {"Currency": None, "Per US dollar": None, "Budget per year": None}
DOCTORS = [
    ["Name", "Type", "Caseload"],
    ["Clinic 1", "qualified", 30],
    ["Clinic 2", "qualified", 20],
]
SURVEY = [["Patient", "Provider", "Days", "Outcome"], ["a", "public", 3, "TB diagnosis"]]


def read(path, changes=None):
    """The setting, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        setting = tbabm.load(path, changes)
    return setting, "\n".join(str(each.message) for each in heard)


def refused_at(path):
    with pytest.raises(tbabm.InputError) as error:
        tbabm.load(path)
    return [line.strip().partition(": ")[0] for line in str(error.value).splitlines()[1:]]


def values(setting):
    return {p.key: (p.value, p.range) for p in tbabm.show(setting)}


def doctors(setting):
    return names_of(setting)[providers_of(setting).of("fq")]


def cost(item, value, *more):
    return {"Costs": [["Item", "Value", *more[::2]], [item, value, *more[1::2]]]}


def patch(path, *replacements):
    """Rewrite the file's XML, as another program would have saved it."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        parts = {name: old.read(name).decode() for name in old.namelist()}
        for pattern, text in replacements:
            assert any(re.search(pattern, xml) for xml in parts.values()), pattern
            parts = {name: re.sub(pattern, text, xml) for name, xml in parts.items()}
        for name, xml in parts.items():
            new.writestr(name, xml)
    return path


@pytest.fixture
def book(tmp_path):
    """Writes a workbook. `styled` maps a cell to the attributes that it is to have."""

    def build(city=None, styled=None, edit=None, **sheets):
        opened = openpyxl.load_workbook(path := write(tmp_path / "city.xlsx", city, **sheets))
        for place, attributes in (styled or {}).items():
            sheet, cell = place.split("!")
            for name, value in attributes.items():
                setattr(opened[sheet][cell], name, value)
        if edit:
            edit(opened)
        opened.save(path)
        return path

    return build


@pytest.mark.parametrize(
    ("case", "places"),
    {
        "rupee-format-no-currency": "Costs!B2", "rupee-format-budget": "City!B5",
        "formula-saved-as-zero": "Costs!B2", "formula-saved-as-empty-text": "City!B7",
        "unit-per-year": "Costs!C2", "unit-thousands": "Costs!C2", "unit-lakh": "Costs!C2",
        "none-engaged": "City!B7", "none-allowed": "Options!B2 Options!C3",
        "ref-error-as-year": "Notifications!A2 Notifications!B2 Notifications!C2",
        "ref-error-as-item": "Costs!A2 Costs!B2", "na-error-as-name": "Providers!A4",
        "ref-error-as-provider": "Providers!A4 Providers!B4 Providers!C4",
        "growth-on-advanced": "Advanced!B2", "first-year-on-advanced": "Advanced!B2",
    }.items(),
)  # fmt: skip
def test_a_case_is_refused_at_its_cell(case, places):
    assert refused_at(CASES / f"{case}.xlsx") == places.split()


def shown(code):
    return {"Costs!B2": {"number_format": code}}


TEST, STRIKE = cost("Molecular test", 1200), {"font": Font(strike=True)}
REFUSED = {
    "dollar format in rupees": ("Costs!B2", TEST | {"styled": shown('"$"#,##0')}),
    "locale's rupee format": ("Costs!B2", TEST | {"city": DOLLARS, "styled": shown("[$₹-4009]\\ #,##0")}),
    "Rs on Advanced": ("Advanced!B2", {
        "city": DOLLARS, "Advanced": [["Key", "Value"], ["costs.molecular_test", 1200]],
        "styled": {"Advanced!B2": {"number_format": '"Rs. "0'}}}),
    "rupees in a title": ("Costs!B3", {"city": DOLLARS, "Costs": [["Prices in INR"], *TEST["Costs"]]}),
    "lakh in dollars": ("Costs!B2", cost("Recruiting a provider", "0.1 lakh") | {"city": DOLLARS}),
    "rupees in the header": ("Costs!B1", {
        "city": DOLLARS, "Costs": [["Item", "Value (₹)"], ["Molecular test", 1200]]}),
    "lakh in the format": ("Costs!B2", cost("Molecular test", 0.1) | {"styled": shown('0.0" lakh"')}),
    "a cost shown as a percentage": ("Costs!B2", TEST | {"styled": shown("0%")}),
    "a whole course": ("Costs!C2", cost("First-line treatment", 4200, "Unit", "per patient")),
    "a box of tests": ("Costs!C2", cost("Molecular test", 9000, "Unit", "per 10 tests")),
    "a unit among the notes": ("Costs!C2", cost("First-line treatment", 8400, "Notes", "yearly")),
    "a budget by the month": ("City!C5", {"City": [
        ["Item", "Value", "Unit"], ["Name", "X"], ["Population", 2e6], ["Population year", 2023],
        ["Budget per year", 50_000, "per month"]]}),
    "weeks for days": ("Advanced!C2", {"Advanced": [["Key", "Value", "Unit"], ["care.gap_days", 2, "weeks"]]}),
    "notifications by the quarter": ("Notifications!C2", {
        "Notifications": [["Year", "Total", "Unit"], [2024, 1500, "per quarter"]]}),
    "caseloads in two units": ("Providers!D3", {"Providers": [
        [*DOCTORS[0], "Unit"], [*DOCTORS[1], "a month"], [*DOCTORS[2], "per year"]]}),
    "a survey in weeks": ("Survey!E2", {"Survey": [[*SURVEY[0], "Unit"], [*SURVEY[1], "weeks"]]}),
    "a dash for growth": ("City!B5", {"city": {"Growth rate": "-"}}),
    "no cost": ("Costs!B2", cost("Molecular test", "none")),
    "nobody engaged": ("Providers!D2", {"Providers": [[*DOCTORS[0], "Engaged"], [*DOCTORS[1], "None"]]}),
    "an error as a name": ("City!B2", {"city": {"Name": "#NAME?"}}),
    "an error as a key": ("Advanced!A2", {"Advanced": [["Key", "Value"], ["#VALUE!"]]}),
    "an error as an area": ("Providers!D2", {"Providers": [[*DOCTORS[0], "Area"], [*DOCTORS[1], "Err:502"]]}),
    "an error in a survey": ("Survey!C2", {"Survey": [SURVEY[0], ["a", "public", "#DIV/0!", "tb"]]}),
    "the rate on Advanced": ("Advanced!B2", {
        "city": DOLLARS, "Advanced": [["Key", "Value"], ["costs.per_us_dollar", 88]]}),
    "a struck value": ("Costs!B2", TEST | {"styled": {"Costs!B2": STRIKE}}),
    "a sheet with no titles, all struck through": ("Costs", {
        "Costs": [["Molecular test", 1200]], "styled": {"Costs!A1": STRIKE, "Costs!B1": STRIKE}}),
    "a struck part of a value": ("Costs!B2", TEST | {"styled": {"Costs!B2": {
        "value": CellRichText(TextBlock(InlineFont(strike=True), "100"), " 120")}}}),
}  # fmt: skip


@pytest.mark.parametrize("kind", REFUSED)
def test_others_of_the_same_kinds_are_refused(book, kind):
    place, parts = REFUSED[kind]
    assert refused_at(book(**parts)) == [place]


@pytest.mark.parametrize(
    "parts",
    [
        TEST | {"styled": shown('_ "₹"\\ * #,##0.00_ ;_ "₹"\\ * \\-#,##0.00_ ;_ @_ ')},
        TEST | {"styled": shown("[>=100000]##\\,##\\,##0;##,##0")},
        TEST | {"styled": shown('0.0,"k"')},
        cost("Molecular test", "1.2 thousand", "Unit", "Rs thousand per test"),
        cost("Molecular test", 1200, "Notes", "Tendered each year"),
        {"Costs": [["Item", "Value (INR)"], ["Molecular test", 1200]]},
    ],
)
def test_a_unit_that_agrees_is_accepted(book, parts):
    setting, said = read(book(**parts))
    assert setting["costs.molecular_test"] == 1200
    [only] = said.splitlines()
    assert "'Molecular test in ACF' keeps its bundled price" in only


def test_a_printed_percent_sign_counts(book):
    engaged = {"Private visits already engaged": 0.5}
    setting, _ = read(book(engaged, {"City!B9": {"number_format": '0.0"%"'}}))
    assert setting["history.events.engagement.coverage"] == 0.005


def test_what_may_not_mean_what_it_says_gets_a_warning(book):
    assert "City!B9" in read(book({"Private visits already engaged": "n/a"}))[1]
    assert "Costs, row 1" in read(book(Costs=[["All figures in thousands"], *TEST["Costs"]]))[1]
    assert "Costs!C2" in read(book(**cost("Molecular test", None, "Unit", 1200)))[1]
    assert "by hand" in read(patch(book(), ("<calcPr ", '<calcPr calcMode="manual" ')))[1]


def test_a_zero_from_a_formula_is_believed_only_if_a_spreadsheet_worked_it_out(book):
    def saved(formula, *more):
        path = book(styled={"Costs!B2": {"value": formula}}, **TEST)
        return patch(path, (r"</f><v ?/>|</f><v></v>", "</f><v>0</v>"), *more)

    calculated = (' fullCalcOnLoad="1"', "")
    assert refused_at(saved("=City!B3/1000")) == ["Costs!B2"]
    assert refused_at(saved("=1000+200", calculated)) == ["Costs!B2"]
    assert read(saved("=D2*2", calculated))[0]["costs.molecular_test"] == 0


def test_a_formula_among_the_notes_need_not_be_calculated(book):
    path = book(styled={"Notes!A1": {"value": "=1+1"}}, Notes=[["x"]])
    assert read(path)[1] == ""


@pytest.mark.parametrize(
    ("case", "size", "public"),
    [("growth-on-city", 3_036_766, 151.9), ("first-year-on-city", 2_720_743, 166.3)],
)
def test_growth_and_the_first_year_set_the_population(case, size, public):
    setting, said = read(CASES / f"{case}.xlsx")
    assert (setting["population.size"], said) == (size, "")
    assert setting.targets["public_notifications_2024"].median == pytest.approx(public, abs=0.05)


@pytest.mark.parametrize("change", [{"history.end": 2035}, {"population.growth_rate": 0.04}])
def test_changing_them_from_outside_the_workbook_gets_a_warning(change):
    assert "still those of the workbook" in read(CASES / "clean.xlsx", change)[1]


def test_a_value_is_the_median_of_its_draws(book):
    case, count = CASES / "cost-value-with-range.xlsx", 200
    result = tbabm.run(
        case, engine="ode", posterior="city-2026", replicates=count, end=2027, jobs=1
    )
    posterior = result.manifest["options"]["posterior"]
    draws = np.array(posterior["rows"])[:, posterior["keys"].index("costs.molecular_test")]
    for value, share in ((1000, 0.5), (5000, 0.975)):
        error = np.sqrt(share * (1 - share) / count)
        assert np.mean(draws < value) == pytest.approx(share, abs=3 * error)
    ranged = [["Key", "Value", "Low", "High"], ["care.gap_days", 6, 5, 40]]
    assert {p.key: p.centre for p in tbabm.show(book(Advanced=ranged))}["care.gap_days"] == 6
    lopsided = {"costs.molecular_test": {"value": 10, "range": [9, 50]}}
    assert "their median is 29.5" in read("city-2026", lopsided)[1]


@pytest.mark.parametrize("case", ["providers-total-row", "providers-subtotal-row"])
def test_a_total_is_no_provider(case):
    setting, said = read(CASES / f"{case}.xlsx")
    assert doctors(setting) == ["Clinic 1", "Clinic 2"] and "row 4: a total" in said


def test_totals_are_known_by_their_words_their_sum_or_their_formula(book, tmp_path):
    rows = [
        *DOCTORS, ["Sitabuldi total", "qualified", 50], ["Total Care Clinic", "qualified", 9],
        ["Total (qualified doctors)", "qualified", 60], ["Everyone", "qualified", 1],
    ]  # fmt: skip
    path = book(styled={"Providers!C7": {"value": "=SUM(C2:C3)"}}, Providers=rows)
    setting, said = read(patch(path, (r"</f><v ?/>|</f><v></v>", "</f><v>50</v>")))
    assert doctors(setting) == ["Clinic 1", "Clinic 2", "Total Care Clinic"]
    assert "rows 4, 6, 7: a total" in said
    others = "P,public,1\nI,RMP,1\nC,medical shop,1\n"
    (roster := tmp_path / "list.csv").write_text(
        f"name,type,caseload\nA,MD,3\n{others}Grand total,fq,6"
    )
    setting, said = read("city-2026", {"workforce.roster": roster})
    assert doctors(setting) == ["A"] and "row 6: a total" in said


def test_what_is_hidden_is_used_with_a_warning(book):
    setting, said = read(CASES / "hidden-sheet.xlsx")
    assert (
        setting["costs.molecular_test"] == 3000 and "'Costs' is hidden, and is still used" in said
    )
    setting, said = read(CASES / "hidden-row.xlsx")
    assert doctors(setting)[0] == "Clinic 3"
    assert "'Providers': row 4 is hidden, and still used" in said

    def hide(opened):
        opened["Notifications"].column_dimensions["C"].hidden = True
        opened["City"].row_dimensions[5].hidden = True

    said = read(book(edit=hide))[1]
    assert "the column 'Private' is hidden" in said and "'City': row 5 is hidden" in said


def test_a_struck_row_is_left_out_with_a_warning_by_every_reader(book):
    setting, said = read(CASES / "struck-row.xlsx")
    assert values(setting) == values(tbabm.load(CASES / "clean.xlsx"))
    assert "'Notifications': row 2 is struck through" in said
    path = book(styled={f"Providers!{column}2": STRIKE for column in "ABC"}, Providers=DOCTORS)
    with pytest.warns(tbabm.TbabmWarning, match="row 2 is struck through"):
        table = read_sheet(path, lambda cells: "Name" in cells, sheet="Providers")
    assert table.rows == [(3, ["Clinic 2", "qualified", "20"])]


@pytest.mark.parametrize("case", ["formatted-empty-cells", "formatted-last-column"])
def test_formatted_empty_cells_change_nothing(case):
    assert values(tbabm.load(CASES / f"{case}.xlsx")) == values(tbabm.load(CASES / "clean.xlsx"))


@pytest.mark.parametrize(
    "rewrite",
    [
        [(r'<(c|row) r="\w+"', r"<\1")],
        [(r"<(/?)(worksheet|sheetData|row|c|v|is|t)\b", r"<\1x:\2"),
         (r'<x:(worksheet|t) xmlns="(.*?)"', r'<x:\1 xmlns="\2" xmlns:x="\2"')],
    ],
    ids=["no addresses", "prefixed tags"],
)  # fmt: skip
def test_an_empty_cell_keeps_its_place_however_the_file_is_written(book, rewrite):
    counts = [["Year", "Public", "Total"], [None], [2024, None, 4000]]
    filled = {f"Notifications!{cell}": {"number_format": "0.0"} for cell in ("A2", "B3")}
    setting, _ = read(patch(book(styled=filled, Notifications=counts), *rewrite))
    assert setting.targets["notifications_2024"].source.endswith("Notifications!C3")


def test_providers_go_by_everyday_words_and_an_unknown_one_is_one_fault(book):
    setting, _ = read(CASES / "provider-labels.xlsx")
    kinds = dict(zip(setting.workforce.roster.names, setting.workforce.roster.types, strict=True))
    assert [kinds[f"Clinic {n}"] for n in (1, 2, 3, 4)] == ["fq", "fq", "ltfq", "ltfq"]
    labels = ["Pvt MBBS doctor", "Nursing home", "BAMS"]
    setting, _ = read(book(Providers=[DOCTORS[0], *([label, label, 1] for label in labels)]))
    assert sorted(doctors(setting)) == sorted(labels[:2])
    with pytest.raises(tbabm.InputError, match=r"1 fault:\n  Providers!B2.* in 300 rows"):
        tbabm.load(book(Providers=[DOCTORS[0], *([f"N{n}", "Healer", 1] for n in range(300))]))


def test_a_short_list_gets_a_warning_until_its_share_of_visits_is_given(book):
    assert "140 qualified doctors, of about 1,866" in read(CASES / "devnagar.xlsx")[1]
    setting, said = read(book({"Private visits on your list": "20%"}, Providers=DOCTORS))
    assert "far fewer" not in said and len(doctors(setting)) == 1299  # 60 per 100,000
    shares = dict(zip(names_of(setting), providers_of(setting).shares, strict=True))
    assert (shares["Clinic 1"], shares["Clinic 2"]) == pytest.approx((0.12, 0.08))
    assert "is not used" in read(book({"Private visits on your list": "20%"}))[1]


@pytest.mark.parametrize("failing", ["the file", "temporary files"])
def test_a_full_disk_leaves_no_template(cli, monkeypatch, failing):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    class Full(io.FileIO):
        write = full

    if failing == "the file":
        opened = Path.open
        monkeypatch.setattr(
            Path,
            "open",
            lambda p, *a, **k: Full(p, "x") if p.suffix == ".xlsx" else opened(p, *a, **k),
        )
    else:
        monkeypatch.setattr("openpyxl.worksheet._writer.NamedTemporaryFile", full)
    code, _, said = cli("init", "city.xlsx")
    assert code == 2 and "No space left" in said and not Path("city.xlsx").exists()

"""Reading a city's workbook. All the figures are synthetic."""

import csv
import datetime
import shutil
import subprocess
import tomllib

import openpyxl
import pytest
from books import CITY, COUNTS, write
from conftest import ROOT

import tbabm
from tbabm import InputError, TbabmWarning
from tbabm.inputs.settings.write import setting_toml
from tbabm.methods.notifications.errors import PRIVATE, PUBLIC, Count
from tbabm.study.calibration.kept import fingerprint
from tbabm.workbook.setting import PRIORS
from tbabm.workbook.targets import series_targets
from tbabm.workbook.trends import trend_events

pytestmark = pytest.mark.filterwarnings("error::tbabm.TbabmWarning")

ROSTER = [
    ["Name", "Type", "Caseload", "Engaged"],
    ["A", "Qualified", 4, "yes"], ["B", "informal", 2], ["C", "pharmacy", 1, "no"],
]  # fmt: skip
WHOLE = {"Private visits on your list": "100%"}


def numbers(setting):
    return {p.key: (p.value, p.range, p.centre) for p in tbabm.show(setting)} | {
        "plan": setting.plan,
        "years": setting.years,
    }


def faults(path):
    with pytest.raises(InputError) as error:
        tbabm.load(path)
    return [line.strip() for line in str(error.value).splitlines()[1:]]


def survey_rows():
    with (ROOT / "providers" / "example-survey.csv").open(encoding="utf-8") as file:
        return [row for row in csv.reader(file) if len(row) > 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "city.xlsx"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return numbers(tbabm.load(write(tmp_path_factory.mktemp("plain") / "city.xlsx")))


def test_a_workbook_and_the_toml_that_says_the_same_give_the_same_numbers(path):
    write(
        path,
        {"Pathway like": "Patna", "Private visits already engaged": "10%", "First year": 2028,
         "Drug-resistant share": 0.07},
        Notifications=[["Year", "Public", "Private", "From outside the city"], [2023, 4000, 1000, 1000]],
        Costs=[["Item", "Value", "Low", "High"], ["Molecular test", 1000, 800, 1500]],
        Options=[["Option", "Allowed", "At most"], ["Chemists", "no"], ["Screening", "yes", 0.1]],
        Advanced=[["Key", "Value"], ["care.gap_days", 10]],
    )  # fmt: skip
    kept = {"asymptomatic_share", "sought_care_share", "slum_prevalence_ratio"}
    national = set(tbabm.load("city-2027").targets) - kept
    removed = "\n".join(f"{name} = false" for name in national - {"dr_share", "others_tested"})
    priors = "\n".join(
        f'{key} = {{ value = {p["value"]}, range = {p["range"]}, prior = "{p.get("prior", "uniform")}" }}'
        for key, p in PRIORS.items()
    )
    price = '{ value = 1000, range = [800, 1500], prior = "centred" }'
    (toml := path.with_suffix(".toml")).write_text(f"""
        extends = "city-2027"
        providers = "patna"
        {priors}
        care.gap_days = 10
        population = {{ size = 2_208_162, growth_rate = 0.02 }}
        history = {{ end = 2028, events.engagement.coverage = 0.1 }}
        costs = {{ currency = "INR", per_us_dollar = 88, molecular_test = {price} }}
        plan = {{ budget = 2e7, items = {{ chemist.allowed = false, screening.at_most = 0.1 }} }}
        [targets]
        {removed}
        public_notifications_2023 = {{ measure = "public_notifications", year = 2023, median = 160, low = 144, high = 176 }}
        private_notifications_2023 = {{ measure = "private_notifications", year = 2023, median = 40, low = 34, high = 46 }}
        dr_share = {{ year = 2023, median = 0.07, low = 0.05, high = 0.098 }}
        others_tested = {{ median = 2500, low = 1000, high = 6000 }}
    """)
    with pytest.warns(TbabmWarning):  # of what it borrows, and that nothing is fitted
        plain = tbabm.run(toml, engine="ode", posterior="none", end=2029, jobs=1)
        counts = [Count(PUBLIC, 2023, 160, 2e6), Count(PRIVATE, 2023, 40, 2e6)]
        series = {"targets": series_targets(counts, ["", ""])}
        toml = tbabm.load(toml, series | trend_events(tbabm.load("city-2027"), 2023))
        assert numbers(tbabm.load(path)) == numbers(tbabm.load(toml))
        ours, theirs = (
            tbabm.run(p, engine="ode", posterior="none", end=2029, jobs=1) for p in (path, toml)
        )
    assert ours.yearly.equals(theirs.yearly)
    # Until they are fitted, the trends change nothing.
    assert ours.yearly["value"].tolist() == pytest.approx(plain.yearly["value"].tolist(), rel=1e-4)


def test_the_last_year_is_held_closest_and_only_five_targets_are_borrowed(path):
    setting = tbabm.load(write(path))
    public = setting.targets["public_notifications_2024"]
    assert public.median == pytest.approx(3264 / 20.4)
    assert 0.05 < public.spread < setting.targets["public_notifications_2023"].spread < 0.1
    assert (public.source, public.borrowed_from) == ("Your workbook, Notifications!B3", None)
    others = {n: t.borrowed_from for n, t in setting.targets.items() if "notifications" not in n}
    assert others == dict.fromkeys(
        [
            "asymptomatic_share",
            "sought_care_share",
            "slum_prevalence_ratio",
            "dr_share",
            "others_tested",
        ],
        "India",
    )
    assert setting.run.posterior == "own"


def test_as_people_type_it(path, plain):
    city = [
        ["TB plan"], [], [None, "VALUE ", " item", "Source"],
        [None, "\u0968\u0966 लाख", "POPULATION", "Census 2011, projected"], [None, None, "Money"],
        [None, "2023", "population_year"], [None, "2 %", "Growth  Rate"], [None, "₹", "currency"],
        [None, "88.0", "Per US Dollar"], [None, "Rs 2,00,00,000", "Budget per year:"],
        [None, "नागपुर", "Name"], [None, "n/a", "Prevalence year"],
    ]  # fmt: skip
    counts = [
        ["Notified"], ["total", "PRIVATE", "वर्ष", "Public"], ["4,488", None, "2024", "3,264"], [],
        [4000, "1 000", 2023.0, 3000, "checked"], [None, None, 2025], [None, None, "Source: Ni-kshay 2025"],
    ]  # fmt: skip
    sheets = {"City": None, "Notifications": None, " notifications": counts, "CITY": city}
    write(path, **sheets, Notes=[["Anything", 3]])
    book = openpyxl.load_workbook(path)
    book["CITY"].merge_cells("A1:D1")
    book.save(path)
    assert numbers(setting := tbabm.load(path)) == plain
    assert setting.name == "नागपुर"


def test_every_fault_is_listed_at_once_by_sheet_and_cell(path):
    year = datetime.date.today().year
    write(
        path,
        {"Population": 24.5, "Growth rate": 1.2, "Budget per year": 2, "Populaton year": 2011,
         "Drug-resistant share": 35, "Pathway like": "../mine.toml", "Prevalence year": 2020},
        Notifications=[
            ["Year", "Public", "Private", "Total", "From outside the city"],
            [2019, 3000, 1000, 4100], [2020, 3000, 1000, None, 5000], [2020, 3000, 1000],
            [year, 900, 300], ["2021-22", 3000, 1000], [2022, 150.5, "many"], [2023, 3000],
        ],
        Survey=[["Patient", "Provider", "Days", "Outcome"], ["a", "healer", 3, "TB diagnosis"]],
        Providers=[["Name", "Type", "Caseload"], ["A", "qualifed", 1], ["A", "chemist", 2]],
        Costs=[["Item", "Value", "Low", "Hihg"], ["Molecular test", "$12"], ["Smear and X-ray", 300, 200, 400]],
        Options=[["Option", "Allowed", "At most"], ["Chemists", "maybe", 35], ["Chemist", "no"]],
        Advanced=[
            ["Key", "Value"], ["workforce.roster", "roster.csv"], ["care.gap_day", 3],
            ["care.gap_days", -1], ["population.growth_rate", "list.csv"], ["care.pause_months", 0],
        ],
        Advnced=[["x"]], Surveys=[["x"]],
    )  # fmt: skip
    with pytest.warns(TbabmWarning, match="'Advnced' is not read"):
        found = faults(path)
    expected = {
        "City!B3": "lakhs", "City!B5": "For 1.2%", "City!B8": "only ₹2", "City!B10": "For 35%",
        "City!A9": "Did you mean 'Population year'", "City!B11": "mumbai or patna",
        "City!B12": "has no figure", "Notifications!D2": "Public plus Private (4,000)",
        "Notifications!E3": "no residents", "Notifications!A4": "already in row 3",
        "Notifications!A5": "not yet over", "Notifications!A6": "calendar year",
        "Notifications!B7": "not a rate", "Notifications!C7": "not a number",
        "Notifications!C8": "or Total", "Survey!B2": "'healer' is unknown", "Surveys": "second sheet",
        "Providers!B2": "Did you mean 'qualified'", "Providers!A3": "already in row 2",
        "Costs!B2": "another currency", "Costs!D3": "Did you mean 'High'",
        "Costs, row 3": "both Low and High", "Options!B2": "yes nor no", "Options!C2": "For 35%",
        "Options!A3": "already in row 2", "Advanced!B2": "plain numbers",
        "Advanced!A3": "Did you mean 'care.gap_days'", "Advanced!B4": "not allowed",
        "Advanced!B5": "also given in City!B5",
    }  # fmt: skip
    said = dict(line.split(": ", 1) for line in found)
    assert said.keys() == expected.keys()
    assert [place for place, words in expected.items() if words not in said[place]] == []


@pytest.mark.parametrize(("total", "words"), [(210, "not rates"), (90_000, "No city has so many")])
def test_notifications_must_make_a_real_rate(path, total, words):
    (fault,) = faults(write(path, Notifications=[["Year", "Total"], [2023, total]]))
    assert fault.startswith("Notifications!B2: ") and words in fault


def test_a_count_that_is_merged_across_the_sectors_is_not_doubled(path):
    book = openpyxl.load_workbook(write(path))
    book["Notifications"].merge_cells("B2:C2")
    book.save(path)
    with pytest.warns(TbabmWarning, match="merged"):
        assert faults(path)[0].startswith("Notifications!B2: Public is '3000', which is merged")


def test_no_figure_is_ignored_in_silence(path):
    counts = [
        ["Year", "Public", "Private", "Deaths"],
        [2023, 3000, 0, 80, 5],
        [2009, 1, 1],
        ["Total", 3001, 1],
    ]
    with pytest.warns(TbabmWarning) as heard:
        setting = tbabm.load(write(path, {"Growth rate": "-1%"}, Notifications=counts))
    places = {str(each.message).split(", ")[1].split(":")[0] for each in heard}
    assert places == {"City!B5", *(f"Notifications!{c}" for c in ("C2", "D2", "E2", "A3", "A4"))}
    assert [name for name in setting.targets if "notif" in name] == ["public_notifications_2023"]


def fill_in(template):
    book = openpyxl.load_workbook(template)
    for label, value, *_ in book["City"].iter_rows(min_row=5):
        value.value = CITY.get(label.value)
    for r, row in enumerate(COUNTS[1:], 5):
        for c, count in enumerate(row, 1):
            book["Notifications"].cell(r, c, count)
    return book


def test_the_template_has_no_data_and_is_never_overwritten(path, plain, cli):
    assert cli("init", path)[0] == 0
    blanks = [fault.split(":")[0] for fault in faults(path)]
    assert blanks == ["City!B5", "City!B6", "City!B7", "Notifications"]
    (book := fill_in(path)).save(path)
    code, _, errors = cli("init", path)
    assert code == 2 and "already there" in errors
    assert numbers(tbabm.load(path)) == plain
    book["City"]["D15"] = "40%"
    book.save(path)
    assert faults(path)[0].startswith("City!D15: this is a column of examples")


def test_the_templates_survey_is_fitted_as_tbabm_fit_does(path):
    book = fill_in(tbabm.init(path)[0])
    for r, row in enumerate(survey_rows()[1:], 5):
        for c, cell in enumerate(row, 1):
            book["Survey"].cell(r, c, cell)
    book.save(path)
    with pytest.warns(TbabmWarning, match="chemist.accuracy"):
        (table := path.with_suffix(".toml")).write_text(
            tbabm.fit(path, jobs=1)._contents.texts["providers.toml"], encoding="utf-8"
        )
    by_hand = tbabm.load("city-2026", {"providers": table})
    ours, theirs = (
        {k: v for k, v in numbers(s).items() if k.startswith(("providers.", "care.gap"))}
        for s in (tbabm.load(path), by_hand)
    )
    assert ours == theirs
    assert (
        ours["providers.fq.first_visit"]
        != numbers(tbabm.load("city-2026"))["providers.fq.first_visit"]
    )


def test_formulas_are_read_once_libreoffice_has_saved_them(path, plain):
    book = fill_in(tbabm.init(path)[0])
    book["Notifications"]["B5"] = "=2000+1000"
    book.save(path)
    with pytest.raises(InputError, match=r"Notifications!B5: .* never calculated"):
        tbabm.load(path)
    if shutil.which("soffice"):
        profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
        command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved"]
        subprocess.run([*command, path], cwd=path.parent, check=True, capture_output=True)
        assert numbers(tbabm.load(path.parent / "saved" / path.name)) == plain


def test_a_list_of_providers_may_lack_a_type(path):
    setting = tbabm.load(write(path, WHOLE, Providers=ROSTER))  # nobody approaches public clinics
    assert setting["history.events.engagement.provider_list"] == ("A",)
    with pytest.warns(TbabmWarning, match="taken to have 1,299 chemists"):  # 60 per 100,000
        tbabm.load(write(path, WHOLE, Providers=ROSTER[:3]))
    (fault,) = faults(
        write(path, WHOLE | {"Private visits already engaged": 0.1}, Providers=ROSTER)
    )
    assert "both say who is engaged" in fault


def test_a_calibration_depends_on_the_data_alone(path):
    def of(city=None, **sheets):
        listed = WHOLE if "Providers" in sheets else {}
        return fingerprint(tbabm.load(write(path, listed | (city or {}), **sheets)))

    usual = of()
    assert usual == of(
        {"Name": "Other", "Budget per year": "5 crore", "Per US dollar": 90, "Last year": 2030},
        Notifications=[COUNTS[0], *COUNTS[:0:-1]],
        Costs=[["Item", "Value"], ["Screening X-ray", 250]],
        Options=[["Option", "Allowed"], ["Screening", "no"]],
        Providers=[row[:3] for row in ROSTER],
    )
    busier = [*ROSTER, ["D", "qualified", 9]]
    others = [of({"Population": 2_100_000}), of(Providers=ROSTER), of(Providers=busier)]
    assert len({usual, *others}) == 4


def test_a_toml_file_can_extend_a_workbook(path, plain):
    write(path)
    (toml := path.with_name("mine.toml")).write_text('extends = "city.xlsx"\ncare.gap_days = 9')
    assert numbers(tbabm.load(toml)) == plain | {"care.gap_days": (9, None, None)}


def test_text_stays_text_in_toml(path):
    setting = tbabm.load(write(path, {"Name": '=1+1 <b>"x"</b>'}))
    assert tomllib.loads(setting_toml(setting, ""))["name"] == '=1+1 <b>"x"</b>'

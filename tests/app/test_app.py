"""The app in Chromium: one test of many steps, so that one server and browser serve all."""

import asyncio
import http.client
import os
import re
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pandas as pd
import psutil
import pytest
from driving import PATIENCE, QUIET, Server, alive, slide, turn_to, until, workbook
from playwright.sync_api import sync_playwright

import tbabm
from tbabm.app import child
from tbabm.app.guard import UPLOAD_BYTES
from tbabm.cli.terminal import print_result
from tbabm.inputs.amounts import money
from tbabm.results.report.quote import count
from tbabm.study.brief.output import RunOutput
from tbabm.study.brief.sentences import describe_effects

MARKUP = "</script><img src=x onerror=alert(1)><b>bold"
#: Quick to plan and to simulate: a synthetic city over two years.
CITY = f"""
name = "{MARKUP}"
extends = "city-2027"
run.end = 2028
population.size = 5_000_000
workforce.roster = "roster.csv"
"""
#: The headers of the tables on show that are wider than their place, with every section opened.
CUT_OFF = """() => {
  const closed = document.querySelectorAll("details:not([open])");
  for (const each of closed) each.open = true;
  const wide = [...document.querySelectorAll("table")]
    .filter((table) => table.offsetWidth > table.parentElement.clientWidth + 1)
    .map((table) => table.tHead.innerText);
  for (const each of closed) each.open = false;
  return wide;
}"""


@pytest.fixture
def server(tmp_path):
    kinds = ("public", "fq", "ltfq", "chemist")
    rows = [f"{MARKUP} {kind} {n},{kind},{100 // n}" for kind in kinds for n in range(1, 11)]
    (tmp_path / "roster.csv").write_text("\n".join(["name,type,caseload", *rows]))
    (tmp_path / "city.toml").write_text(CITY)
    (tmp_path / "tabs").mkdir()
    env = os.environ | {"TMPDIR": str(tmp_path / "tabs")}
    yield (started := Server(tmp_path / "city.toml", "--draws", 4, "--jobs", 1, env=env))
    started.stop()


@pytest.fixture
def new_tab(server):
    """Fails on any console error or dialog, and on any request to another host."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on the PATH")
    complaints, own = [], (server.url, server.url.replace("http", "ws"), "data:")

    def open_tab():
        page = context.new_page()
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        for event in ("request", "websocket"):
            page.on(event, lambda to: to.url.startswith(own) or complaints.append(to.url))
        page.goto(server.url)
        page.wait_for_selector("#fit .chart .trace")
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        context = browser.new_context(reduced_motion="reduce")
        context.set_default_timeout(1000 * PATIENCE)
        yield open_tab
    assert complaints == []


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def fault(page, words):
    return page.locator(".fault", has_text=words).inner_text()


def is_tidy(page):
    """Markup has stayed text, the page fits a phone, and no table is cut off on a laptop."""
    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 400")
    page.set_viewport_size({"width": 1366, "height": 768})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 1366")
    assert page.evaluate(CUT_OFF) == []
    return page.locator("img, b:text('bold')").count() == 0


def status(server, path="/", method="GET", **headers):
    """Asks the app on the loopback address, whatever the headers say."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    code = connection.getresponse().status
    connection.close()
    return code


def strangers_are_refused(server):
    own = server.url.rstrip("/")
    assert status(server) == status(server, Origin=own) == 200
    assert status(server, method="POST") == 405
    socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec_WebSocket_Version": "13"}
    socket["Sec_WebSocket_Key"] = "A" * 22 + "=="
    assert status(server, "/websocket/", Origin=own, **socket) == 101
    assert status(server, "/websocket/", **socket) == 403
    rebound = f"other.invalid:{server.port}"
    for foreign in (
        {"Host": rebound, "Origin": f"http://{rebound}"},
        {"Host": rebound},
        {"Origin": "http://other.invalid"},
        {"Origin": f"{own}0"},
        {"Origin": "null"},
    ):
        assert status(server, **foreign) == 403
        assert status(server, "/websocket/", **socket, **foreign) == 403


def a_slider_moves_by_keyboard_and_is_pinned(page):
    assert page.inner_text("#fit h2.title") == page.inner_text("#city_name") == MARKUP
    turn_to(page, "What if")
    page.click("text=Pin this scenario")
    assert fault(page, "Move a slider first")
    slide(page, "Qualified doctors", 49)
    page.get_by_role("slider", name="Qualified doctors").press("ArrowRight")
    slide(page, "Screening in slums", 10)
    said = page.inner_text("#estimate .answer")
    assert "the 5 busiest qualified doctors" in said and "screen 10% of slum residents" in said
    assert "Type a budget on the Plan page" in page.inner_text("#estimate .budget")
    assert "not priced" in page.inner_text(".lever:last-child")
    page.click("text=Pin this scenario")
    assert page.inner_text(".pin.exact .headlines") == page.inner_text(
        "#estimate .exact .headlines"
    )
    assert is_tidy(page)


def a_download_gives_the_numbers_on_screen(page, cli, folder):
    page.click("text=Mumbai today")
    page.wait_for_selector("#fit h2:text('Mumbai today')")
    turn_to(page, "What if")
    assert page.locator(".pin").count() == 0
    assert page.get_by_role("slider").count() == 9
    page.get_by_role("slider", name="reventive treatment").fill("40")
    page.wait_for_selector("#estimate :text('does nothing without household visits')")
    slide(page, "Household visits", 30)
    slide(page, "Informal providers", 15)
    slide(page, "Earlier care seeking", 20)
    page.click("text=Pin this scenario")
    pinned = page.locator(".pin.exact .headlines :is(b, small)")
    pinned.first.wait_for()
    download(page, "Download Option 1", folder)
    command = shlex.split(page.text_content(".pin code"))
    assert cli(*command[1:], "--jobs", 1, "--out", "again")[0] == 0
    said = describe_effects(RunOutput.of(tbabm.open(folder / "again")._contents), "option-1")
    assert said in page.inner_text("#estimate .exact .answer")
    cases, spread, deaths, more, spending, _ = pinned.all_inner_texts()
    assert f"{cases} cases ({spread}) and {deaths} deaths from TB ({more})" in said
    assert f"spends {spending} more a year" in said
    turn_to(page, "Plan")
    assert page.locator("#plan_items input").count() == 8
    page.fill("#budget", "1000")
    turn_to(page, "What if")
    assert "more than the budget of US$1,000" in page.inner_text("#estimate .budget.over")
    turn_to(page, "City")
    assert is_tidy(page)


def figures_in(text):
    """The cases, deaths and yearly spending that a plan's sentences give."""
    found = re.search(
        r"averts (\S+) cases .*? and (\S+) deaths from TB .*? spends (.+?) more a year",
        " ".join(text.split()),
    )
    return list(found.groups())


def a_plan_is_made(page, folder):
    turn_to(page, "Plan")
    for label in ("Informal", "Chemists", "in slums", "elsewhere", "Food", "Check it"):
        page.get_by_role("checkbox", name=label).uncheck()
    page.click("text=Make the plan")
    assert fault(page, "Type a budget")
    page.fill("#budget", "150,000")
    page.click("text=Make the plan")
    page.wait_for_selector("#plan .chart .trace")
    assert f"A plan for {MARKUP}, with US$" in page.inner_text("#plan")
    assert page.locator("#plan .long td").first.inner_text() == f"{MARKUP} fq 1"
    for name in ("report.html", "plan.xlsx", "budget.csv", "providers.csv", "plan.toml"):
        assert download(page, name, folder).name == name
    first_year = pd.read_csv(folder / "budget.csv").query("year == 2027 and quantity != 0")
    items = page.locator(".lines [open] td:nth-child(2)").all_inner_texts()
    assert items == [*first_year["item"], ""] and len(items) > 5
    assert is_tidy(page)


def the_plan_has_the_same_figures_everywhere(page, capsys, folder):
    figures = figures_in(page.inner_text("#plan .snippet"))

    brief = page.context.new_page()
    brief.goto((folder / "report.html").as_uri())
    assert figures_in(brief.inner_text(".brief")) == figures
    brief.close()

    sheet = openpyxl.load_workbook(folder / "plan.xlsx", data_only=True)["Headlines"]
    means = {label: mean for label, mean, *_ in sheet.values}
    people = [count(means[label]) for label in ("Cases averted", "TB deaths averted")]
    assert [*people, money(means["Extra spending a year (US$)"], "US$")] == figures

    (made,) = folder.glob("tabs/*/plan-*/manifest.json")
    print_result(tbabm.open(made.parent))
    assert figures_in(capsys.readouterr().out) == figures

    page.click("text=Put it on the sliders")
    page.wait_for_selector("#estimate :text('This is the plan')")
    assert page.locator("#estimate .headlines b").all_inner_texts() == figures
    peak = money(means["Extra spending in the costliest year (US$)"], "US$")
    assert f"needs {peak} " in page.inner_text("#estimate .budget:not(.over)")
    # A pin knows only where the sliders stand, and works the figures out again.
    page.click("text=Pin this scenario")
    pinned = page.locator(".pin.exact[aria-label='Option 2'] .headlines b")
    pinned.first.wait_for()
    assert pinned.all_inner_texts() == figures


def stories_are_read(page):
    turn_to(page, "Patients")
    assert page.locator("#scenario option").all_inner_texts() == [
        "Option 1",
        "Option 2",
        "The plan",
    ]
    page.select_option("#population", "10000")
    page.click("text=Follow the patients")
    person = (button := page.locator("#people button").first).inner_text()
    button.click()
    assert f"Person {person}" in page.inner_text(".told h3")
    assert page.locator(".told th").all_inner_texts()[2::2] == ["plan", "baseline"]
    page.wait_for_selector(".told .differs")
    page.wait_for_selector("#pathways .sankey-link", state="attached")
    page.click("text=Or pick a provider")
    name = (button := page.locator("#providers button").first).inner_text()
    button.click()
    assert MARKUP in name
    page.locator(".told h3", has_text=name).wait_for()
    assert is_tidy(page)


def a_workbook_is_refused_and_then_fixed(page, folder):
    turn_to(page, "City")
    assert "Notifications" in openpyxl.load_workbook(download(page, "template", folder))
    (large := folder / "large.xlsx").write_bytes(bytes(UPLOAD_BYTES + 1))
    page.set_input_files("#upload", large)
    assert fault(page, "large.xlsx is larger than 10 MB")
    understated = "n => send('upload', {name: 'small.xlsx', size: 1, content: 'AAAA'.repeat(n)})"
    page.evaluate(understated, UPLOAD_BYTES // 3 + 1)
    assert fault(page, "small.xlsx is larger than 10 MB")
    page.set_input_files("#upload", folder / "city.toml")
    assert fault(page, "not an Excel workbook")
    names_a_file = [["Key", "Value"], ["workforce.roster", str(folder / "roster.csv")]]
    page.set_input_files(
        "#upload", workbook(folder / "mine.xlsx", MARKUP, "lots", Advanced=names_a_file)
    )
    listed = fault(page, "mine.xlsx has 2 faults")
    assert "City!B3" in listed and "cannot be set here" in listed
    assert page.inner_text("#city_name") == "Mumbai today"
    page.set_input_files("#upload", workbook(folder / "mine.xlsx", MARKUP))
    assert f"the figures of {MARKUP}" in page.inner_text("#city_status .progress")
    assert is_tidy(page)


def end_the_work(server, action):
    working = until(server.descendants)
    action()
    until(lambda: not any(map(alive, working)))


def test_the_four_pages(server, new_tab, cli, capsys, tmp_path):
    strangers_are_refused(server)
    first = new_tab()
    a_slider_moves_by_keyboard_and_is_pinned(first)
    before = first.inner_text("[data-page=what-if]")
    second = new_tab()
    a_download_gives_the_numbers_on_screen(second, cli, tmp_path)
    assert first.inner_text("[data-page=what-if]") == before
    a_plan_is_made(first, tmp_path)
    the_plan_has_the_same_figures_everywhere(first, capsys, tmp_path)
    stories_are_read(first)

    a_workbook_is_refused_and_then_fixed(second, tmp_path)
    end_the_work(server, second.locator("#city_status + .cancel").click)
    second.wait_for_selector("text=Cancelled.")
    assert server.descendants() == []
    second.set_input_files("#upload", tmp_path / "mine.xlsx")
    end_the_work(server, second.close)
    until(lambda: len(list(tmp_path.glob("tabs/tbabm-app-*"))) == 1)

    first.click("text=Follow the patients")
    end_the_work(server, server.process.kill)
    assert len(list(tmp_path.glob("tabs/*/patients-*/report.html"))) == 1  # it did not just finish
    first.wait_for_selector("#gone")


def test_cancelling_ends_the_workers_too(tmp_path):
    async def cancel_once_they_start():
        others, stages = set(psutil.Process().children(recursive=True)), []

        async def report(stage, percent, left):
            stages.append((stage, percent))

        work = asyncio.create_task(child.run(["run", "mumbai", "--jobs", "2"], tmp_path, report))
        family = set()
        while not (stages and sum("popen_loky" in " ".join(p.cmdline()) for p in family) == 2):
            assert not work.done()
            await asyncio.sleep(0.1)
            family = set(psutil.Process().children(recursive=True)) - others
        work.cancel()
        await asyncio.wait([work])
        return stages[0], list(filter(alive, family))

    # In a thread, as Playwright may have an event loop running in this one.
    with ThreadPoolExecutor() as thread:
        assert thread.submit(asyncio.run, cancel_once_they_start()).result() == (
            ("Simulating", 0),
            [],
        )


def test_it_says_how_to_install_shiny(cli, monkeypatch):
    monkeypatch.setattr("tbabm.cli.commands.find_spec", lambda name: None)
    code, _, said = cli("app")
    assert code == 2 and '".[app]"' in said


def test_a_missing_file_is_refused_before_it_listens(cli):
    code, _, said = cli("app", "absent.xlsx")
    assert code == 2 and "no file or folder 'absent.xlsx'" in said

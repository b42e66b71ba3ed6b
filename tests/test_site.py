"""The tools that build the manual as a site. `make docs` builds the whole of it."""

import re
import shutil
import subprocess
import sys
import tomllib

import nbformat
import pytest
import tomlkit
from app.driving import QUIET
from conftest import ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from playwright.sync_api import expect, sync_playwright

import tbabm
from docs.tools import api, keys, notebook
from docs.tools.pages import for_site, missing_from


def build(folder, text):
    """Build a site of one page, with the manual's own configuration."""
    config = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))
    config["project"]["nav"] = ["index.md"]
    del config["project"]["plugins"]["mkdocstrings"]
    (folder / "zensical.toml").write_text(tomlkit.dumps(config), "utf-8")
    shutil.copytree(ROOT / "docs/assets", folder / "build/pages/assets")
    (folder / "build/pages/index.md").write_text(text, "utf-8")
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    built = build(tmp_path, "# Home\n\n[One](#nowhere) and [two](absent.md)\n")
    assert built.returncode != 0
    assert "2 issues" in built.stdout + built.stderr


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_search_works_from_a_folder_with_no_network(tmp_path):
    assert build(tmp_path, "# Home\n\n## Households\n\nContacts are examined.\n").returncode == 0
    asked = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page()
        page.route(
            re.compile("^http"), lambda route: (asked.append(route.request.url), route.abort())
        )
        page.goto((tmp_path / "build/site/index.html").as_uri())
        page.get_by_role("button", name="Search").first.click()
        page.get_by_placeholder("Search").fill("examined")
        expect(page.get_by_role("option").filter(has_text="are examined")).to_be_visible(
            timeout=30_000
        )
        assert page.get_by_placeholder("Search").input_value() == "examined"
    assert asked == []


def test_links_are_adapted_to_the_site():
    text = "[`a`](../../config/trials), [b](../index.md#c), [d](e.ipynb), [f](https://example.org/f.ipynb)"
    assert for_site(text, "how-to/app.md") == (
        "`a`, [b](../index.md#c), [d](e.md), [f](https://example.org/f.ipynb)"
    )


def test_the_navigation_must_list_the_pages_that_exist():
    nav = [{"Home": "index.md"}, {"Part": ["a.md", "gone.md"]}]
    assert missing_from(nav, ["index.md", "a.md", "new.md"]) == ["gone.md", "new.md"]


def test_a_notebook_shows_each_output_in_its_richest_form(tmp_path):
    outputs = [
        new_output("stream", text="printed\n"),
        new_output("stream", name="stderr", text="unseen\n"),
        new_output("display_data", {"text/plain": "unseen", "text/html": "<table></table>"}),
        new_output("display_data", {"text/plain": "unseen", "image/png": "AAAA\n"}),
    ]
    cells = [new_markdown_cell("# Title"), new_code_cell("show()", outputs=outputs)]
    nbformat.write(new_notebook(cells=cells), tmp_path / "a.ipynb")
    page = notebook.page(tmp_path / "a.ipynb", run=False)
    assert page.startswith("# Title\n\n```python\nshow()\n```\n\n```text output\nprinted\n```")
    assert "<table></table>" in page and 'base64,AAAA"' in page and "unseen" not in page


def test_the_api_reference_has_every_export():
    assert sorted(re.findall(r"heading: tbabm\.(\w+)", api.page())) == sorted(tbabm.__all__)


def test_a_key_is_listed_with_its_bundled_value_and_source(mumbai):
    entry = keys.page().partition("#pathway-disease-fast_progression .key")[2].partition("####")[0]
    assert "Unit: share · Allowed: 0 to 1 · Required" in entry
    source = mumbai.notes["disease.fast_progression"].source
    assert f"mumbai: **0.1** (0.08 to 0.12). {source}" in entry

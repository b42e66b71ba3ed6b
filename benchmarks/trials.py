"""Run the bundled trials on city-2027, and write the table and plot of docs/background/trust.md."""

import re
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

import tbabm

DOCS = Path(__file__).parents[1] / "docs"
#: The table that this script replaces, and the sentence above it.
RESULTS = re.compile(r"^The model agrees with .*\n\n(?:\|.*\n)+", re.MULTILINE)

if __name__ == "__main__":
    result = tbabm.trials(progress=True, jobs=int(sys.argv[1]) if sys.argv[1:] else None)
    answer = result._answer()
    header, rows = answer.tables[0].header, answer.tables[0].rows
    lines = [f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows)]
    text = f"{answer.sentences[0]}\n\n{''.join(lines)}"
    page = DOCS / "background/trust.md"
    page.write_text(RESULTS.sub(lambda _: text, page.read_text("utf-8"), 1), "utf-8")
    print(text, result.tables["errors"].to_string(), sep="\n")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        window = browser.new_page(viewport={"width": 900, "height": 800})
        window.set_content(result.figures["forest"].to_html(config={"displayModeBar": False}))
        window.locator(".plotly-graph-div").screenshot(path=DOCS / "images/trials.png")

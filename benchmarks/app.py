"""How soon the app is there and follows a slider, in Chromium: `python benchmarks/app.py [COMMIT]`.

With a commit, the two take turns, each on the city that it opens by default. That needs a git
checkout. Without one, it also times a pin and a workbook's upload.
"""

import compileall
import contextlib
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import ROOT, source_at
from playwright.sync_api import Page, Playwright, sync_playwright

sys.path.append(str(ROOT / "tests" / "app"))
from driving import QUIET, Server, turn_to, workbook

ROUNDS = 3
LEVERS = ("Qualified doctors", "Informal providers", "Chemists", "Screening", "Earlier care")
STARTS = {
    "From the command to the page, connected": "#template a",
    "From the command to the sliders": "#levers .lever",
    "From the command to the first figures": "#fit .chart .trace",
}
#: By the page's own clock, from the slider's event to the figures and their chart.
MOVE = """async (slider, value) => {
  const began = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("change", { bubbles: true }));
  while (!document.querySelector("#estimate[aria-busy=false] .chart .trace"))
    await new Promise((resolve) => setTimeout(resolve, 10));
  return (performance.now() - began) / 1000;
}"""
Seconds = dict[str, float]


def wait_for(page: Page, selector: str) -> None:
    """Playwright's own `wait_for_selector` looks only every half second."""
    page.wait_for_function("(s) => !!document.querySelector(s)", arg=selector, polling=20)


@contextlib.contextmanager
def opened(playwright: Playwright, tree: Path) -> Iterator[tuple[Page, Seconds]]:
    """Start the app of `tree` in a new browser, and move each slider. Yield the page and the times."""
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page, times = browser.new_page(), Seconds()
    page.set_default_timeout(600_000)
    time.sleep(1)  # let the browser finish starting
    began = time.perf_counter()
    server = Server(env=os.environ | {"PYTHONPATH": str(tree), "PYTHONSAFEPATH": "1"})
    try:
        page.goto(server.url, wait_until="commit")
        for what, selector in STARTS.items():
            wait_for(page, selector)
            times[what] = time.perf_counter() - began
        turn_to(page, "What if")
        first, *moves = (
            page.get_by_role("slider", name=lever).first.evaluate(MOVE, percent)
            for lever, percent in [(LEVERS[0], 5), *((lever, 20) for lever in LEVERS)]
        )
        times["From a slider to its figures, moved at once"] = first
        times["From a slider to its figures, the median of later moves"] = statistics.median(moves)
        yield page, times
    finally:
        server.stop()
        browser.close()


def longer_work(page: Page, folder: Path) -> None:
    began = time.perf_counter()
    page.click("text=Pin this scenario")
    wait_for(page, ".pin.exact")
    print(f"From the first pin to its full run: {time.perf_counter() - began:.1f} s")
    turn_to(page, "City")
    began = time.perf_counter()
    page.set_input_files("#upload", workbook(folder / "city.xlsx"))
    wait_for(page, "#fit details")
    print(f"From a workbook's upload to its fit: {time.perf_counter() - began:.1f} s")


def main(commit: str = "") -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        trees = [ROOT, source_at(commit, Path(scratch))] if commit else [ROOT]
        for tree in trees:
            compileall.compile_dir(tree / "tbabm", quiet=1)  # as installing does
        found: dict[Path, list[Seconds]] = {tree: [] for tree in trees}
        for tree in trees * (1 + ROUNDS):
            with opened(playwright, tree) as (_, times):
                found[tree].append(times)
        for what in times:
            # The first round is left out, as it fills Numba's cache.
            now, *earlier = ([each[what] for each in found[tree][1:]] for tree in trees)
            line = f"{what}: {statistics.median(now):.2f} s"
            for then in earlier:
                ratios = [a / b for a, b in zip(now, then, strict=True)]
                line += (
                    f", against {statistics.median(then):.2f} s at {commit}. The ratio is "
                    f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
                )
            print(line, flush=True)
        if not commit:
            with opened(playwright, ROOT) as (page, _):
                longer_work(page, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])

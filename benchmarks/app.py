"""How soon the app is there and follows a slider, in Chromium; and a workbook's whole journey."""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[1] / "tests" / "app"))
from driving import QUIET, Server, slide, turn_to, workbook

LEVERS = ("Qualified doctors", "Informal providers", "Chemists", "Screening", "Earlier care")
#: By the page's own clock, from the slider's event to the figures and their chart.
MOVE = """async (slider, value) => {
  const began = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("change", { bubbles: true }));
  while (!document.querySelector("#estimate[aria-busy=false] .chart .trace"))
    await new Promise((resolve) => setTimeout(resolve, 10));
  return (performance.now() - began) / 1000;
}"""

if __name__ == "__main__":
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page, began = browser.new_page(), time.perf_counter()
        page.set_default_timeout(600_000)

        def reached(what: str, selector: str) -> None:
            page.wait_for_selector(selector, state="attached")
            print(f"{what}: {time.perf_counter() - began:.1f} s", flush=True)

        server = Server()
        try:
            page.goto(server.url, wait_until="commit")
            reached("From the command to the page, connected", "#template a")
            reached("From the command to the sliders", "#levers .lever")
            reached("From the command to the first figures", "#fit .chart .trace")
            turn_to(page, "What if")
            slide(page, LEVERS[0], 5)
            times = [
                page.get_by_role("slider", name=lever).evaluate(MOVE, percent)
                for percent in (10, 20, 30)
                for lever in LEVERS
            ]
            print(
                f"From a slider to its figures, at 100 draws: median {statistics.median(times):.2f} s, "
                f"slowest {max(times):.2f} s, of {len(times)}"
            )
            began = time.perf_counter()
            page.click("text=Pin this scenario")
            reached("From the first pin to its full run", ".pin.exact")
            turn_to(page, "City")
            began = time.perf_counter()
            page.set_input_files("#upload", workbook(Path(folder, "city.xlsx")))
            reached("From a workbook's upload to its fit", "#fit details")
        finally:
            server.stop()

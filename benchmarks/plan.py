"""The search's guarantees at full size, and the time that a plan takes.

Usage: python benchmarks/plan.py [PART ...]. `speed` needs a git checkout.
"""

import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from measure import ROOT, python, run_parts, source_at

import tbabm
from tbabm.study.planning.menus import default_menu
from tbabm.study.planning.response import Question
from tbabm.study.replicates.draws import read_calibration

sys.path.append(str(ROOT / "tests"))
from rosters import DOCTORS, every_subset, search, with_doctors

EARLIER = "e84e61b"
#: A synthetic city with a list of 300 providers.
BOOK = ROOT / "tests" / "cases" / "plans" / "devnagar.xlsx"


def brute_force(folder: Path, size: int = 10, budgets: int = 12) -> None:
    """Every subset of ten doctors, whose caseloads all differ."""
    caseloads = np.sort(np.random.default_rng(1).lognormal(4, 1.2, size).round(1))[::-1].tolist()
    question = with_doctors(folder, caseloads)
    averted, spending = every_subset(question, caseloads).T
    gaps = [
        search(question, [DOCTORS], budget).averted / averted[spending <= budget].max() - 1
        for budget in spending.max() * np.geomspace(0.04, 0.97, budgets)
    ]
    print(f"brute force: at {budgets} budgets, the search is at worst {min(gaps):+.2%}")


def fewer_options(folder: Path, draws: int = 16) -> None:
    """The workbook's plan, against those with an option removed, and with 1% and 3% less money."""
    calibration = read_calibration(tbabm.calibrate(shutil.copy(BOOK, folder), replicates=0, jobs=1))
    city, drawn = calibration.setting, calibration.choose(draws, 1)
    question = Question(city, city.years, "dalys", drawn.keys, drawn.rows, seed=1)
    items = default_menu(city)["intervention"]
    for budget in (5e6, 2e7, 1e8):
        others = [(items[:n] + items[n + 1 :], budget) for n in range(len(items))]
        others += [(items, share * budget) for share in (0.99, 0.97)]
        most = search(question, items, budget).averted
        gain = max(search(question, *each).averted for each in others) / most - 1
        print(
            f"fewer options: at {budget:,.0f}, the best of {len(others)} is {gain:+.2%}", flush=True
        )


def speed(folder: Path) -> None:
    """From a new workbook to its plan, with everything compiled beforehand."""
    seconds = []
    for n, source in enumerate((ROOT, source_at(EARLIER, folder))):
        (own := folder / str(n)).mkdir()
        common = ["--jobs", "1", "--force", "--out", str(own / "plan")]
        for line in (
            ["calibrate", "city-2026", "--replicates", "0", "--chains", "2", "--draws", "10"],
            ["run", "city-2026", "--engine", "ode", "--replicates", "2"],
            ["plan", shutil.copy(BOOK, own), "--replicates", "0"],
        ):
            used = python("-P", "-m", "tbabm", *line, *common, PYTHONPATH=str(source))
        seconds.append(used.cpu_seconds)
    print(
        "speed: {:.0f} CPU s, and {:.0f} at".format(*seconds),
        f"{EARLIER}: {seconds[0] / seconds[1]:.0%}",
    )


def long_rosters(folder: Path) -> None:
    """The city grows with its roster, and so does the budget."""
    seconds = {}
    for size in (1000, 10_000, 100_000):  # the first also compiles
        loads = np.random.default_rng(1).lognormal(3, 1.2, size).round(2) + 0.01
        kinds = np.resize(["fq", "ltfq", "chemist"], size)
        rows = [
            f"Provider {n},{kind},{load}"
            for n, (kind, load) in enumerate(zip(kinds, loads, strict=True))
        ]
        (path := folder / f"{size}.csv").write_text(
            "\n".join(["name,type,caseload", *rows, "Public,public,1"])
        )
        city = tbabm.load(
            "city-2027", {"workforce.roster": str(path), "population.size": 500 * size}
        )
        began = time.process_time()
        plan = tbabm.plan(city, 50 * size, replicates=0, jobs=1, out=folder / str(size))
        seconds[size] = time.process_time() - began
        print(
            f"rosters: {size:,} take {seconds[size]:.1f} CPU s, and list {len(plan.tables['providers']):,}"
        )
    print(f"rosters: ten times as many take {seconds[100_000] / seconds[10_000]:.2f} times as long")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    run_parts(brute_force, fewer_options, speed, long_rosters)

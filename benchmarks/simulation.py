"""The tutorial's intervention beside the nearest built-in change; and what stepping costs.

Usage: python benchmarks/simulation.py [PART ...]
"""

import sys
import time
import warnings
from collections.abc import Callable
from statistics import median

from measure import ROOT

import tbabm
from tbabm.engines.runs import run_agents
from tbabm.inputs.scenarios.scenario import BASELINE

sys.path.append(str(ROOT / "tests"))
from tutorial import ALIKE, NOBODY_LOST, averted


def calls(seeds: int = 20, population: int = 100_000) -> None:
    for name, changes, days in (("Mumbai", None, 3), ("Sectors alike", ALIKE, 0)):
        arms = {"calls": {"calls": {"days": days}}, "change": {"scenario": NOBODY_LOST}}
        found = averted(
            arms, range(1, seeds + 1), setting="mumbai-2027", population=population, changes=changes
        )
        for event, table in found.items():
            table["gap"] = table["calls"] - table["change"]
            cells = (f"{arm} {own.mean():.2f}% ± {own.sem():.2f}" for arm, own in table.items())
            print(f"{name}, {event}:", "; ".join(cells), flush=True)


def stepping(population: int = 1_000_000) -> None:
    """CPU seconds for eight years, with the event log. Each is the median of three."""
    setting = tbabm.load("mumbai-2027")

    def batch() -> None:
        run_agents(setting, BASELINE, setting.years, {}, population, (1, 0), [].append)

    def by_hand(look: Callable[[tbabm.Simulation], object] | None) -> None:
        model = tbabm.simulation(setting, population=population)
        while look and model.running:
            model.step()
            look(model)
        model.run_until(setting.years[1] + 1)

    ways = {
        "a batch run": batch,
        "run_until the end": lambda: by_hand(None),
        "96 steps": lambda: by_hand(lambda model: None),
        "and patients by state": lambda: by_hand(lambda m: m.patients.groupby("state").count()),
        "or the events": lambda: by_hand(lambda model: model.events),
    }
    batch()  # so that everything is compiled
    seconds = {name: [] for name in ways}
    for name, way in list(ways.items()) * 3:
        began = time.process_time()
        way()
        seconds[name].append(time.process_time() - began)
    for name, own in seconds.items():
        print(
            f"{name}: {median(own):.1f} CPU s, {median(own) / median(seconds['a batch run']):.2f} times"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    for part in (calls, stepping):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

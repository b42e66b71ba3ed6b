"""The tutorial's intervention beside built-in changes; and what stepping costs.

Usage: python benchmarks/simulation.py [PART ...]
"""

import sys
import time
from collections.abc import Callable
from statistics import median

import pandas as pd
from measure import ROOT

import tbabm
from tbabm.engines.runs import run_agents
from tbabm.inputs.scenarios.scenario import BASELINE

sys.path.append(str(ROOT / "tests"))
from tutorial import NOBODY_LOST, events

BACK_IN_DAYS = {"kind": "change", "key": "care.return_rate", "value": 365.25 / 3}
ARMS = {
    "baseline": {},
    "calls": {"share": 1},
    "nobody is lost": {"scenario": NOBODY_LOST},
    "the lost return in three days": {"scenario": {"name": "back", "intervention": [BACK_IN_DAYS]}},
}


def calls(seeds: int = 20, population: int = 100_000) -> None:
    counts = {
        arm: pd.DataFrame(
            events(seed=seed, population=population, **options)["event"].value_counts()
            for seed in range(1, seeds + 1)
        ).reset_index(drop=True)
        for arm, options in ARMS.items()
    }
    for event in ("onset", "tb_death"):
        table = pd.DataFrame({arm: own[event] for arm, own in counts.items()})
        averted = 100 * table.rsub(table["baseline"], axis=0) / table["baseline"].mean()
        for arm in list(ARMS)[1:]:
            gap = averted["calls"] - averted[arm]
            beside = f"; calls avert {gap.mean():+.1f} ± {gap.sem():.1f} more" * (arm != "calls")
            print(
                f"{event}, {arm}: {averted[arm].mean():.1f}% ± {averted[arm].sem():.1f} averted{beside}"
            )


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
    for part in (calls, stepping):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

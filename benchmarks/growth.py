"""Time and memory against the work: ten times the default in each direction, and all of Mumbai.

The cost of a run of almost nobody (imports, the ODE and the report) is taken off each.
"""

import math

from measure import command

import tbabm
from tbabm.engines.runs import illness
from tbabm.engines.workers.memory import agent_bytes
from tbabm.inputs.scenarios.scenario import BASELINE

DEFAULT = {"population": 200_000, "end": 2025, "replicates": 10}
CASES = {
    "the default": {},
    "ten times the population": {"population": 2_000_000},
    "ten times the horizon": {"end": 2097},
    "ten times the replicates": {"replicates": 100},
    "a million people": {"population": 1_000_000, "replicates": 1},
    "all of Mumbai": {"population": 12_442_373, "replicates": 1},
}


def main() -> None:
    mumbai = tbabm.load("mumbai")
    growth = mumbai["population.growth_rate"]
    *_, fixed = (command("run mumbai --population 1000 --replicates 1") for _ in range(2))
    for name, change in CASES.items():
        people, end, replicates = (DEFAULT | change).values()
        used = command(
            f"run mumbai --population {people} --end {end} --replicates {replicates} --jobs 1"
        )
        lived = replicates * people * math.expm1(growth * (end - 2017)) / growth
        ill = illness(mumbai, BASELINE, (2018, end), {})
        print(
            f"  {name}: {1e6 * (used.cpu_seconds - fixed.cpu_seconds) / lived:.2f} CPU s for a "
            f"million person-years; {used.peak_mb - fixed.peak_mb:,.0f} MB more, "
            f"estimated at {agent_bytes(mumbai, people, 2018, end, ill) / 2**20:,.0f}"
        )
    used = command(
        "run mumbai --engine ode --posterior mumbai --replicates 2000 --end 2097 --jobs 1"
    )
    print(
        f"  tables: {(used.peak_mb - fixed.peak_mb) * 2**20 / (2000 * 80):,.0f} bytes for each run's year"
    )


if __name__ == "__main__":
    main()

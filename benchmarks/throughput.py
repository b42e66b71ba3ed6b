"""Person-years per CPU second and peak memory, beside Starsim on a comparable model.

Each runs in a process of its own, after a small run that imports and compiles. The time includes
building the population and the network, and for tbabm the event log.
"""

import sys
import time
import warnings
from functools import partial

from measure import python

import tbabm

PEOPLE, YEARS = 1_000_000, 8


def ours(people: int, years: int) -> tuple[float, float]:
    result = tbabm.run("mumbai", population=people, replicates=1, end=2017 + years, jobs=1)
    totals = result.yearly.groupby("measure")["value"].sum()
    lived = totals["person_years"] * people / result.setting["population.size"]
    return lived, 1e5 * totals["cases"] / totals["person_years"]


def starsim(redrawn: bool, people: int, years: int) -> tuple[float, float]:
    import starsim_tb

    return starsim_tb.simulate(tbabm.load("mumbai"), people, years, redrawn)


SIMULATORS = {
    "tbabm": ours,
    "Starsim": partial(starsim, True),
    "Starsim with a frozen network": partial(starsim, False),
}


def timed(name: str) -> None:
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    SIMULATORS[name](20_000, 1)
    began = time.process_time()
    lived, incidence = SIMULATORS[name](PEOPLE, YEARS)
    print(lived, time.process_time() - began, incidence)


def main() -> None:
    speeds, peaks = {}, {}
    for name in SIMULATORS:
        used = python(__file__, name)
        lived, seconds, incidence = map(float, used.output.split()[-3:])
        speeds[name], peaks[name] = lived / seconds, used.peak_mb
        print(
            f"{name}: {speeds[name]:,.0f} person-years per CPU second ({seconds:.1f} s), "
            f"{peaks[name]:,.0f} MB, incidence {incidence:.0f} per 100,000",
            flush=True,
        )
        if name != "tbabm":
            print(
                f"  tbabm has {speeds['tbabm'] / speeds[name]:.1f} times its speed, "
                f"and {peaks['tbabm'] / peaks[name]:.2f} times its memory"
            )


if __name__ == "__main__":
    timed(sys.argv[1]) if sys.argv[1:] else main()

"""Person-years per CPU second and peak memory, beside Starsim on a comparable model.

Each runs in a process of its own, after a small run that imports and compiles. The time includes
building the population and the network, and for tbabm the event log.
"""

import sys
import time
import warnings

from measure import python

import tbabm

PEOPLE, YEARS = 1_000_000, 8


def ours(people: int, years: int) -> tuple[float, float]:
    result = tbabm.run("mumbai", population=people, replicates=1, end=2017 + years, jobs=1)
    totals = result.yearly.groupby("measure")["value"].sum()
    lived = totals["person_years"] * people / result.setting["population.size"]
    return lived, 1e5 * totals["cases"] / totals["person_years"]


def starsim(people: int, years: int) -> tuple[float, float]:
    import starsim_tb

    # The ODE's shares in 2018: ever infected, and ill but untreated.
    return starsim_tb.simulate(tbabm.load("mumbai"), people, years, latent=0.62, ill=0.0016)


def timed(name: str) -> None:
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    simulate = {"tbabm": ours, "Starsim": starsim}[name]
    simulate(20_000, 1)
    began = time.process_time()
    lived, incidence = simulate(PEOPLE, YEARS)
    print(lived, time.process_time() - began, incidence)


def main() -> None:
    found = []
    for name in ("tbabm", "Starsim"):
        used = python(__file__, name)
        lived, seconds, incidence = map(float, used.output.split()[-3:])
        found.append((lived / seconds, used.peak_mb))
        print(
            f"{name}: {lived:,.0f} person-years in {seconds:.1f} CPU s, or {lived / seconds:,.0f} a second; "
            f"{used.peak_mb:,.0f} MB; incidence {incidence:.0f} per 100,000",
            flush=True,
        )
    (speed, memory), (their_speed, their_memory) = found
    print(f"tbabm: {speed / their_speed:.1f} times the speed, in {memory / their_memory:.2f} times the memory")


if __name__ == "__main__":
    timed(sys.argv[1]) if sys.argv[1:] else main()

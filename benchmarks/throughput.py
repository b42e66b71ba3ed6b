"""Person-years simulated per CPU second, with the network and the event log."""

import time

import tbabm

PEOPLE = 1_000_000


def main() -> None:
    tbabm.run("mumbai", population=30_000, replicates=1, jobs=1)  # imports and compiles
    began = time.process_time()
    result = tbabm.run("mumbai", population=PEOPLE, replicates=1, jobs=1)
    seconds = time.process_time() - began
    lived = result.yearly.query("measure == 'person_years'")["value"].sum()
    lived *= PEOPLE / result.setting["population.size"]
    print(f"{lived:,.0f} person-years and {len(result.events):,} events in {seconds:.1f} CPU s")
    print(f"{lived / seconds:,.0f} person-years per CPU second")


if __name__ == "__main__":
    main()

"""Write the tables of published beside reproduced values, as docs/background/published/*.csv.

Usage: python benchmarks/published.py [STUDY ...]
"""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tbabm
from tbabm.results.report.blocks import with_range
from tbabm.study.replicates.draws import read_calibration

TABLES = Path(__file__).parents[1] / "docs/background/published"
Row = tuple[str, tuple[float, ...], tuple[float, ...]]

#: Arinaminpathy et al. 2019: the text, Table S4 and Figure S4.
CITIES = {
    "mumbai": {
        "transmission.beta": (16.1, 9.7, 28.8),
        "transmission.beta_dr": (12.8, 7.9, 20.9),
        "care.patient_delay_months": (4.39, 1.64, 9.57),
        "accurate cases_averted_pct": (8.5, 4.2, 15.6),
        "accurate dr_cases_averted_pct": (21.2, 13.0, 32.5),
        "accurate tb_deaths_averted_pct": (21.7, 10.6, 35.0),
        "timely cases_averted_pct": (21.4, 11.1, 32.7),
        "timely tb_deaths_averted_pct": (38.1, 20.0, 55.1),
        "demand cases_averted_pct": (37, 30.9, 43.8),
    },
    "patna": {
        "transmission.beta": (15.1, 10.1, 27.8),
        "transmission.beta_dr": (8.9, 5.3, 17.5),
        "care.patient_delay_months": (5.24, 2.19, 9.40),
        "timely cases_averted_pct": (15.8, 7.8, 28.2),
    },
}


def spread(values: object) -> tuple[float, ...]:
    return tuple(np.percentile(values, [50, 2.5, 97.5]))


def cities() -> Iterator[Row]:
    for city, published in CITIES.items():
        scenarios = list(dict.fromkeys(key.split()[0] for key in published if " " in key))
        result = tbabm.run(city, scenarios, engine="ode", posterior=city, replicates=1000)
        found = {
            f"{r.scenario} {r.measure}": (r.value, r.low, r.high)
            for r in result.summary.itertuples()
        }
        found |= {key: spread(draws) for key, draws in read_calibration(city).table.items()}
        yield from (
            (f"{city.title()}: {key}", theirs, found[key]) for key, theirs in published.items()
        )


#: Sharma et al. 2017: MDR as a percent of cases in 2040, and XDR as a percent of MDR.
COUNTRIES = {
    "india": ((12.4, 9.4, 16.2), (8.9, 5.1, 12.9)),
    "philippines": ((8.9, 4.5, 11.7), (9.0,)),
    "russia": ((32.5, 27.0, 35.8), (9.0,)),
    "south-africa": ((5.7, 3.0, 7.6), (8.5,)),
}


def countries() -> Iterator[Row]:
    for country, projected in COUNTRIES.items():
        result = tbabm.run(f"{country}-hiv-xdr", replicates=300)
        values = result.yearly.set_index(["measure", "year"]).sort_index()["value"]
        wanted = [
            (t.measure, t.year, (t.median, t.low, t.high)) for t in result.setting.targets.values()
        ]
        for measure, year, theirs in [
            *wanted,
            ("dr_share", 2040, projected[0]),
            ("xdr_share", 2040, projected[1]),
        ]:
            share, name = measure.endswith("share"), country.replace("-", " ").title()
            theirs = tuple(x * (100 if share and year < 2040 else 1) for x in theirs)
            yield (
                f"{name}: {measure}{', %' * share}, {year}",
                theirs,
                spread(values[measure, year] * (100 if share else 1)),
            )


def retreatment() -> Iterator[Row]:
    for label, posterior in (("as printed", "none"), ("fitted to this very figure", None)):
        yearly = tbabm.run("india-retreatment", posterior=posterior, start=2006).yearly
        found = yearly.query("measure == 'incidence' and year == 2015")["value"]
        yield f"Incidence in 2015, {label}", (217, 112, 355), spread(found)
        found = yearly.query("measure == 'dr_share' and year == 2006")["value"]
        yield f"MDR share in 2006, %, {label}", (8.4, 6.9, 9.9), spread(100 * found)
    draws = read_calibration("india-retreatment").table
    yield "β", (13.4,), spread(draws["transmission.beta"])
    yield "β for MDR", (2.8,), spread(draws["transmission.beta_dr"])


STUDIES = {"cities": cities, "hiv-xdr": countries, "retreatment": retreatment}


def cell(figures: tuple[float, ...]) -> str:
    return with_range(*(figures if len(figures) == 3 else (figures[0], np.nan, np.nan)))


def write(study: str, rows: list[list[str]]) -> None:
    """Print a table, and save it with the byte order mark that Excel needs."""
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    with (TABLES / f"{study}.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main(studies: list[str]) -> None:
    for study in studies or STUDIES:
        rows = [["Quantity", "Published", "Reproduced", "Inside the interval"]]
        for label, theirs, ours in STUDIES[study]():
            inside = "" if len(theirs) < 3 else "yes" if theirs[1] <= ours[0] <= theirs[2] else "no"
            rows.append([label, cell(theirs), cell(ours), inside])
        write(study, rows)


if __name__ == "__main__":
    main(sys.argv[1:])

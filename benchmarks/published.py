"""Write the tables of published beside reproduced values into the docs.

Usage: python benchmarks/published.py [STUDY ...]
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tbabm
from tbabm.experiments.draws import read_calibration
from tbabm.report.blocks import with_range

DOCS = Path(__file__).parent.parent / "docs"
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


STUDIES = {"published": cities}


def cell(figures: tuple[float, ...]) -> str:
    return with_range(*(figures if len(figures) == 3 else (figures[0], np.nan, np.nan)))


def main(studies: list[str]) -> None:
    for study in studies or STUDIES:
        lines = ["| Quantity | Published | Reproduced | Inside the interval |", "|---|---|---|---|"]
        for label, theirs, ours in STUDIES[study]():
            inside = (
                "" if len(theirs) < 3 else "yes" if theirs[1] <= ours[0] <= theirs[2] else "**no**"
            )
            lines.append(f"| {label} | {cell(theirs)} | {cell(ours)} | {inside} |")
        print(table := "\n".join(lines))
        page = DOCS / f"{study}.md"
        before, _, after = re.split(r"<!-- /?reproduced -->", page.read_text(encoding="utf-8"))
        page.write_text(
            f"{before}<!-- reproduced -->\n{table}\n<!-- /reproduced -->{after}", encoding="utf-8"
        )


if __name__ == "__main__":
    main(sys.argv[1:])

"""Tables of risk by age: life tables and progression."""

import math
from bisect import bisect_right
from itertools import pairwise, product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from tbabm.errors import InputError
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.section import Section
from tbabm.inputs.tables.cells import numbers
from tbabm.inputs.tables.read import read_sheet
from tbabm.inputs.units import MONTHS_PER_YEAR, Date, Number, PerYear, Unit, Years


def hazard(monthly_probability: float) -> float:
    """Convert a monthly probability to a yearly hazard.

    A probability of 1 gives a mean wait of about two days.
    """
    return -MONTHS_PER_YEAR * math.log(max(1 - monthly_probability, 1e-6)) + 0.0


def _check_ages(ages: tuple[float, ...]) -> tuple[float, ...]:
    if not ages or ages[0] != 0 or any(a >= b for a, b in pairwise(ages)):
        raise ValueError("ages must begin at 0 and rise, such as [0, 5, 10].")
    return ages


#: The age at which each band begins. The last is open.
Ages = Annotated[tuple[Years, ...], AfterValidator(_check_ages)]


class LifeTable(Section):
    """Hazards of death, with a row for each year and a column for each age."""

    #: The date from which each row holds, in rising order.
    years: Annotated[tuple[Date, ...], Field(min_length=1)]
    #: The age at which each band begins, from 0. The last band is open.
    ages: Ages
    #: Men's hazards of death, with a row for each year and a column for each age.
    male: tuple[tuple[PerYear, ...], ...]
    #: Women's hazards of death, with a row for each year and a column for each age.
    female: tuple[tuple[PerYear, ...], ...]

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        shapes = {
            (len(rows), len(row)) for rows in (self.male, self.female) for row in rows or [()]
        }
        if shapes != {(len(self.years), len(self.ages))} or any(
            a >= b for a, b in pairwise(self.years)
        ):
            raise ValueError("give rising years, and a rate for each year, sex and age.")
        return self

    def rate(self, date: float, age: float, male: bool) -> float:
        rows = self.male if male else self.female
        return rows[max(bisect_right(self.years, date) - 1, 0)][bisect_right(self.ages, age) - 1]


class Progression(Section):
    """Hazards of falling ill, by age: within `fast_years` of infection, and after that."""

    #: The age at which each band begins, from 0. The last band is open.
    ages: Ages
    #: The hazard of falling ill within `fast_years` of infection, for each age band.
    fast: tuple[PerYear, ...]
    #: The hazard of falling ill after that, for each age band.
    slow: tuple[PerYear, ...]
    #: How long after infection the fast hazards hold.
    fast_years: Annotated[Number, Field(gt=0, le=10), Unit("years")] = 2

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if not len(self.ages) == len(self.fast) == len(self.slow):
            raise ValueError("give one fast and one slow rate for each age.")
        return self


def _read(
    path: Path, keys: tuple[str, ...], risks: tuple[str, ...]
) -> dict[tuple[float, ...], list[float]]:
    """Read yearly hazards, indexed by the values of the columns `keys`.

    Each risk has a column RISK_per_year or RISK_monthly_probability.
    """
    names = [
        *keys,
        *(risk + unit for risk in risks for unit in ("_per_year", "_monthly_probability")),
    ]

    def is_header(row: list[str]) -> bool:
        found = set(map(header_key, row))
        return found >= set(keys) and all(
            sum(n.startswith(f"{r}_") for n in found & set(names)) == 1 for r in risks
        )

    needs = f"{', '.join(keys)}, and for each of {' and '.join(risks)} a column such as {risks[0]}_per_year"
    sheet = read_sheet(path, is_header, needs)
    columns = numbers(sheet, sheet.columns({name: name for name in names}))
    table: dict[tuple[float, ...], list[float]] = {}
    for i, (row, _) in enumerate(sheet.rows):
        key = tuple(columns[name][i] for name in keys)
        given = [(name, columns[name][i]) for name in names[len(keys) :] if name in columns]
        if row not in sheet.faults and (
            key in table or any(math.isnan(c[i]) for c in columns.values())
        ):
            sheet.fault(row, "it repeats an earlier row" if key in table else "a number is missing")
        if any(value > 1 for name, value in given if name.endswith("probability")):
            sheet.fault(row, "a probability is above 1")
        table[key] = [
            hazard(value) if name.endswith("probability") else value for name, value in given
        ]
    sheet.raise_faults()
    return table


def read_life_table(path: Path) -> dict[str, Any]:
    table = _read(path, ("year", "age"), ("male", "female"))
    years, ages = (sorted(set(part)) for part in zip(*table, strict=True))
    for year, age in product(years, ages):
        if (year, age) not in table:
            raise InputError(f"{path} has no row for age {age:g} in {year:g}. Add one.")
    male, female = ([[table[year, age][sex] for age in ages] for year in years] for sex in (0, 1))
    return {"years": years, "ages": ages, "male": male, "female": female}


def read_progression(path: Path, fast_years: float = 2) -> dict[str, Any]:
    rows = sorted(_read(path, ("age",), ("fast", "slow")).items())
    fast, slow = zip(*(risks for _, risks in rows), strict=True)
    return {
        "ages": [age for (age,), _ in rows],
        "fast": fast,
        "slow": slow,
        "fast_years": fast_years,
    }

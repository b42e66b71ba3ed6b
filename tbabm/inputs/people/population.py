"""Parameters of who people are and whom they meet."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tbabm.inputs.people.ages import Ages, LifeTable
from tbabm.inputs.people.network import Network
from tbabm.inputs.section import Section
from tbabm.inputs.units import Number, Percent, Share, Unit, Whole

ADULT_AGE = 18
AGE_BAND_YEARS = 5
#: The smallest and largest household in each of the census's bands.
HOUSEHOLD_BANDS = ((1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 8), (9, 20))


class People(Section):
    """The ages, sexes and households of the population when a simulation begins."""

    #: The share of people who are male.
    male_share: Share
    #: The percentage of people in each five-year band of age, from birth.
    age_percent: Annotated[tuple[Percent, ...], Field(min_length=4, max_length=24)]
    #: The percentage of households with 1, 2, 3, 4, 5, 6 to 8, and 9 or more people.
    household_percent: Annotated[tuple[Percent, ...], Field(min_length=7, max_length=7)]
    #: The mean size of a household, which must agree with `household_percent`.
    household_mean_size: Annotated[Number, Field(ge=1, le=20), Unit("people")]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("age_percent", "household_percent"):
            if abs((total := sum(getattr(self, key))) - 100) > 2:
                raise ValueError(f"{key} sums to {total:g}. Give percentages that sum to 100.")
        bands = list(zip(self.household_percent, HOUSEHOLD_BANDS, strict=True))
        low, high = (
            sum(percent * band[side] for percent, band in bands) / sum(self.household_percent)
            for side in (0, 1)
        )
        if not low - 0.05 <= self.household_mean_size <= high + 0.05:
            raise ValueError(
                f"household_mean_size is {self.household_mean_size:g}, but household_percent "
                f"allows only {low:.2f} to {high:.2f}. Change one of them."
            )
        children = sum(self.age_percent[:3]) + self.age_percent[3] * 3 / 5
        if (1 - children / sum(self.age_percent)) * self.household_mean_size < 0.5:
            raise ValueError(
                "there are far too few adults to put one in every household. "
                "Check age_percent and household_mean_size."
            )
        return self


class Population(People):
    #: The real population, to which counts and costs are scaled.
    size: Annotated[Whole, Field(ge=1, le=10**10), Unit("people")]
    #: The hazard of death from causes other than TB.
    mortality_rate: Annotated[Number, Field(ge=0, le=1), Unit("per year")]
    #: The rate at which the population grows, from `history.start`.
    growth_rate: Annotated[Number, Field(ge=0, le=0.1), Unit("per year")]
    #: Deaths by age and sex, for the agents, in place of `mortality_rate`, which the ODE keeps. It
    #: may be a bundled name or the path of a table. Fit the contact factor again after giving one.
    life_table: LifeTable | None = None


def lives(growth_rates: Iterable[float], mortality_rate: float = 1 / 50) -> float:
    """Return how many people ever live, for each person who is alive at the start.

    `growth_rates` has one rate for each year.
    """
    size, deaths = 1.0, 0.0
    for rate in growth_rates:
        size *= math.exp(rate)
        deaths += size * mortality_rate
    return size + deaths


class AgeMatrix(Section):
    """`contacts[i][j]` is how many people of band j a person of band i meets in a day."""

    #: The age at which each band begins, from 0. The last band is open.
    ages: Ages
    #: Row i, column j is how many people of band j a person of band i meets in a day.
    contacts: tuple[tuple[Annotated[Number, Field(ge=0), Unit("per day")], ...], ...]

    @model_validator(mode="after")
    def _square(self) -> Self:
        if {len(self.contacts), *map(len, self.contacts)} != {len(self.ages)}:
            raise ValueError(f"contacts needs {len(self.ages)} rows and columns, one for each age.")
        for age, row in zip(self.ages, self.contacts, strict=True):
            if not any(row):
                raise ValueError(f"people aged {age:g} meet nobody. Give their row some contacts.")
        return self


class Contacts(Section):
    #: Whether agents meet in households, neighbourhoods and by age (`network`), or meet anybody
    #: with the same chance, as in the ODE (`random`).
    mixing: Literal["network", "random"] = "network"
    #: The share of infectious contacts that are in the household.
    household_share: Share
    #: The share of infectious contacts that are with neighbours. What this and `household_share`
    #: leave is casual contact.
    neighbourhood_share: Share
    #: The mean number of neighbours in the small-world (Watts–Strogatz) graph. It must be even.
    neighbours: Annotated[Whole, Field(ge=0, le=200), Unit("people")]
    #: The share of that graph's links that are moved to somebody at random.
    rewiring: Share
    #: Your own neighbourhood graph, in place of the small world: a GraphML file, an edge list or a
    #: `networkx.Graph`. Directions and weights are not used.
    network: Network | None = None
    #: Who meets whom by age, in casual contact. It may be the path of a table.
    age_matrix: AgeMatrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.household_share + self.neighbourhood_share > 1 + 1e-9:
            raise ValueError(
                "household_share and neighbourhood_share sum to more than 1. Lower one of them."
            )
        if self.neighbours % 2:
            raise ValueError(
                f"neighbours is {self.neighbours}, but a small world has as many on each side. "
                "Give an even number."
            )
        return self

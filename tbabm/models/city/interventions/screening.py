"""The `screening` intervention. Each person whom a round reaches is tested on one date in it."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tbabm import limits
from tbabm.errors import InputError, in_a_list, suggest
from tbabm.inputs.scenarios.intervention import Intervention, Listed
from tbabm.inputs.units import DAYS_PER_YEAR, Number, Share
from tbabm.models.city.groups import membership
from tbabm.models.city.interventions.base import Planned
from tbabm.models.city.interventions.lines import Line, Values
from tbabm.models.city.interventions.outreach import Outreach
from tbabm.models.city.setting import City, CitySetting
from tbabm.models.city.setting.groups import group_in_words
from tbabm.numerics.curve import Floats, Yearly, each_year
from tbabm.numerics.formula import (
    INSTANT,
    TIME,
    Quantity,
    exp,
    interpolate,
    maximum,
    ramp,
    value_at,
)
from tbabm.numerics.streams import SCREENING, derive, root_key, uniforms

if TYPE_CHECKING:
    from tbabm.engines.agents.case import Case
    from tbabm.engines.agents.epidemic import EpidemicModel


@dataclass(frozen=True)
class Rounds:
    """The dates of a screening's rounds."""

    #: The length of a whole round, in years.
    years: float
    starts: Floats
    #: The last round stops early if the screening ends during it.
    stops: Floats
    #: The share of full scale that has been reached in the middle of each round.
    scales: Floats

    @classmethod
    def of(cls, screening: "Screening") -> "Rounds":
        years, end = screening.round_days / DAYS_PER_YEAR, screening.end or limits.LAST_YEAR + 1
        starts = np.arange(screening.start, end - 1e-6, screening.every_years)
        scales = value_at(ramp(screening.start, screening.ramp_years), starts + years / 2)
        return cls(years, starts, np.minimum(starts + years, end), scales)

    def _during(self, first: Floats, last: Floats) -> Quantity:
        """A straight line from `first` to `last` in each round, and 0 between rounds."""
        dates = (
            self.starts,
            self.starts + INSTANT,
            self.stops - 3 * INSTANT,
            self.stops - 2 * INSTANT,
        )
        values = np.column_stack([0 * first, first, last, 0 * last])
        if not len(values):
            return 0.0
        return interpolate(TIME, np.column_stack(dates).ravel().tolist(), values.ravel().tolist())

    @property
    def rate(self) -> Quantity:
        """How often each person is screened, per year, at a reach of 1."""
        return self._during(self.scales / self.years, self.scales / self.years)

    @property
    def elapsed(self) -> Quantity:
        """The years since the present round began, or 0 between rounds."""
        return self._during(0 * self.starts, self.stops - self.starts)


class Screening(Outreach):
    """Rounds of active case finding."""

    AMOUNTS = OPEN = ("reach", "sensitivity")
    ACTIVITY = "active case finding"

    #: Rounds of active case finding (ACF). The public sector diagnoses those who are found.
    kind: Literal["screening"] = "screening"
    #: The share of people whom each round reaches, each on one date.
    reach: Share
    #: The years from the start of one round to the start of the next.
    every_years: Annotated[Number, Field(ge=0.08, le=500)] = 1
    #: How many days a round lasts.
    round_days: Annotated[Number, Field(ge=1, le=36525)] = 28
    #: The groups to be screened, of whom `reach` is a share. If left out, it is everyone.
    groups: Annotated[tuple[str, ...], Listed, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _rounds_apart(self) -> Self:
        self._one_of("sensitivity", "tests")
        if self.round_days > self.every_years * DAYS_PER_YEAR:
            raise ValueError("a round would outlast every_years. Shorten round_days.")
        return self

    def in_words(self, setting: Any) -> str:
        often = "year" if self.every_years == 1 else f"{12 * self.every_years:.3g} months"
        return f"screen {100 * self.reach:.3g}% of {self._whom} every {often}"

    @property
    def _whom(self) -> str:
        if not self.groups:
            return "people"
        return in_a_list([group_in_words(name) for name in self.groups])

    def subject(self, setting: Any) -> str:
        return f"{self.ACTIVITY} (ACF)" + (f" among {self._whom}" if self.groups else "")

    def check(self, p: City) -> None:
        super().check(p)
        for name in self.groups or ():
            if not p.setting.groups:
                raise InputError(
                    f"groups: '{p.setting.name}' has no groups, so there is no '{name}'. Leave out "
                    f"groups, or give the setting a table such as [groups.slum]."
                )
            if name not in p.setting.group_shares:
                raise InputError(
                    f"groups: there is no group '{name}'. {suggest(name, p.setting.group_shares)}"
                )

    def share_of_city(self, setting: CitySetting) -> float:
        """The share of all people who are in its groups."""
        return (
            sum(map(setting.group_shares.__getitem__, dict.fromkeys(self.groups)))
            if self.groups
            else 1.0
        )

    def reached(self, stop: float) -> float:
        rounds = Rounds.of(self)
        return float(rounds.scales[rounds.starts < stop].max(initial=0))

    def continuation_warning(self, date: float, others: Sequence[Intervention]) -> str:
        count = (date - self.start) / self.every_years
        if abs(count - round(count)) > 1e-6:
            return "its rounds keep their dates, and none begins then"
        return ""

    def finds(self, p: City, symptoms: bool, years_ill: Quantity) -> tuple[Quantity, Quantity]:
        """The hazard rises during a round, because each person is screened only once in it.

        Somebody who has been ill for part of the round and has not been found is more likely to
        have their date still ahead. With this correction, a short round finds reach × sensitivity
        of the ill, and a long round does not find anyone twice.
        """
        rounds, mean = Rounds.of(self), maximum(years_ill, 1e-6)
        reach = self.reach * membership(p.setting, self.groups)
        rate = reach * self.detection_chance(p, symptoms) * rounds.rate
        passed = mean * (1 - exp(-rounds.elapsed / mean))
        return rate / maximum(1 - rate * passed, 1e-3), self.drug_tests(p)

    def false_positives(self, p: City) -> Quantity:
        reach = self.reach * membership(p.setting, self.groups)
        return reach * self.false_positive_chance(p) * Rounds.of(self).rate

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        rounds, env, examine = Rounds.of(self), agents.env, self.examiner(p)
        root = root_key(*agents.keyed_by, f"screening {number}")
        stops = np.minimum(rounds.stops, agents.end)
        table = np.column_stack([rounds.starts, stops, self.reach * rounds.scales]).tolist()
        in_run = [
            (n, start, stop, reach)
            for n, (start, stop, reach) in enumerate(table)
            if stop > agents.start and start < agents.end
        ]

        def screen(patient: "Case") -> Generator[Any, Any, None]:
            """Test a patient in each round that reaches them. The dates depend only on the person's ID."""
            key = derive(root, SCREENING, patient.person)
            for n, start, stop, reach in in_run:
                if stop <= env.now:
                    continue
                when, reached, detected = uniforms(key, SCREENING, n)[:3]
                date = start + when * rounds.years
                if reached < reach and env.now <= date < stop:
                    yield patient.appointment(date)
                    if patient.process is None:  # the episode has ended
                        return
                    examine(patient, detected)

        chosen = [self.groups is None or name in self.groups for name in p.setting.group_shares]

        def enrol(patient: "Case") -> None:
            if chosen[patient.group]:
                env.start(screen(patient))

        agents.on_illness.append(enrol)

    def option(self, setting: CitySetting) -> str:
        if self.groups and "slum" in setting.groups:
            if set(self.groups) == {"slum"}:
                return "slum_screening"
            if "slum" not in self.groups:
                return "other_screening"
        return "screening"

    @classmethod
    def planned(cls, p: City, bounds: Floats) -> Planned:
        each = [
            (item.reach * item.share_of_city(p.setting), each_year(Rounds.of(item).rate, bounds))
            for item in p.interventions(cls)
        ]
        return lambda values: {
            f"screens {n}": value_at(reach, 0.0, values) * rounds
            for n, (reach, rounds) in enumerate(each)
        }

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        for n, item in enumerate(p.interventions(cls)):
            yield from item.testing(item.option(p.setting), partial(_screened, number=n))


def _screened(used: Yearly, value: Values, number: int) -> Floats:
    return used[f"screens {number}"] * used["person_years"]

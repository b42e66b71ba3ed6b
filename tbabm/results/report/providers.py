"""A provider's story, and providers ranked by delay, as tables."""

import dataclasses
import json
from collections import defaultdict
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd

from tbabm.inputs.provider_words import name_in_words, provider_in_words
from tbabm.results.report.blocks import Answer, Table
from tbabm.results.report.shown import Shown
from tbabm.results.traces.providers import ProviderStory
from tbabm.results.traces.real_names import note_if

_TOTALS = {
    "delay_days": "Days of delay",
    "visits": "Visits",
    "engaged_visits": "Engaged visits",
    "diagnosed": "TB found",
    "misdiagnosed": "TB missed",
    "left_undiagnosed": "Left undiagnosed",
    "patients": "Patients",
    "completed": "Completed",
    "died_of_tb": "Died of TB",
}
_CAVEAT = (
    "Days of delay run from a visit to its end. Counts are of simulated patients in one replicate. "
    "Providers of a type differ only in caseload, engagement and chance, so this judges no real one."
)
_COVERAGE = "A visit can be engaged without the provider joining, where an engagement is given as a share of all visits."


@dataclass(frozen=True, repr=False)
class ProviderTrace(Shown):
    """One provider's story under one or two scenarios, as returned by `Result.provider`.

    Print it to read it, or use `visits` and `to_dict()` for the data:

        trace = result.provider("fq rank 1")
        trace.visits["days"].mean()
    """

    _who: dict[str, Any]
    _stories: list[ProviderStory]
    #: Whether the names are those of real providers.
    _named: bool

    @property
    def visits(self) -> pd.DataFrame:
        """A data frame with a row for each visit to the provider, in every scenario shown.

        It has the columns of `Result.spells`, and also `episode_outcome` and `episode_end`, which
        say how and when the patient's episode ended.
        """
        tables = [story.visits for story in self._stories]
        return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the story as a dictionary that can be written as JSON. It takes no arguments.

        The keys are `provider` (the number), `name`, `type`, `area` and `stories`. Each story has
        its `scenario`, totals such as `visits` and `delay_days`, and `steps`. Each step has `time`,
        `date`, `event`, `text` and `person`. With a roster, `note` says that all this is simulated.

            result.provider("fq rank 1").to_dict()["stories"][0]["visits"]
        """
        stories = [
            {"scenario": s.scenario, **s.totals, "steps": list(map(dataclasses.asdict, s.steps))}
            for s in self._stories
        ]
        return self._who | {"stories": stories} | note_if(self._named)

    def _answer(self) -> Answer:
        who, names = self._who, [story.scenario for story in self._stories]
        place = f", in {who['area']}" if who["area"] else ""
        title = name_in_words(who["name"], who["type"])
        title += f" ({provider_in_words(who['type'])} {who['provider']}{place})"
        totals = [
            [label, *(f"{story.totals[name]:,.0f}" for story in self._stories)]
            for name, label in _TOTALS.items()
        ]
        tables = [Table(["", *names], totals, _CAVEAT)]
        at: dict[tuple[float, str], list[list[str]]] = defaultdict(lambda: [[] for _ in names])
        for side, story in enumerate(self._stories):
            for step in story.steps:
                at[step.time, step.date][side].append(step.text)
        rows = [
            [date, *cells]
            for (_, date), sides in sorted(at.items())
            for cells in zip_longest(*sides, fillvalue="")
        ]
        if rows:
            engaged = any(story.totals["engaged_visits"] for story in self._stories)
            caption = _COVERAGE if engaged else ""
            tables.append(Table(["Date", *names], rows, caption, 1 + len(names)))
        idle = "No simulated patient came to them. Simulate more people, or choose a busier one."
        no_visits = all(story.visits.empty for story in self._stories)
        return Answer(
            title, [*note_if(self._named).values(), *([idle] if no_visits else [])], tables
        )


@dataclass(frozen=True, repr=False)
class Ranking(Shown):
    """Providers ranked by the days of delay spent with them, as returned by `Result.providers`.

    Print it to read the top rows, or use `table` and `to_dict()` for the data:

        result.providers(limit=5).table["delay_days"].sum()
    """

    #: Every provider who had a visit, from the most days of delay down.
    table: pd.DataFrame
    _scenario: str
    _limit: int
    #: Whether the names are those of real providers.
    _named: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the top rows as a dictionary that can be written as JSON. It takes no arguments.

        The keys are `scenario` and `providers`, which lists the first `limit` rows of `table`.
        With a roster, `note` says that the figures are simulated.

            result.providers(limit=5).to_dict()["providers"][0]["name"]
        """
        shown = self.table.head(self._limit).to_json(orient="records")
        return {"scenario": self._scenario, "providers": json.loads(shown)} | note_if(self._named)

    def _answer(self) -> Answer:
        words = ["name", "type"]
        if self.table["area"].notna().any():
            words.append("area")
        rows = [
            [
                name_in_words(row["name"], row["type"]),
                provider_in_words(row["type"]),
                *(row[name] for name in words[2:]),
                *(f"{row[name]:,.0f}" for name in _TOTALS),
            ]
            for row in self.table.head(self._limit).to_dict("records")
        ]
        caption = (
            f"{len(rows):,} of the {len(self.table):,} providers who had a visit. {_CAVEAT} "
            "See one with --provider NAME, or in Python with .provider(NAME)."
        )
        header = [*map(str.capitalize, words), *_TOTALS.values()]
        title = f"Providers by the days of delay spent with them, under '{self._scenario}'"
        return Answer(
            title, [*note_if(self._named).values()], [Table(header, rows, caption, len(words))]
        )

"""A person's story, or two side by side, as a table."""

import dataclasses
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Any

import pandas as pd

from tbabm.results.report.blocks import Answer, Table
from tbabm.results.report.shown import Shown
from tbabm.results.traces.care import OUTCOMES
from tbabm.results.traces.episodes import route
from tbabm.results.traces.story import Story


@dataclass(frozen=True, repr=False)
class Trace(Shown):
    """Print it, or take `events` or `to_dict()`."""

    _stories: list[Story]
    #: What happened to the person, and what they caused.
    events: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return {
            "person": self._stories[0].person,
            "stories": list(map(dataclasses.asdict, self._stories)),
        }

    def _answer(self) -> Answer:
        steps = sorted(
            (step.time, side, n)
            for side, story in enumerate(self._stories)
            for n, step in enumerate(story.steps)
        )
        rows = []
        for _, together in groupby(steps, key=lambda step: step[0]):
            at_once = list(together)
            sides = [
                [story.steps[n] for _, s, n in at_once if s == i]
                for i, story in enumerate(self._stories)
            ]
            for pair in zip_longest(*sides):
                cells = [
                    cell
                    for step in pair
                    for cell in ((f"{step.days:,.0f}", step.text) if step else ("", ""))
                ]
                rows.append([next(filter(None, pair)).date, *cells])
        header = ["Date", *(cell for story in self._stories for cell in ("Day", story.scenario))]
        table = Table(header, rows, "Days count from the start of the illness.", len(header))
        return Answer(
            self._stories[0].heading, [story.heading for story in self._stories[1:]], [table]
        )


def matches_table(found: pd.DataFrame, limit: int) -> Table:
    rows = [
        [
            str(row.person), "before" if row.prevalent else "" if pd.isna(row.onset) else f"{row.onset:.1f}",
            row.strain, route(row), OUTCOMES[row.outcome], "" if pd.isna(row.visits) else f"{row.visits:.0f}",
            "" if pd.isna(row.delay_days) else f"{row.delay_days:,.0f}{'+' * pd.isna(row.diagnosis)}", str(row.infected),
        ]
        for row in found.head(limit).itertuples()
    ]  # fmt: skip
    header = ["Person", "Fell ill", "Strain", "Providers", "Outcome", "Visits", "Delay", "Infected"]
    caption = (
        f"{len(rows):,} of {len(found):,} matching episodes. The delay is in days to diagnosis, with + "
        "if there was none. See one with --person ID."
    )
    return Table(header, rows, caption, words=5)

"""A person's story, or two side by side, as a table."""

import dataclasses
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd

from tbabm.results.report.blocks import Answer, Table
from tbabm.results.report.shown import Shown
from tbabm.results.traces.care import OUTCOMES
from tbabm.results.traces.episodes import route
from tbabm.results.traces.real_names import note_if
from tbabm.results.traces.story import Story


@dataclass(frozen=True, repr=False)
class Trace(Shown):
    """One person's story under one or two scenarios, as returned by `Result.trace`.

    Print it to read it, or use `events` and `to_dict()` for the data:

        trace = result.trace(result.find()["person"][0])
        trace.events["event"].tolist()
    """

    _stories: list[Story]
    #: The rows of the event log in which this person is the `person` or the `source`.
    events: pd.DataFrame
    #: Whether the providers' names are those of real ones.
    _named: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the story as a dictionary that can be written as JSON. It takes no arguments.

        The keys are `person` and `stories`, which has an entry for each scenario. A story has
        `person`, `scenario`, `who` (sex and age), `fell_sick` and `steps`. Each step has `time`,
        `date`, `days`, `event`, `text` and `other` (the other person involved, or None). With a
        roster, `note` says that the events are simulated.

            [step["text"] for step in trace.to_dict()["stories"][0]["steps"]]
        """
        return {
            "person": self._stories[0].person,
            "stories": list(map(dataclasses.asdict, self._stories)),
        } | note_if(self._named)

    def _answer(self) -> Answer:
        # Steps at the same time share a row, so that the scenarios line up.
        times = sorted({step.time for story in self._stories for step in story.steps})
        rows = []
        for time in times:
            sides = [[s for s in story.steps if s.time == time] for story in self._stories]
            for pair in zip_longest(*sides):
                cells = [
                    cell
                    for step in pair
                    for cell in ((f"{step.days:,.0f}", step.text) if step else ("", ""))
                ]
                rows.append([next(filter(None, pair)).date, *cells])
        header = ["Date", *(cell for story in self._stories for cell in ("Day", story.scenario))]
        caption = (
            "Days count from the start of the illness. What follows a diagnosis, such as the start "
            "of treatment, is simulated on the same day."
        )
        table = Table(header, rows, caption, len(header))
        heading, *others = (story.heading for story in self._stories)
        return Answer(heading, [*others, *note_if(self._named).values()], [table])


def _match_cells(row: Any) -> list[str]:
    onset = "" if pd.isna(row.onset) else f"{row.onset:.1f}"
    delay = "" if pd.isna(row.delay_days) else f"{row.delay_days:,.0f}"
    if delay and pd.isna(row.diagnosis):
        delay += "+"
    return [
        str(row.person),
        "before" if row.prevalent else onset,
        row.strain,
        route(row),
        OUTCOMES[row.outcome],
        "" if pd.isna(row.visits) else f"{row.visits:.0f}",
        delay,
        str(row.infected),
    ]


def matches_table(found: pd.DataFrame, limit: int) -> Table:
    """Return a table of the first `limit` episodes that a search has found."""
    rows = [_match_cells(row) for row in found.head(limit).itertuples()]
    header = ["Person", "Fell ill", "TB", "Providers", "Outcome", "Visits", "Delay", "Infected"]
    caption = (
        f"{len(rows):,} of {len(found):,} matching episodes. The delay is in days to diagnosis, with + "
        "if there was none. See one with --person ID."
    )
    return Table(header, rows, caption, words=5)

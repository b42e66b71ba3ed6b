"""Every analysis of one log."""

from functools import cached_property

import pandas as pd

from tbabm.results.store import Log
from tbabm.results.traces import care, spread
from tbabm.results.traces.episodes import episodes


class Overview:
    """`sectors` says whether each provider type is public or private."""

    def __init__(self, log: Log, sectors: dict[str, str]) -> None:
        self.log, self._sectors = log, sectors

    @cached_property
    def _parts(self) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        events = self.log.of_episodes()
        counted = {
            "resistance": spread.resistance(events),
            "notifications": care.notifications(events, self._sectors),
        }
        return episodes(events), counted

    @property
    def episodes(self) -> pd.DataFrame:
        return self._parts[0]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Counts are of simulated people."""
        found = {
            f.__name__: f(self.episodes)
            for f in (care.cascade, care.flows, care.sequences, care.delays)
        }
        return (
            found
            | {"transmission": spread.transmission(self.log.infections(["detail", "layer"]))}
            | self._parts[1]
        )

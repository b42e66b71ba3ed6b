"""The latent and the recovered, who cost nothing until the day they fall sick."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, cast

import simpy


class Onset(NamedTuple):
    date: float
    row: int
    key: int
    strain: str
    cause: str


class Dormancy:
    """Keeps each person's next onset, if it falls within the run. A new infection replaces it."""

    def __init__(self, env: simpy.Environment, fall_sick: Callable[[Onset], None]) -> None:
        self._env, self._fall_sick = env, fall_sick
        self.pending: dict[int, Onset] = {}

    def expect(self, onset: Onset) -> None:
        self.pending[onset.row] = onset
        due = simpy.Timeout(self._env, onset.date - self._env.now, onset)
        due.callbacks.append(self._arrive)

    def expect_all(self, onsets: list[Onset]) -> None:
        """Many onsets, fed to the clock one at a time to keep its queue short."""
        self.pending |= {onset.row: onset for onset in onsets}
        self._env.process(self._feed(sorted(onsets)))

    def _feed(self, onsets: list[Onset]) -> Generator[simpy.Event, Any, None]:
        for onset in onsets:
            if self.pending.get(onset.row) is onset:
                due = simpy.Timeout(self._env, onset.date - self._env.now, onset)
                yield due
                self._arrive(due)

    def _arrive(self, due: simpy.Event) -> None:
        onset = cast(Onset, due.value)
        if self.pending.get(onset.row) is onset:
            del self.pending[onset.row]
            self._fall_sick(onset)

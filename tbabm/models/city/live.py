"""A city's run that can be stopped on any date, looked at and acted on."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from tbabm.engines.agents.case import Case
from tbabm.engines.agents.infection import RECORD
from tbabm.models.city.setting import City
from tbabm.models.city.simulation import CityModel
from tbabm.results.events import EventLog


class _HeardLog(EventLog):
    """Carries on from another log, and tells a listener of each event."""

    def __init__(self, log: EventLog, listener: Callable[..., object]) -> None:
        vars(self).update(vars(log))
        self._listener = listener

    def add(
        self, time: float, person: int, episode: int, event: str, strain: str, detail: str = "",
        provider_type: str = "", provider: int = -1, engaged: int = 0, source: int = -1,
        layer: str = "",
    ) -> None:  # fmt: skip
        record = time, person, episode, event, strain, detail, provider_type, provider, engaged
        super().add(*record, source, layer)
        self._listener(*record, source, layer)


class LiveCity(CityModel):
    """It gives the same events as `CityModel.simulate`, but counts no yearly measures."""

    def __init__(
        self,
        p: City,
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        starting_state: Mapping[str, float],
    ) -> None:
        #: Each is called with a patient whose episode has ended, and its outcome.
        self.on_release: list[Callable[[Case, str], object]] = []
        super().__init__(p, size, years, seed, starting_state)
        self.watch_patients()
        #: The events of each finished year, and the infections of the year under way.
        self.finished_years: list[pa.Table] = []
        self._infections = np.zeros(0, RECORD)

    def release(self, case: Case, outcome: str) -> None:
        super().release(case, outcome)
        for callback in self.on_release:
            callback(case, outcome)

    @property
    def _year(self) -> int:
        return int(self.start) + len(self.finished_years)

    def advance(self, date: float) -> None:
        """Run to `date`, and through all that happens on it."""
        while (turn := self._year + 1) <= date:
            self.run_until(turn)
            if turn == self.end:
                self.record_all("censored", self.end)
            self.finished_years.append(self._events_before(turn, self.log))
            self.log.clear()
            self.marks.clear()
            self._infections = self._infections[:0]
        if date < self.end:
            self.run_until(date)
        else:  # A user's processes still wake on the last date, but the log is closed.
            self.log = EventLog()
        while self.env.peek() <= date:
            self.env.step()

    def _events_before(self, date: float, log: EventLog) -> pa.Table:
        """The present year's events as a table. This adds to `log`."""
        self._infections = np.concatenate([self._infections, self.transmission.take_infections()])
        log.sort()
        self.complete_log(log, (self._year, date), self._infections)
        return self.table_of(log)

    def this_year(self) -> list[pa.Table]:
        """The events of the year under way, if there is one, up to the clock's date."""
        if self._year == self.end:
            return []
        until = min(math.nextafter(self.env.now, math.inf), self._year + 1)
        return [self._events_before(until, self.log.copy())]

    def log_for(self, listener: Callable[..., object]) -> None:
        """From now on, also call `listener` with all the arguments of each `EventLog.add`."""
        self.log = _HeardLog(self.log, listener)

"""SimPy's environment, with events that are given by their date and not by their delay."""

from heapq import heappush
from operator import attrgetter
from typing import Any

import simpy
from simpy.events import NORMAL


class _Alarm(simpy.Event):
    """A `simpy.Timeout` that costs one call and not two."""

    _ok = True

    def __init__(self, env: "Environment", date: float, value: Any) -> None:
        self.env, self.callbacks, self._value = env, [], value
        heappush(env._queue, (date, NORMAL, next(env._eid), self))


class Environment(simpy.Environment):
    now: float = property(attrgetter("_now"))  # type: ignore[assignment]

    def alarm(self, date: float, value: Any = None) -> simpy.Event:
        """An event on `date`, which must not be past."""
        return _Alarm(self, date, value)

    def skip_to(self, date: float) -> None:
        """Move on to a date that lies before the next event."""
        self._now = date

"""SimPy's environment, with events given by their date, and processes that start at once."""

from collections.abc import Generator
from functools import cache
from heapq import heappush
from operator import attrgetter
from typing import Any

import simpy
from simpy.events import NORMAL, EventPriority

from tbabm.errors import InputError


class _Alarm(simpy.Event):
    """A `simpy.Timeout` that costs one call and not two."""

    _ok = True

    def __init__(self, env: "Environment", date: float, value: Any) -> None:
        self.env, self.callbacks, self._value = env, [], value
        heappush(env._queue, (date, NORMAL, next(env._eid), self))


class _Parked(simpy.Event):
    def __init__(self, date: float) -> None:
        self.date, self.callbacks, self._ok, self._value = date, [], True, True


class _Past(simpy.Event):
    def __init__(self, value: Any) -> None:
        self.callbacks, self._ok, self._value = None, True, value  # type: ignore[assignment]


#: An event that is over, with the value True. A process that waits for it carries straight on.
PAST, _BEGINNING = _Past(True), _Past(None)


class Process(simpy.Process):
    """A process that nothing waits for. Neither its start nor its end goes through the queue."""

    def __init__(self, env: "Environment", generator: Generator[simpy.Event, Any, None]) -> None:
        self.env, self.callbacks, self._generator = env, [], generator

    def start(self) -> None:
        """Run it up to its first wait."""
        self._resume(_BEGINNING)


@cache
def _check_simpy() -> None:
    """Refuse a SimPy whose private fields are not as this file reads and writes them."""
    env = simpy.Environment(1.0)
    timeout = env.timeout(2.0, "value")
    as_expected = {
        "_now": getattr(env, "_now", None) == 1.0,
        "_queue": getattr(env, "_queue", None) == [(3.0, NORMAL, 0, timeout)],
        "_eid": next(getattr(env, "_eid", iter(())), None) == 1,
        "_ok": getattr(timeout, "_ok", None) is True,
        "_value": getattr(timeout, "_value", None) == "value",
        "_generator": hasattr(simpy.Environment().process(n for n in [timeout]), "_generator"),
        "_resume": hasattr(simpy.Process, "_resume"),
    }
    if changed := [name for name, found in as_expected.items() if not found]:
        raise InputError(
            f"The installed SimPy has dropped or changed {', '.join(changed)}, which the agents' "
            'clock uses. Run: pip install "simpy>=4.1,<4.2"'
        )


class Environment(simpy.Environment):
    now: float = property(attrgetter("_now"))  # type: ignore[assignment]

    def __init__(self, initial_time: float = 0) -> None:
        _check_simpy()
        super().__init__(initial_time)
        self._parked: list[_Parked] = []

    def alarm(self, date: float, value: Any = None) -> simpy.Event:
        """An event on `date`, which must not be past."""
        return _Alarm(self, date, value)

    def park(self, date: float) -> simpy.Event:
        """An event, with the value True, that stays out of the queue until `wake` passes `date`."""
        self._parked.append(event := _Parked(date))
        return event

    def wake(self, before: float) -> None:
        """Fire the parked events of earlier dates at once, and leave the clock where it is."""
        parked, self._parked = self._parked, []
        for event in parked:
            if event.date < before:
                event.callbacks.pop()(event)
            else:
                self._parked.append(event)

    def start(self, generator: Generator[simpy.Event, Any, None]) -> None:
        """As `process`, but it runs up to its first wait before this returns."""
        Process(self, generator).start()

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0
    ) -> None:
        if type(event) is not Process or not event._ok:  # a failure must still stop the run
            super().schedule(event, priority, delay)

    def skip_to(self, date: float) -> None:
        """Move on to a date that lies before the next event."""
        self._now = date

"""SimPy's environment, with events given by their date, and processes that start at once.

Only SimPy's public interface is used.
"""

from collections.abc import Generator
from typing import Any, cast

import simpy
from simpy.events import NORMAL, EventPriority, Initialize


def _processed_event() -> simpy.Event:
    env = simpy.Environment()
    event = env.timeout(0, True)
    env.run()
    return event


#: An event that has already happened, with the value True. A process that yields it does not pause.
PAST = _processed_event()


def _raise_unless_handled(process: simpy.Event) -> None:
    """Raise a failed process's own exception. SimPy would raise a copy, which loses its attributes."""
    if not process.defused:
        raise cast(BaseException, process.value)


class Process(simpy.Process):
    """A process that nothing waits for, so that neither its start nor its end is queued."""

    def start(self) -> None:
        """Run the process up to its first wait."""
        first = self.target
        first.callbacks.pop()(first)


class Environment(simpy.Environment):
    """The clock of one run, in decimal years."""

    def __init__(self, initial_time: float = 0) -> None:
        super().__init__(initial_time)
        self._parked: list[tuple[float, simpy.Event]] = []

    def alarm(self, date: float, value: Any = None) -> simpy.Event:
        """An event on `date`, which must not be in the past."""
        # The difference of two floats within a factor of 2 is exact, so it fires exactly on `date`.
        return simpy.Timeout(self, date - self.now, value)

    def advance_to(self, date: float) -> None:
        """Move the clock to a date that is before the next event."""
        self.alarm(date)
        self.step()

    def park(self, date: float) -> simpy.Event:
        """Like `alarm(date, True)`, but the event is kept out of the queue, until `wake` fires it."""
        event = simpy.Event(self)
        self._parked.append((date, event))
        return event

    def wake(self, before: float) -> None:
        """Fire the parked events with earlier dates at once, without moving the clock."""
        parked, self._parked = self._parked, []
        for date, event in parked:
            if date >= before:
                self._parked.append((date, event))
            elif event.callbacks:  # an interrupted process no longer waits for its event
                event.callbacks.pop()(PAST)

    def unpark(self) -> None:
        """Put every parked event in the queue, so that it fires when the clock reaches its date."""
        for date, event in self._parked:
            self.alarm(date, True).callbacks = event.callbacks
        self._parked.clear()

    def start(self, generator: Generator[simpy.Event, Any, None]) -> None:
        """Like `process`, but the generator runs up to its first wait before this returns."""
        Process(self, generator).start()

    def schedule(
        self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0
    ) -> None:
        """Queue an event, unless it is the start or the normal end of our kind of `Process`."""
        kind = type(event)
        if kind is Process and event.ok:  # a failure is queued, so that it stops the run
            return
        if kind is Initialize and type(event.callbacks[0].__self__) is Process:  # type: ignore[attr-defined]
            return
        if kind is simpy.Process and not event.ok:
            event.callbacks.append(_raise_unless_handled)
        super().schedule(event, priority, delay)

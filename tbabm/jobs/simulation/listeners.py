"""Calling a user's functions with patients' events."""

from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import pandas as pd

from tbabm.errors import InputError, suggest
from tbabm.models.city.live import LiveCity
from tbabm.models.city.words import WORDING
from tbabm.results.events import SCHEMA

Listener = Callable[[pd.Series], object]

#: Events that are added to the log afterwards, in bulk.
_IN_BULK = {
    "infection": "infections are made by compiled code",
    **dict.fromkeys(("provider_joined", "provider_left"), "providers' dates are drawn in advance"),
}
_EVENTS = sorted(
    {name.partition("/")[0] for name in WORDING.events}
    - {*WORDING.source_events.values(), *_IN_BULK}
)
_COLUMNS = pd.Index(SCHEMA.names)


class Listeners:
    """An event is logged in the middle of a patient's step. Its functions are called just after
    that step, on the same date, when the patient can be looked at and acted on.
    """

    def __init__(self, city: LiveCity, scenario: str) -> None:
        self._city, self._scenario = city, scenario
        self._functions: dict[str, list[Listener]] = {}
        self._due: deque[tuple[Listener, pd.Series]] = deque()

    def add(self, event: str, function: Listener) -> None:
        if not isinstance(event, str) or event not in (*_EVENTS, *_IN_BULK):
            raise InputError(f"There is no event {event!r}. {suggest(str(event), _EVENTS)}")
        if event in _IN_BULK:
            raise InputError(
                f"on() cannot take '{event}', as {_IN_BULK[event]}. Read them from `events`."
            )
        if not callable(function):
            raise InputError(f"on() needs a function that takes the event's row, not {function!r}.")
        if not self._functions:
            self._city.log_for(self._hear)
        self._functions.setdefault(event, []).append(function)

    def replay(self, function: Listener, rows: pd.DataFrame) -> None:
        """Have the function called with rows that were logged before it could be given."""
        self._due += ((function, row) for _, row in rows.iterrows())

    def _hear(self, *record: Any) -> None:
        """`record` holds the arguments of `EventLog.add`."""
        time, person, episode, event, strain, detail = record[:6]
        provider_type, provider, engaged, source, layer = record[6:]
        if event not in self._functions:
            return
        people, persons = self._city.population, np.array([person])
        (born,), (male,) = people.births_and_sexes(persons)
        group = people.group_names[people.groups_of(persons)[0]] if people.group_names else ""
        words = {"event": event, "strain": strain, "detail": detail, "layer": layer, "group": group}
        words |= {"provider_type": provider_type, "scenario": self._scenario}
        cells: dict[str, Any] = {name: word or np.nan for name, word in words.items()} | {
            "time": time, "person": person, "replicate": 0, "point": 0, "engaged": engaged > 0,
            "episode": episode or pd.NA, "provider": provider if provider >= 0 else pd.NA,
            "source": source if source >= 0 else pd.NA, "age": float(np.float32(time - born)),
            "sex": "male" if male else "female",
        }  # fmt: skip
        if not self._due:
            self._city.env.alarm(time).callbacks.append(lambda _: self.call())
        values = [cells[name] for name in _COLUMNS]
        self._due += ((f, pd.Series(values, _COLUMNS, object)) for f in self._functions[event])

    def call(self) -> None:
        """Call the functions that are due. If one raises an exception, the rest stay due."""
        while self._due:
            function, row = self._due.popleft()
            if isinstance(made := function(row), Generator):
                self._city.env.process(made)

"""The years before a scenario starts, lived once for all the runs of a replicate.

Arrays are copied. A patient's process cannot be, so those who are ill at the time have their stories
told again, with nobody to infect. Their luck is keyed, so they come to the same place; and the wait
that they are in is then drawn under the new scenario.
"""

from collections import deque
from copy import copy
from typing import Any

import pyarrow as pa

from tbabm.engines.agents.epidemic import EpidemicModel, Sink
from tbabm.engines.agents.infection import REACHED, Onset
from tbabm.engines.agents.shared import Shared
from tbabm.numerics.curve import Curve
from tbabm.numerics.polyline import SLOPE, TIME

#: Telling the stories again costs about as much as two years.
_LEAST_YEARS = 3
#: With more people or episodes than this, keeping them would upset the estimate of memory.
_MOST_LIVES, _MOST_EPISODES = 2_000_000, 30_000


def _before(curve: Curve, year: int) -> float | bytes:
    knots = curve.knots[curve.knots[:, TIME] < year]
    return knots.tobytes() if knots[:, SLOPE].any() else curve.first


def _ahead(model: EpidemicModel) -> list[bytes]:
    """All that sets the dates that are already in transmission's queue."""
    return [
        model.transmission.state.knots.tobytes(),
        *(c.knots.tobytes() for c in model.drawn_ahead()),
    ]


def _has_room(model: EpidemicModel) -> bool:
    return sum(model.episodes.values()) < _MOST_EPISODES


class Past:
    """A model as it stands at the start of a year."""

    def __init__(self, model: EpidemicModel, causes: Any, events: list[pa.Table]) -> None:
        self.year, self.events = int(model.env.now), events
        self._causes = causes, model.population, _ahead(model)
        self._curves = {_before(curve, self.year) for curve in model.tabulated}
        self._people = [array.copy() for array in model.population.changing()]
        self._departed = dict(model.population.departed)
        self._transmission = model.transmission.saved()
        self._remembered = {name: copy(getattr(model, name)) for name in model.REMEMBERED}
        # Those who were ill as the run began are in every new model already.
        onsets = model.onsets or {}
        self._onsets = [onsets[c.number] for c in model.cases.values() if c.number in onsets]

    def leads_to(self, model: EpidemicModel, causes: Any) -> bool:
        """Whether the model would have lived these years the same, to the last bit."""
        curves = {_before(curve, self.year) for curve in model.tabulated}
        # A scenario has curves of its own, such as engaged providers', that are not yet in use.
        alike = curves <= self._curves or curves >= self._curves
        return alike and self._causes == (causes, model.population, _ahead(model))

    def _remind(self, model: EpidemicModel) -> None:
        for name, value in self._remembered.items():
            setattr(model, name, copy(value))

    def restore(self, model: EpidemicModel) -> None:
        """`model` must be new."""
        coming = deque(self._onsets)

        def next_onset(until: float) -> Onset:
            if not coming or coming[0][1] >= until:
                return REACHED, until, 0, 0, 0, 0.0, 0, 0
            model.episodes[coming[0][2]] -= 1  # it is about to be counted again
            return coming.popleft()

        self._remind(model)
        vars(model.transmission)["next_onset"] = next_onset
        model.run_until(self.year)
        del vars(model.transmission)["next_onset"]

        self._remind(model)
        model.forget()
        model.transmission.restore(self._transmission)
        model.population.departed = dict(self._departed)
        for array, saved in zip(model.population.changing(), self._people, strict=True):
            array[:] = saved


def share_past(
    model: EpidemicModel,
    shared: Shared,
    causes: Any,
    departs: float,
    sink: Sink | None,
    first_year: int,
) -> None:
    """Take a new model as far as another has been, and leave its own years for the next.

    It is the baseline until it `departs`. `causes` is all else that it was made from.
    """
    if not model.independent or len(model.population.born) > _MOST_LIVES:
        return
    past, events, causes = shared.past, [], (causes, sink is None)
    model.onsets = {}
    if past and past.year <= departs and past.leads_to(model, causes):
        past.restore(model)
        events = list(past.events)
    if shared.wanted and model.env.now + _LEAST_YEARS <= departs < model.end and _has_room(model):
        shared.past = past = None  # so that memory never holds two
        while model.env.now < int(departs) and _has_room(model):
            model.live(int(model.env.now) + 1, events.append if sink else None, first_year)
        shared.past = Past(model, causes, events)
    model.onsets = None
    if sink:
        for table in events:
            sink(table)

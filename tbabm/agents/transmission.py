"""Infectious contacts, as a Poisson process for each patient."""

from collections.abc import Callable
from math import log
from typing import Any

import simpy

from tbabm.agents.case import Case
from tbabm.agents.contacts import ContactLayers
from tbabm.curve import Curve
from tbabm.streams import CONTACT, luck

Luck = tuple[float, ...]
#: Called with the source, the row that they met, the layer, and four uniform numbers.
Expose = Callable[[Case, int, int, Luck], None]


class Transmission:
    """Contacts are proposed at the highest rate that anyone has, and thinned to the patient's.

    So they fall on the same dates, and on the same people, whatever care the patient gets. A
    scenario that shortens an illness only removes contacts.
    """

    def __init__(
        self,
        env: simpy.Environment,
        end: float,
        layers: ContactLayers,
        shares: tuple[Curve, Curve],
        ceiling: Curve,
        expose: Expose,
    ) -> None:
        self._env, self._end, self._ceiling = env, end, ceiling
        self._meet, (self._home, self._near), self._expose = layers.meet, shares, expose

    def queue_contact(self, case: Case) -> None:
        now = self._env.now
        case.contacts_made += 1
        case.contact_queued = True
        draws = luck(case.key, CONTACT, case.contacts_made)
        if (date := self._ceiling.wait(now, -log(draws[0]))) < self._end:
            simpy.Timeout(self._env, date - now, (case, draws)).callbacks.append(self._contact)

    def _contact(self, event: Any) -> None:
        case, draws = event.value
        if case.infectiousness is None:
            case.contact_queued = False
            return
        now = self._env.now
        if draws[1] * self._ceiling.at(now) < case.infectiousness.at(now):
            home, near = self._home.at(now), self._near.at(now)
            row, layer = self._meet(case.row, now, case.key, case.contacts_made, home, near)
            self._expose(case, row, layer, draws[2:])
        self.queue_contact(case)

"""Providers as Mesa agents, and a patient's choice among them."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable

import mesa
import numpy as np
import simpy

from tbabm.engines.agents.clock import ClockedModel
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.models.city.interventions.engagement import Engagement, offers
from tbabm.models.city.providers.capacity import Slots, slots_for
from tbabm.models.city.providers.choice import choice_shares
from tbabm.models.city.providers.practice import Practice
from tbabm.models.city.providers.workforce import Numbers, providers_of
from tbabm.models.city.setting import City
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.curve import Choice, Curve, Floats
from tbabm.numerics.formula import Quantity, value_at
from tbabm.numerics.streams import ENGAGEMENT, luck
from tbabm.results.events import EventLog

Tabulate = Callable[[Quantity], Curve]
Covers = Callable[[int, float, float], bool]


class ProviderType:
    """What the providers of one type share."""

    def __init__(self, name: str, timeline: City, curve: Tabulate) -> None:
        providers = providers_of(timeline.setting)
        self.name, self.first = name, providers.spans[name].start
        self.caseloads = np.cumsum(providers.shares[providers.of(name)])[:-1].data
        self.practices: list[Practice[Curve]] = [p.map(curve) for p, _ in offers(timeline, name)]
        self.next = Choice([curve(share) for share in choice_shares(timeline, name).values()])
        #: For each engagement: whether it covers a visit, given the provider, the date and a draw.
        self.engagements: list[Covers] = []
        #: The testing slots that patients queue for, if they are limited.
        self.testing: simpy.Resource | None = None


class Provider(mesa.Agent):
    """A clinic, a doctor or a chemist."""

    def __init__(self, model: mesa.Model, kind: ProviderType, number: int) -> None:
        super().__init__(model)
        self.kind, self.number = kind, number

    def engagement(self, now: float, key: int, visit: int) -> int:
        """Which engagements cover this visit, as an index into the type's practices."""
        if not self.kind.engagements:
            return 0
        found, draws = 0, luck(key, ENGAGEMENT, visit)
        for i, covers in enumerate(self.kind.engagements):
            if covers(self.number, now, draws[i]):
                found |= 1 << i
        return found


def _by_visit(p: City, item: Engagement, curve: Tabulate) -> Covers:
    eligible = np.zeros(len(providers_of(p.setting).shares), bool)
    eligible[item.eligible(p.setting)] = True
    share, within = curve(item.reach(p, eligible / max(eligible.sum(), 1))[1]), eligible.data
    return lambda number, now, draw: bool(within[number]) and draw < share.at(now)


def _by_provider(numbers: Numbers, dates: Floats) -> Covers:
    own = dict(zip(numbers.tolist(), dates.tolist(), strict=True))
    return lambda number, now, draw: bisect_left(own.get(number, ()), now) % 2 == 1


class HealthSystem:
    """All the providers of a city. Each becomes an agent when a patient first comes."""

    def __init__(
        self, model: ClockedModel, timeline: City, curve: Tabulate, seed: tuple[int, int]
    ) -> None:
        self._model, self._timeline = model, timeline
        table = timeline.setting.providers
        self.types = {name: ProviderType(name, timeline, curve) for name in table}
        self.providers: dict[int, Provider] = {}
        self._listed = list(self.types.values())
        self._first = Choice([curve(share) for share in choice_shares(timeline, None).values()])
        #: Who gives second-line treatment, and diagnoses those found by outreach.
        self.public = self.types.get(public_standard(table) or "")
        #: For each engagement that names providers: who they are, and when they join and leave.
        self._rolls: list[tuple[Numbers, Floats]] = []
        for n, item in enumerate(timeline.interventions(Engagement)):
            if item.coverage is None:
                self._rolls.append(item.dates(timeline, model.end, seed, n))
                covers = _by_provider(*self._rolls[-1])
            else:
                covers = _by_visit(timeline, item, curve)
            for name in item.kinds(timeline.setting):
                self.types[name].engagements.append(covers)

    def log_turnover(self, log: EventLog, since: float, until: float) -> None:
        """Add who joined and left. At the run's start, those who are engaged already join."""
        firsts = [kind.first for kind in self._listed]
        for numbers, dates in self._rolls:
            rows, turns = np.nonzero((since <= dates) & (dates < until))
            times = dates[rows, turns]
            if since == self._model.start:
                already = np.flatnonzero((dates < since).sum(axis=1) % 2)
                rows, turns = np.append(already, rows), np.append(0 * already, turns)
                times = np.append(np.full(len(already), since), times)
            kinds = np.searchsorted(firsts, numbers[rows], side="right") - 1
            events = ("provider_joined", "provider_left"), turns % 2
            log.merge(
                times,
                {"provider": numbers[rows], "engaged": 1 - turns % 2},
                event=events,
                provider_type=(self.types, kinds),
            )

    def limit_testing(
        self, env: simpy.Environment, people: Callable[[Floats], Floats], end: float
    ) -> None:
        """Give each type with a capacity its slots. `people` gives the population at dates."""
        for key in self._timeline.setting.capacities:
            days = np.arange(env.now, end, 1 / DAYS_PER_YEAR)
            dates = np.union1d(days, [t for t in self._timeline.moments() if env.now < t < end])
            counts = slots_for(value_at(self._timeline(key), dates), people(dates))
            self.types[key.split(".")[1]].testing = Slots(env, dates, counts)

    def one_of(self, kind: ProviderType, draw: float) -> Provider:
        """A provider of this type, in proportion to their caseload."""
        number = kind.first + bisect_right(kind.caseloads, draw)
        if (provider := self.providers.get(number)) is None:
            provider = self.providers[number] = Provider(self._model, kind, number)
        return provider

    def choose(self, last: Provider | None, now: float, of_type: float, within: float) -> Provider:
        kind = self._listed[(last.kind.next if last else self._first).pick(now, of_type)]
        return self.one_of(kind, within)

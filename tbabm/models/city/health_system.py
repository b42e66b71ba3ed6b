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
from tbabm.numerics.streams import ENGAGEMENT, uniforms
from tbabm.results.events import EventLog

Tabulate = Callable[[Quantity], Curve]
#: Whether an engagement covers a visit, given the provider's number, the date and a uniform draw.
Covers = Callable[[int, float, float], bool]
_GUIDE_STEPS = 2048


class ProviderType:
    """What the providers of one type share."""

    def __init__(self, name: str, timeline: City, curve: Tabulate) -> None:
        providers = providers_of(timeline.setting)
        self.name, self.first = name, providers.spans[name].start
        bounds = np.cumsum(providers.shares[providers.of(name)])[:-1]
        #: The cumulative share of this type's visits, by provider.
        self.cumulative_shares = bounds.data
        #: A guide table, which narrows the search: the provider at each of so many equal steps.
        self.guide = np.searchsorted(
            bounds, np.arange(_GUIDE_STEPS + 1) / _GUIDE_STEPS, side="right"
        ).tolist()
        self.practices: list[Practice[Curve]] = [p.map(curve) for p, _ in offers(timeline, name)]
        #: The type that a patient visits after this one.
        self.next = Choice([curve(share) for share in choice_shares(timeline, name).values()])
        #: One test for each engagement of this type. There are at most six, one for each of `uniforms`.
        self.engagements: list[Covers] = []
        #: The testing slots that patients queue for, if they are limited.
        self.testing: simpy.Resource | None = None


class Provider(mesa.Agent):
    """A clinic, a doctor or a chemist."""

    __slots__ = ("kind", "number")

    def __init__(self, model: mesa.Model, kind: ProviderType, number: int) -> None:
        super().__init__(model)
        self.kind, self.number = kind, number

    def engagement(self, now: float, key: int, visit: int) -> int:
        """Which engagements cover this visit. Bit i is engagement i, as in the type's `practices`."""
        if not self.kind.engagements:
            return 0
        found, draws = 0, uniforms(key, ENGAGEMENT, visit)
        for i, covers in enumerate(self.kind.engagements):
            if covers(self.number, now, draws[i]):
                found |= 1 << i
        return found


def _by_visit(p: City, item: Engagement, curve: Tabulate) -> Covers:
    """The test for an engagement that covers a share of visits, and not particular providers."""
    eligible = np.zeros(len(providers_of(p.setting).shares), bool)
    eligible[item.eligible(p.setting)] = True
    reached = item.reach(p, eligible / max(eligible.sum(), 1))[1]
    share, within = curve(item.fidelity * reached), eligible.data
    return lambda number, now, draw: bool(within[number]) and draw < share.at(now)


class _Membership:
    """The providers in one engagement. Each has a row of dates: joins, leaves, joins again and so on."""

    def __init__(self, numbers: Numbers, dates: Floats, item: Engagement) -> None:
        self.numbers, self.dates, self.end, self._fidelity = numbers, dates, item.end, item.fidelity
        self._dates_of = dict(zip(numbers.tolist(), dates.tolist(), strict=True))

    def covers(self, number: int, now: float, draw: float) -> bool:
        """A provider is engaged if an odd number of their dates have passed."""
        return draw < self._fidelity and bisect_left(self._dates_of.get(number, ()), now) % 2 == 1

    def has(self, numbers: Numbers, times: Floats) -> Numbers:
        """1 for each of these providers who is engaged just after their time."""
        pairs = zip(numbers.tolist(), times.tolist(), strict=True)
        return np.array(
            [bisect_right(self._dates_of.get(n, ()), t) % 2 for n, t in pairs], np.int64
        )


class HealthSystem:
    """All the providers of a city. Each becomes an agent when a patient first comes."""

    def __init__(
        self, model: ClockedModel, timeline: City, curve: Tabulate, seed: tuple[int, int]
    ) -> None:
        self._model, self._timeline = model, timeline
        table = timeline.setting.providers
        self.types = {name: ProviderType(name, timeline, curve) for name in table}
        #: Each provider by number, or None until their first patient comes.
        self.providers: list[Provider | None] = [None] * len(providers_of(timeline.setting).shares)
        self._type_list = list(self.types.values())
        self._first = Choice([curve(share) for share in choice_shares(timeline, None).values()])
        #: The type that gives second-line treatment, and diagnoses those whom outreach finds.
        self.public = self.types.get(public_standard(table) or "")
        self._memberships: list[_Membership] = []
        for n, item in enumerate(timeline.interventions(Engagement)):
            if item.coverage is None:
                self._memberships.append(
                    _Membership(*item.dates(timeline, model.end, seed, n), item)
                )
                covers: Covers = self._memberships[-1].covers
            else:
                covers = _by_visit(timeline, item, curve)
            for name in item.kinds(timeline.setting):
                self.types[name].engagements.append(covers)

    def is_engaged(self, number: int, now: float) -> bool:
        """Whether an engagement of particular providers has this one, just after `now`."""
        asked = np.array([number]), np.array([now])
        return any(membership.has(*asked)[0] for membership in self._memberships)

    def log_turnover(self, log: EventLog, since: float, until: float) -> None:
        """Log who joined or left between two dates. Those engaged before the run join at its start."""
        firsts = [kind.first for kind in self._type_list]
        for membership in self._memberships:
            rows, turns = np.nonzero((since <= membership.dates) & (membership.dates < until))
            times, left = membership.dates[rows, turns], turns % 2
            # Indices into the words of `detail` below.
            details = np.where(left, 3 + (times == membership.end), 1 + (turns > 0))
            if since == self._model.start:
                already = np.flatnonzero((membership.dates < since).sum(axis=1) % 2)
                rows, times = np.append(already, rows), np.append(0 * already + since, times)
                left, details = np.append(0 * already, left), np.append(0 * already, details)
            numbers, engaged = membership.numbers[rows], 1 - left
            if len(self._memberships) > 1:
                for other in self._memberships:
                    engaged |= other.has(numbers, times)
            log.merge(
                times,
                {"provider": numbers, "engaged": engaged},
                event=(("provider_joined", "provider_left"), left),
                detail=(("already", "first", "again", "attrition", "end"), details),
                provider_type=(self.types, np.searchsorted(firsts, numbers, side="right") - 1),
            )

    def limit_testing(self, people: Callable[[Floats], Floats], end: float) -> None:
        """Give each type with a capacity its slots. `people` gives the population at dates."""
        env = self._model.env
        for key in self._timeline.setting.capacities:
            self._model.watch_patients()  # patients in a queue affect each other
            days = np.arange(env.now, end, 1 / DAYS_PER_YEAR)
            dates = np.union1d(days, [t for t in self._timeline.moments() if env.now < t < end])
            counts = slots_for(value_at(self._timeline(key), dates), people(dates))
            self.types[key.split(".")[1]].testing = Slots(env, dates, counts)

    def one_of(self, kind: ProviderType, draw: float) -> Provider:
        """Choose a provider of this type, with probability in proportion to their caseload."""
        step = int(draw * _GUIDE_STEPS)
        number = kind.first + bisect_right(
            kind.cumulative_shares, draw, kind.guide[step], kind.guide[step + 1]
        )
        provider = self.providers[number]
        if provider is None:
            provider = self.providers[number] = Provider(self._model, kind, number)
        return provider

    def choose(self, last: Provider | None, now: float, of_type: float, within: float) -> Provider:
        """The provider to visit after `last`. One draw chooses the type, and one a provider within it."""
        kind = self._type_list[(last.kind.next if last else self._first).pick(now, of_type)]
        return self.one_of(kind, within)

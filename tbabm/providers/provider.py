"""Providers as Mesa agents, and a patient's choice among them."""

from collections.abc import Callable

import mesa

from tbabm.curve import Choice, Curve
from tbabm.formula import Quantity
from tbabm.providers.practice import Practice, coverages, practices
from tbabm.providers.seeking import choice_shares
from tbabm.providers.timeline import Timeline
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.providers import public_standard
from tbabm.streams import ENGAGEMENT, luck

Tabulate = Callable[[Quantity], Curve]


class ProviderType:
    """What the providers of one type share."""

    def __init__(self, name: str, timeline: Timeline[PathwaySetting], curve: Tabulate) -> None:
        self.name = name
        self.practices: list[Practice[Curve]] = [p.map(curve) for p in practices(timeline, name)]
        self.coverages = [curve(coverage) for coverage in coverages(timeline, name)]
        self.next = Choice([curve(share) for share in choice_shares(timeline, name).values()])


class Provider(mesa.Agent):
    """A clinic, a doctor or a chemist."""

    def __init__(self, model: mesa.Model, kind: ProviderType, number: int) -> None:
        super().__init__(model)
        self.kind, self.number = kind, number

    def engagement(self, now: float, key: int, visit: int) -> int:
        """Which engagements cover this visit, as an index into the type's practices."""
        if not self.kind.coverages:
            return 0
        draws = zip(self.kind.coverages, luck(key, ENGAGEMENT, visit), strict=False)
        return sum(1 << i for i, (coverage, u) in enumerate(draws) if u < coverage.at(now))


class HealthSystem:
    """All the providers of a city."""

    def __init__(
        self, model: mesa.Model, timeline: Timeline[PathwaySetting], curve: Tabulate
    ) -> None:
        table = timeline.setting.providers
        self.providers = {
            name: Provider(model, ProviderType(name, timeline, curve), number)
            for number, name in enumerate(table)
        }
        self._listed = list(self.providers.values())
        self._first = Choice([curve(share) for share in choice_shares(timeline, None).values()])
        public = public_standard(table)
        #: Who gives second-line treatment.
        self.public = None if public is None else self.providers[public]

    def choose(self, last: Provider | None, now: float, draw: float) -> Provider:
        return self._listed[(last.kind.next if last else self._first).pick(now, draw)]

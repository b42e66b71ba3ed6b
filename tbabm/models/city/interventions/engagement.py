"""Whom an engagement reaches: a share of visits, or particular providers."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from math import prod

import numpy as np
from numpy.typing import NDArray

from tbabm.errors import InputError, suggest
from tbabm.inputs.scenarios.intervention import Engagement
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.providers.practice import engagements
from tbabm.models.city.providers.workforce import provider_names, providers_of
from tbabm.models.city.setting import PathwaySetting
from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import Quantity, interpolate, value_at

Numbers = NDArray[np.int64]


def is_targeted(engagement: Engagement) -> bool:
    return engagement.order == "busiest" or engagement.provider_list is not None


def _eligible(setting: PathwaySetting, engagement: Engagement) -> Numbers:
    spans = providers_of(setting).spans
    private = [name for name, kind in setting.providers.items() if kind.sector == "private"]
    kinds = [name for name in private if engagement.types is None or name in engagement.types]
    return np.concatenate(
        [np.arange(0), *(np.arange(spans[k].start, spans[k].stop) for k in kinds)]
    )


def _count(setting: PathwaySetting, engagement: Engagement, eligible: int) -> int:
    if engagement.providers is None:
        return round((engagement.provider_share or 0) * eligible)
    if engagement.providers > eligible:
        raise InputError(
            f"An engagement asks for {engagement.providers:,} providers, and '{setting.name}' has "
            f"{eligible:,} of its types. Ask for fewer, or use provider_share."
        )
    return engagement.providers


@lru_cache(maxsize=8)
def _targets(setting: PathwaySetting, engagement: Engagement) -> Numbers:
    """The numbers of a targeted engagement's providers, in the order of their recruitment."""
    from tbabm.models.city.providers.chain import (
        expected_pathway,  # which needs this module for scenarios
    )

    providers, eligible = providers_of(setting), _eligible(setting, engagement)
    if engagement.provider_list is None:
        visits = expected_pathway(setting).visits_to
        caseloads = providers.shares * np.repeat(
            list(visits.values()), list(map(len, providers.spans.values()))
        )
        return eligible[np.argsort(-caseloads[eligible], kind="stable")][
            : _count(setting, engagement, len(eligible))
        ]
    names = provider_names(setting)
    known = {names[n] if names else str(n): n for n in eligible.tolist()}
    for name in engagement.provider_list:
        if name not in known:
            hint = suggest(name, known) if names else "With no roster, give providers' numbers."
            raise InputError(
                f"provider_list: '{name}' is not a private provider of the engaged types. {hint}"
            )
    return np.array([known[name] for name in dict.fromkeys(engagement.provider_list)], np.int64)


def turns(
    setting: PathwaySetting, engagement: Engagement, rng: np.random.Generator | None
) -> Floats:
    """How far the ramp must have got for each provider to be recruited. Infinite for the rest."""
    if rng is None or is_targeted(engagement):
        chosen = _targets(setting, engagement)
    else:
        eligible = _eligible(setting, engagement)
        chosen = rng.permutation(eligible)[: _count(setting, engagement, len(eligible))]
    found = np.full(len(providers_of(setting).shares), math.inf)
    found[chosen] = (np.arange(len(chosen)) + 0.5) / max(len(chosen), 1)
    return found


def _reached(timeline: Timeline[PathwaySetting], engagement: Engagement, kind: str) -> Quantity:
    """The expected share of a type's visits that is engaged."""
    setting, scale = timeline.setting, timeline.scale(engagement)
    if engagement.coverage is not None:
        return engagement.coverage * scale
    if not is_targeted(engagement):
        eligible = len(_eligible(setting, engagement))
        return _count(setting, engagement, eligible) / max(eligible, 1) * scale
    providers, chosen = providers_of(setting), _targets(setting, engagement)
    span = providers.spans[kind]
    gains = ((span.start <= chosen) & (chosen < span.stop)) * providers.shares[chosen]
    running = np.append(0.0, np.cumsum(gains))
    steps = np.unique(np.round(np.linspace(0, 1, 101) ** 2 * len(chosen)).astype(int))
    return interpolate(
        scale, (steps / max(len(chosen), 1)).tolist(), np.minimum(running[steps], 1).tolist()
    )


def practice_shares(timeline: Timeline[PathwaySetting], kind: str) -> list[Quantity]:
    """The share of visits under each of `practices`. Engagements overlap at random."""
    shares: list[Quantity] = [1.0]
    for engagement in engagements(timeline, kind):
        reached = _reached(timeline, engagement, kind)
        shares = [s * (1 - reached) for s in shares] + [s * reached for s in shares]
    return shares


def _chances(
    timeline: Timeline[PathwaySetting], engagement: Engagement, kind: str, dates: Floats
) -> Iterator[Floats]:
    """At each date, each of a type's providers' chance of being engaged, or one for them all."""
    setting = timeline.setting
    if not is_targeted(engagement):
        return iter(value_at(_reached(timeline, engagement, kind), dates) + 0 * dates)
    turn = turns(setting, engagement, None)[providers_of(setting).of(kind)]
    return (1.0 * (turn < scale) for scale in value_at(timeline.scale(engagement), dates))


def recruits(timeline: Timeline[PathwaySetting], bounds: Floats) -> tuple[Floats, Floats]:
    """In each year, the most providers who are engaged at once, and how many join.

    Covering a share of visits counts as recruiting that share of providers at random. One who
    passes straight from one engagement to another does not join again.
    """
    dates = np.array([t for t in timeline.moments(*bounds) if bounds[0] <= t <= bounds[-1]])
    engaged, joined = np.zeros((2, len(dates) - 1))
    for kind, span in providers_of(timeline.setting).spans.items():
        listed = [_chances(timeline, item, kind, dates) for item in engagements(timeline, kind)]
        for i, (before, after) in enumerate(pairwise(zip(*listed, strict=True))):
            outside = [prod(1 - c for c in chances) for chances in (before, after)]
            throughout = prod(1 - np.maximum(a, b) for a, b in zip(before, after, strict=True))
            engaged[i] += len(span) * (1 - np.mean(outside[1]))
            joined[i] += len(span) * np.mean(outside[0] - throughout)
    firsts = np.searchsorted(dates, bounds[:-1])
    return np.maximum.reduceat(engaged, firsts).round(), np.add.reduceat(joined, firsts)


def check_overlap(timeline: Timeline[PathwaySetting]) -> None:
    """`timeline` stands at one date."""
    for kind in timeline.setting.providers:
        if sum(is_targeted(e) and timeline.scale(e) != 0 for e in engagements(timeline, kind)) > 1:
            raise InputError(
                f"it targets {kind} providers twice, busiest first or by list. Make those one "
                "engagement, or give each its own types or dates."
            )

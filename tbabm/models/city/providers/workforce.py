"""Every provider in the city, whatever the number of people simulated."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tbabm import limits
from tbabm.errors import InputError, suggest
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.scenarios.timeline import FULL_SCALE, Timeline
from tbabm.models.city.providers.chain import Chain
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats

Numbers = NDArray[np.int64]


@dataclass(frozen=True)
class Providers:
    """Providers are numbered by type, and within each from the busiest down."""

    #: The range of provider numbers of each type.
    spans: dict[str, range]
    #: Each one's share of the visits to their type.
    shares: Floats

    def of(self, kind: str) -> slice:
        return slice(self.spans[kind].start, self.spans[kind].stop)

    def kind_of(self, number: int) -> str:
        return next(kind for kind, span in self.spans.items() if number in span)


def skewed_shares(count: int, skew: float) -> Floats:
    """Each provider's share of visits: a log-normal's quantiles, the same in every replicate."""
    loads = np.exp(-skew * special.ndtri((np.arange(count) + 0.5) / count))
    return np.asarray(loads / loads.sum())


@lru_cache(maxsize=2)
def providers_of(setting: CitySetting) -> Providers:
    """Return the setting's providers: those of its roster, or else ones generated from its
    densities.
    """
    roster, spans, shares, count = setting.workforce.roster, {}, [], 0
    members = roster.members(setting.sectors) if roster else {}
    for name, kind in setting.providers.items():
        if roster:
            loads = np.array([roster.caseloads[i] for i in members[name]])
            shares.append(loads / loads.sum())
        else:
            size = max(round(kind.per_100k * setting.population.size / 100_000), 1)
            if count + size > limits.PROVIDERS:
                raise InputError(
                    f"There would be over {limits.PROVIDERS:,} providers. Lower per_100k."
                )
            shares.append(skewed_shares(size, setting.workforce.caseload_skew))
        spans[name] = range(count, count + len(shares[-1]))
        count = spans[name].stop
    return Providers(spans, np.concatenate(shares))


@lru_cache(maxsize=32)
def eligible(
    setting: CitySetting, kinds: tuple[str, ...], areas: tuple[str, ...] | None
) -> Numbers:
    """The providers of these types, in these areas."""
    spans = [providers_of(setting).spans[kind] for kind in kinds]
    numbers = np.concatenate([np.arange(0), *(np.arange(s.start, s.stop) for s in spans)])
    if areas is None or not len(numbers):
        return numbers
    known, wanted = setting.roster_column("areas") or [], set(map(header_key, areas))
    return numbers[[header_key(known[n]) in wanted for n in numbers.tolist()]]


@lru_cache(maxsize=2)
def caseloads(setting: CitySetting) -> Floats:
    """Return each provider's mean number of visits per patient in the city, with nobody engaged."""
    providers = providers_of(setting)
    visits = Chain(Timeline(setting, date=FULL_SCALE)).expectation().visits_to
    return providers.shares * np.repeat(
        list(visits.values()), list(map(len, providers.spans.values()))
    )


def by_caseload(setting: CitySetting, numbers: Numbers) -> Numbers:
    """Sort provider numbers from the busiest down."""
    return numbers[np.argsort(-caseloads(setting)[numbers], kind="stable")]


def by_caseload_in_type(setting: CitySetting, numbers: Numbers) -> Numbers:
    """Sort provider numbers by percentile within their type, from the busiest down."""
    ranked, percentiles = by_caseload(setting, numbers), np.zeros(len(numbers))
    for span in providers_of(setting).spans.values():
        own = np.flatnonzero((span.start <= ranked) & (ranked < span.stop))
        percentiles[own] = (np.arange(len(own)) + 0.5) / max(len(own), 1)
    return ranked[np.argsort(percentiles, kind="stable")]


@lru_cache(maxsize=32)
def busiest_first(
    setting: CitySetting, kinds: tuple[str, ...], areas: tuple[str, ...] | None, by_type: bool
) -> Numbers:
    """The eligible providers, by caseload or by their percentile within their type."""
    return (by_caseload_in_type if by_type else by_caseload)(
        setting, eligible(setting, kinds, areas)
    )


@lru_cache(maxsize=2)
def names_of(setting: CitySetting) -> list[str]:
    """Return the providers' names by number.

    With no roster they are ranks, such as `fq rank 12`.
    """
    spans = providers_of(setting).spans
    return setting.provider_names() or [
        f"{kind} rank {rank + 1}" for kind, span in spans.items() for rank in range(len(span))
    ]


def listed(setting: CitySetting, numbers: Numbers, names: Sequence[str]) -> Numbers:
    """Those of `numbers` that have these names, in that order."""
    roster, called = setting.workforce.roster, names_of(setting)
    known = {called[n]: n for n in numbers.tolist()}
    if not roster:
        known |= {str(n): n for n in numbers.tolist()}
    # Reading a list takes the apostrophe from '=A as a guard, but it may be part of the name.
    known = {name[1:]: n for name, n in known.items() if re.match(r"'+[=+\-@]", name)} | known
    unknown = [name for name in names if name not in known]
    if unknown:
        name = unknown[0]
        hint = (
            suggest(name, known)
            if roster
            else "With no roster, give numbers or ranks: 'fq rank 12'."
        )
        raise InputError(
            f"provider_list: '{name}' is not a private provider of the engaged types and areas. {hint}"
        )
    return np.array(list(dict.fromkeys(known[name] for name in names)), np.int64)

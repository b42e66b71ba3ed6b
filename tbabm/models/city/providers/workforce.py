"""Every provider in the city, whatever the number of people simulated."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from tbabm import limits
from tbabm.errors import InputError
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats


@dataclass(frozen=True)
class Providers:
    """Providers are numbered by type, and within each from the busiest down."""

    #: Each type's numbers.
    spans: dict[str, range]
    #: Each one's share of the visits to their type.
    shares: Floats

    def of(self, kind: str) -> slice:
        return slice(self.spans[kind].start, self.spans[kind].stop)


@lru_cache(maxsize=2)
def providers_of(setting: CitySetting) -> Providers:
    roster, spans, shares, count = setting.workforce.roster, {}, [], 0
    for name, kind in setting.providers.items():
        if roster:
            loads = np.array([roster.caseloads[i] for i in roster.members(name)])
        else:
            size = max(round(kind.per_100k * setting.population.size / 100_000), 1)
            if count + size > limits.PROVIDERS:
                raise InputError(
                    f"There would be over {limits.PROVIDERS:,} providers. Lower per_100k."
                )
            # The log-normal's quantiles, so that the city is the same in every replicate.
            loads = np.exp(
                -setting.workforce.caseload_skew * special.ndtri((np.arange(size) + 0.5) / size)
            )
        spans[name], count = range(count, count + len(loads)), count + len(loads)
        shares.append(loads / loads.sum())
    return Providers(spans, np.concatenate(shares))

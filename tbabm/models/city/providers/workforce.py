"""Every provider in the city, whatever the number of people simulated."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tbabm import limits
from tbabm.errors import InputError
from tbabm.models.city.setting import PathwaySetting
from tbabm.numerics.curve import Floats


@dataclass(frozen=True)
class Providers:
    """Providers are numbered by type, and within each from the busiest down."""

    #: Each type's numbers.
    spans: dict[str, range]
    #: Each one's share of the visits to their type.
    shares: Floats
    #: Each one's row in the roster, if there is one.
    rows: NDArray[np.int64] | None

    def of(self, kind: str) -> slice:
        return slice(self.spans[kind].start, self.spans[kind].stop)


@lru_cache(maxsize=2)
def providers_of(setting: PathwaySetting) -> Providers:
    roster, spans, shares, rows, count = setting.workforce.roster, {}, [], [], 0
    for name, kind in setting.providers.items():
        if roster:
            rows.append(sorted(roster.members(name), key=lambda i: -roster.caseloads[i]))
            loads = np.array([roster.caseloads[i] for i in rows[-1]])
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
    return Providers(spans, np.concatenate(shares), np.concatenate(rows) if roster else None)


def provider_names(setting: PathwaySetting) -> list[str] | None:
    """By number, if there is a roster."""
    roster, rows = setting.workforce.roster, providers_of(setting).rows
    return [roster.names[row] for row in rows] if roster and rows is not None else None

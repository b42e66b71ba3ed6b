"""How far a place's counts of notifications may lie from the model's values, and how those errors
go together.

Errors are in logarithms. The total has one, and so has the ratio of private to public. Each is the
sum of a part that all years share, a random walk, and a part for each year. The walk is zero in
the last year fitted, because a plan needs the model to describe the place as it is now. A count
also has its own Poisson noise.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tbabm.inputs.settings.target import Target
from tbabm.numerics.curve import Floats
from tbabm.results.measures import PER_100K

TOTAL, PUBLIC, PRIVATE = "notifications", "public_notifications", "private_notifications"


class _Sizes(NamedTuple):
    """Standard deviations of the parts of an error."""

    shared: float
    #: Of one year's step.
    walk: float
    yearly: float
    #: In its place for 2020, when lockdowns hit places and sectors very unevenly.
    lockdown: float
    #: Of the yearly trends that the model can follow. It is no error, but tells what is unusual.
    trend: float


_OF_TOTAL = _Sizes(shared=0.05, walk=0.04, yearly=0.02, lockdown=0.05, trend=0.04)
_OF_RATIO = _Sizes(shared=0.08, walk=0.12, yearly=0.05, lockdown=0.3, trend=0.12)
PANDEMIC = (2020, 2021)
#: The sizes above count for this many years against a place's own counts.
_PRIOR_YEARS = 4
#: A series that is rougher still has a mistake in it, which the calibration should then report.
_MAX_ROUGHNESS = 3.0
#: The public share of India's notifications, for a place that gives only totals.
_USUAL_PUBLIC_SHARE = 0.7


class Count(NamedTuple):
    """One year's notifications, per 100,000 of `people`."""

    measure: str
    year: int
    rate: float
    people: float

    @property
    def noise(self) -> float:
        """The Poisson variance of its logarithm."""
        return PER_100K / (self.rate * self.people)


def counts_in(targets: Iterable[Target]) -> list[Count]:
    """The targets that are counts from a register."""
    return [Count(t.measure, t.year, t.median, t.people) for t in targets if t.people]


def totals(counts: Iterable[Count]) -> list[Count]:
    """Each year's total, in order: as it is given, or else the sum of the sectors that are."""
    by_year: dict[int, list[Count]] = {}
    for count in counts:
        by_year.setdefault(count.year, []).append(count)
    return [
        Count(TOTAL, year, sum(c.rate for c in whole or own), own[0].people)
        for year, own in sorted(by_year.items())
        for whole in [[c for c in own if c.measure == TOTAL][:1]]
    ]


def _varying(years: Floats, last: int, sizes: _Sizes) -> Floats:
    """The covariance of the walk and the yearly parts."""
    since = years - last
    steps = np.minimum.outer(abs(since), abs(since)) * (np.outer(since, since) > 0)
    yearly = np.where(years == PANDEMIC[0], sizes.lockdown, sizes.yearly)
    return np.asarray(sizes.walk**2 * steps + np.equal.outer(years, years) * yearly**2)


def _roughness(series: Sequence[tuple[int, float, float]], sizes: _Sizes) -> float:
    """How much more than usual a series jumps about, as a factor of at least 1.

    Each entry is a year, a value and its Poisson variance. This is the usual estimate of a normal
    scale with a conjugate prior, from the changes between the years outside the pandemic.
    """
    calm = [entry for entry in series if entry[0] not in PANDEMIC]
    if len(calm) < 2:
        return 1.0
    years, values, noise = np.array(calm).T
    since, differences = years - years[-1], np.diff(np.eye(len(calm)), axis=0)
    expected = _varying(years, calm[-1][0], sizes) + np.diag(noise)
    expected += sizes.trend**2 * np.outer(since, since)
    changes = differences @ np.log(values)
    squares = changes @ np.linalg.solve(differences @ expected @ differences.T, changes)
    variance = (_PRIOR_YEARS + squares) / (_PRIOR_YEARS + len(changes))
    return float(np.clip(np.sqrt(variance), 1.0, _MAX_ROUGHNESS))


def covariance(fitted: Sequence[Count], later: Sequence[Count] = ()) -> Floats:
    """The covariance of the errors of `fitted` and then `later`. Only `fitted` sets their sizes."""
    public, private = ({c.year: c for c in fitted if c.measure == m} for m in (PUBLIC, PRIVATE))
    ratios = [
        (year, private[year].rate / public[year].rate, private[year].noise + public[year].noise)
        for year in sorted(public.keys() & private)
    ]
    whole = [(c.year, c.rate, c.noise) for c in totals(fitted)]
    counts = [*fitted, *later]
    years, measures = np.array([c.year for c in counts]), np.array([c.measure for c in counts])
    of_total, of_ratio = (
        sizes.shared**2 + _roughness(series, sizes) ** 2 * _varying(years, whole[-1][0], sizes)
        for series, sizes in ((whole, _OF_TOTAL), (ratios, _OF_RATIO))
    )
    share = np.full(len(counts), _USUAL_PUBLIC_SHARE)
    if ratios:
        share = np.interp(years, [r[0] for r in ratios], [1 / (1 + r[1]) for r in ratios])
    # An error in the ratio moves the sectors opposite ways, and leaves their sum.
    loadings = np.select([measures == PUBLIC, measures == PRIVATE], [share - 1, share], 0.0)
    noise = np.diag([c.noise for c in counts])
    return np.asarray(of_total + np.outer(loadings, loadings) * of_ratio + noise)


def intervals(counts: Sequence[Count]) -> list[tuple[float, float]]:
    """Each count's 95% interval, taken alone."""
    if not counts:
        return []
    factors = np.exp(1.96 * np.sqrt(np.diag(covariance(counts)))).tolist()
    return [(c.rate / f, c.rate * f) for c, f in zip(counts, factors, strict=True)]


def with_intervals_of(targets: Sequence[Target], found: Floats) -> Floats:
    """Rescale a covariance that begins with these targets, so that each has its own interval."""
    scale = np.ones(len(found))
    scale[: len(targets)] = [t.spread for t in targets] / np.sqrt(np.diag(found))[: len(targets)]
    return np.asarray(found * np.outer(scale, scale))

"""The care that agents use, and the health that is lost."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from tbabm.engines.ode.stratify import qualified
from tbabm.inputs.people.population import AGE_BAND_YEARS, Population
from tbabm.models.city.providers.practice import Practice
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.prices import Costs
from tbabm.models.city.without_tb import kinds_of_test
from tbabm.numerics.curve import Curve, Floats, Yearly
from tbabm.results.events import EventLog
from tbabm.results.measures import by_year, count_by_year, years_after

Practices = Mapping[str, Sequence[Practice[Curve]]]
#: Given a mask of the log's records, says which of those are about the people of each named group.
Members = Callable[[NDArray[np.bool_]], Mapping[str, NDArray[np.bool_]]]


def years_lost(ages: Floats, costs: Costs) -> Floats:
    """The years left to the reference age, discounted to the day of death."""
    left, rate = np.maximum(costs.reference_age - ages, 0.0), math.log1p(costs.discount_rate)
    return -np.expm1(-rate * left) / rate if rate else left


def mean_years_lost(population: Population, costs: Costs, years: int) -> Floats:
    """Return the mean years of life lost by one TB death, in each year of a run.

    The ODE has no ages, so this assumes that TB kills at the same rate at every age. It averages
    over those alive at the start and those born since.
    """
    percent = np.repeat(population.age_percent, 20)
    ages = (np.arange(len(percent)) + 0.5) * AGE_BAND_YEARS / 20
    births, means = population.mortality_rate + population.growth_rate, []
    for elapsed in np.arange(years) + 0.5:
        young = (np.arange(200) + 0.5) * elapsed / 200
        share_born_before = math.exp(-births * elapsed)
        older = np.average(years_lost(ages + elapsed, costs), weights=percent)
        newer = np.average(years_lost(young, costs), weights=np.exp(-births * young))
        means.append(share_born_before * older + (1 - share_born_before) * newer)
    return np.array(means)


def _of_practice(log: EventLog, rows: NDArray[np.bool_], practices: Practices, name: str) -> Floats:
    """Return the field `name` of the provider's practice, for each record selected by `rows`."""
    at = np.flatnonzero(rows)
    times, kinds, engaged = (log.column(c).take(at) for c in ("time", "provider_type", "engaged"))
    found = np.zeros(len(times))
    for kind, listed in practices.items():
        here = np.flatnonzero(kinds == log.code(kind))
        for i in np.flatnonzero(np.bincount(engaged[here])).tolist():
            chosen = here[engaged[here] == i]
            found[chosen] = getattr(listed[i], name).values(times[chosen])
    return found


def usage(
    log: EventLog,
    bounds: Floats,
    setting: CitySetting,
    practices: Practices,
    members: Members = lambda records: {},
) -> Yearly:
    """Each year's tests, visits and person-years of illness and of treatment."""
    times, engaged = log.column("time"), log.column("engaged") > 0

    def any_of(*events: str) -> NDArray[np.bool_]:
        return np.logical_or.reduce([log.where(event=event) for event in events])

    def count(rows: NDArray[np.bool_]) -> Floats:
        return by_year(times[rows], bounds)

    def between(opening: NDArray[np.bool_], closing: NDArray[np.bool_]) -> Floats:
        """Return each year's person-years between the opening events and the closing ones."""
        return years_after(times[opening], bounds) - years_after(times[closing], bounds)

    tests, starts = any_of("diagnosis", "wrong_diagnosis"), any_of("treatment_start", "prevalent")
    ends = any_of("completion", "default", "self_cure", "tb_death", "death")
    # A default does not end the illness if the same person's next event is being lost to care.
    stays_sick = log.where(event="default") & np.roll(log.where(event="lost"), -1)
    stays_sick &= np.roll(log.column("person"), -1) == log.column("person")
    symptoms = any_of("symptoms" if setting.disease.asymptomatic else "onset", "prevalent")
    asymptomatic = log.where(detail="asymptomatic")
    # Only the fields that are left out of comparisons affect costs, so the others are not read.
    practice = Practice(
        *(
            _of_practice(log, tests, practices, part.name) if not part.compare else 0.0
            for part in fields(Practice)
        )
    )
    found = {
        name: by_year(times[tests], bounds, shares)
        for name, shares in kinds_of_test(practice).items()
    } | {
        "private_visits": sum(
            (count_by_year(log, bounds, event="visit", provider_type=k) for k in setting.private),
            0 * bounds[1:],
        ),
        "engaged_visits": count(log.where(event="visit") & engaged),
        "ill_years": between(symptoms & ~asymptomatic, ends & ~stays_sick & ~asymptomatic),
        "second_line_starts": count(log.where(event="treatment_start", detail="second_line")),
        # Those of contact tracing. Household care counts its own, which have a detail.
        "preventive_courses": count_by_year(log, bounds, event="preventive_treatment", detail=""),
    }
    # A start of treatment is logged straight after its diagnosis, whose record names the provider.
    treated = log.where(event="diagnosis") & np.roll(log.where(event="treatment_start"), -1)
    treated &= np.roll(log.column("person"), -1) == log.column("person")
    for sector in ("public", "private"):
        own = {kind: practices[kind] for kind in practices if setting.sectors[kind] == sector}
        shares = _of_practice(log, treated, own, "notification")
        found[f"{sector}_notified"] = by_year(times[treated], bounds, shares)
        for group, within in members(treated).items():
            found[qualified(group, f"{sector}_notified")] = by_year(
                times[treated], bounds, shares * within
            )
    for kind in setting.private:
        if any(practice.newly_notified.highest for practice in practices[kind]):
            shares = _of_practice(log, treated, {kind: practices[kind]}, "newly_notified")
            found[f"newly_notified {kind}"] = by_year(times[treated], bounds, shares)
    stops = ends | any_of("failure", "dying")  # the drugs of the dying are not charged
    for line in ("first_line", "second_line"):
        found[f"{line}_years"] = between(
            starts & log.where(detail=line), stops & log.where(detail=line)
        )
    unpaid = log.where(detail="first_line")
    unpaid[unpaid] = _of_practice(log, unpaid, practices, "unpaid") > 0
    codes = [log.code(kind) for kind, sector in setting.sectors.items() if sector == "public"]
    public = log.where(detail="first_line")
    public[public] = np.isin(log.column("provider_type")[public], codes)
    return found | {
        f"{whose}_first_line_years": between(starts & rows, stops & rows)
        for whose, rows in (("unpaid", unpaid), ("public", public))
    }

"""The comparisons that `tbabm validate` makes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from tbabm.engines.ode.stratify import qualified
from tbabm.inputs.scenarios.timeline import FULL_SCALE, Timeline
from tbabm.inputs.section import FrozenDict
from tbabm.inputs.settings.note import Note
from tbabm.inputs.surveys.survey import CORRECT, LEFT, WRONG, Survey
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.methods.em.estimates import LEAVING, estimate, waiting
from tbabm.methods.em.likelihood import Likelihood
from tbabm.models.city.checks import expected_pathway
from tbabm.models.city.providers.choice import choice_shares
from tbabm.models.city.providers.practice import as_hazards, usual_practice
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.formula import value_at

ODE_MEASURES = ("incidence", "prevalence", "tb_mortality", "dr_share")
#: Checked as well where the setting goes beyond the published model.
FURTHER_MEASURES = (
    "untreated_prevalence",
    "asymptomatic_share",
    "sought_care_share",
    "notifications",
)


@dataclass(frozen=True)
class Check:
    """One comparison. It passes if `expected` is within the confidence interval `low` to `high`."""

    against: str
    measure: str
    expected: float
    estimate: float
    low: float
    high: float
    published_low: float = math.nan
    published_high: float = math.nan

    @property
    def result(self) -> str:
        if math.isnan(self.low + self.expected):
            return "not estimable"
        return "pass" if self.low - 1e-6 <= self.expected <= self.high + 1e-6 else "fail"


def as_surveyed(setting: CitySetting) -> CitySetting:
    """The setting with care just as its provider table has it.

    The table comes from a survey, which shows no pauses and knows nothing of what was added since.
    """
    plain = {"care.pause_share": 0.0, "care.public_preference": 1.0}
    if not setting.events and all(setting[key] == value for key, value in plain.items()):
        return setting
    history = setting.history.model_copy(update={"events": FrozenDict()})
    return setting.model_copy(update={"history": history}).with_values(plain)


def ode_measures(setting: CitySetting) -> tuple[str, ...]:
    """Return the measures on which the agents are compared with the ODE."""
    beyond = setting.disease.asymptomatic or as_surveyed(setting) is not setting
    by_group = [qualified(group, "incidence") for group in setting.group_shares if setting.groups]
    return (*ODE_MEASURES, *(FURTHER_MEASURES if beyond else ()), *by_group)


def _t_interval(
    mean: float, error: float, count: int, confidence: float
) -> tuple[float, float, float]:
    """Return the mean and the ends of its Student's t confidence interval."""
    half_width = -special.stdtrit(count - 1, (1 - confidence) / 2) * error
    return mean, mean - half_width, mean + half_width


def _mean_of(values: pd.Series, confidence: float) -> tuple[float, float, float]:
    return _t_interval(values.mean(), values.sem(), values.count(), confidence)


def _table_values(setting: CitySetting) -> dict[str, float]:
    """Return the values that a survey should recover, with other waits as equivalent hazards."""
    p = Timeline(setting, date=FULL_SCALE)
    values = {"care.gap_days": p("care.gap_days")}
    for kind, share in choice_shares(p, None).items():
        practice, at = as_hazards(p, usual_practice(p, kind))[0], f"providers.{kind}"
        values |= {f"{at}.next_provider.{to}": s for to, s in choice_shares(p, kind).items()}
        values[f"{at}.first_visit"], values[f"{at}.accuracy"] = share, practice.accuracy
        values[f"{at}.diagnosis_rate_per_day"] = practice.diagnosis_rate / DAYS_PER_YEAR
        values[f"{at}.dropout_rate_per_day"] = practice.dropout_rate / DAYS_PER_YEAR
    return {key: float(value_at(value, 0.0)) for key, value in values.items()}


def _ratio_error(survey: Survey, provider: str, parameter: str, rate: float) -> float:
    """Return the standard error of a rate (events / days), for any distribution of waiting times."""
    here = survey.kind == list(survey.types).index(provider)
    ended = survey.outcome <= WRONG if "diagnosis" in parameter else survey.outcome == LEFT
    return float(np.linalg.norm(ended[here] - rate * survey.days[here]) / survey.days[here].sum())


def against_table(setting: CitySetting, survey: Survey, confidence: float) -> Iterator[Check]:
    """Check that fitting a simulated survey recovers the provider table."""
    likelihood, expected = Likelihood(survey), _table_values(setting)
    z = -special.ndtri((1 - confidence) / 2)
    table = estimate(likelihood, likelihood.fit(), confidence)
    for row in table[table["parameter"] != LEAVING].itertuples():
        low, high = row.low, row.high
        if "rate" in row.parameter and row.estimate > 0 and setting.durations.shaped:
            half_width = z * _ratio_error(survey, row.provider, row.parameter, row.estimate)
            low, high = row.estimate - half_width, row.estimate + half_width
        published = setting.notes.get(row.key, Note()).range or ()
        yield Check("table", row.key, expected[row.key], row.estimate, low, high, *published)


def against_chain(setting: CitySetting, survey: Survey, confidence: float) -> Iterator[Check]:
    """Check visits, delays and who diagnoses against the exact values of the Markov chain."""
    chain, delays = expected_pathway(setting), survey.delays()
    yield Check("chain", "visits", chain.visits, *_mean_of(delays["visits"], confidence))
    yield Check("chain", "diagnostic_delay_days", chain.days, *_mean_of(delays["days"], confidence))
    counts = np.bincount(survey.kind[survey.outcome == CORRECT], minlength=len(survey.types))
    tail, n = (1 - confidence) / 2, survey.patients
    for (kind, share), k in zip(chain.diagnosed_by.items(), counts, strict=True):
        low = special.betaincinv(k, n - k + 1, tail) if k else 0.0
        high = special.betaincinv(k + 1, n - k, 1 - tail) if k < n else 1.0
        yield Check("chain", f"diagnosed_by_{kind}", share, k / n, low, high)


def against_ode(agents: pd.DataFrame, ode: pd.Series, confidence: float) -> Iterator[Check]:
    """Check the mean of the agents' replicates against the ODE, for each measure."""
    for measure in agents:
        span = _mean_of(agents[measure], confidence)
        # With no events in any replicate, there is no spread to judge by.
        yield Check(
            "ODE",
            measure,
            ode[measure],
            *(span if agents[measure].any() else (0, math.nan, math.nan)),
        )


def _recorded_share(survey: Survey) -> float:
    """Return the share of spells, and of gaps between them, whose length is recorded."""
    followed = np.append(np.diff(survey.patient) == 0, False)
    return float(np.isfinite([*survey.days, *survey.gap[followed]]).mean())


def against_survey(observed: Survey, simulated: Survey, confidence: float) -> Iterator[Check]:
    """Check the simulated mean visits and delay against a real survey."""
    for measure, column in (("visits", "visits"), ("diagnostic_delay_days", "days")):
        seen, simulated_values = waiting(observed, column), simulated.delays()[column]
        if len(seen.times) and seen.waiting[-1] > 0:
            simulated_values = simulated_values.clip(
                upper=seen.times[-1]
            )  # the survey followed nobody for longer
        mean, error = seen.mean()
        # A small survey of skewed delays understates its own error, and so do filled blanks.
        error = max(error, simulated_values.std() / math.sqrt(observed.patients))
        if column == "days" and len(seen.times):
            error /= math.sqrt(_recorded_share(observed) or math.nan)
        error = math.hypot(error, simulated_values.sem())
        yield Check(
            "survey",
            measure,
            mean,
            *_t_interval(simulated_values.mean(), error, observed.patients, confidence),
        )

"""Where patients go and where they are lost. Each function takes one log's episodes.

Those already ill when the run began are left out, so the totals are the run's new cases.
"""

import numpy as np
import pandas as pd

from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.numerics.survival import KaplanMeier
from tbabm.results.traces.episodes import DELAYS, wait_begins

#: No mean is given if a larger share is still waiting at the end, as it would depend mostly on the
#: length of the run.
MOST_LEFT = 0.1
STEPS = ("Fell ill", "Reached care", "Diagnosed", "Started treatment", "Completed treatment")
#: An extra step after "Fell ill", in settings where TB begins without symptoms.
NOTICED = "Had symptoms, or found"
#: The route of those who were diagnosed before any visit.
NO_VISIT = "(found by outreach)"
OUTCOMES = {
    "completion": "Completed",
    "default": "Lost to follow-up",
    "self_cure": "Cured by itself",
    "tb_death": "Died of TB",
    "death": "Died otherwise",
    "censored": "Still ill",
}


def _new(episodes: pd.DataFrame) -> pd.DataFrame:
    return episodes[~episodes["prevalent"]]


def cascade(episodes: pd.DataFrame) -> pd.DataFrame:
    """How many reach each step, and what became of those who went no further."""
    new = _new(episodes)
    treated = new["treatment_start"].notna() | (new["outcome"] == "completion")
    diagnosed = new["diagnosis"].notna() | treated
    reached = [
        new["first_visit"].notna() | diagnosed,
        diagnosed,
        treated,
        new["outcome"] == "completion",
    ]
    steps = list(STEPS)
    if episodes["asymptomatic"].any():
        steps.insert(1, NOTICED)
        reached.insert(0, new["symptoms"].notna() | reached[0])
    furthest = np.sum(reached, axis=0, dtype=int) if len(new) else np.zeros(0, int)
    table = pd.DataFrame(
        {"step": steps, "patients": [int((furthest >= i).sum()) for i in range(len(steps))]}
    )
    for outcome in OUTCOMES:
        table[outcome] = np.bincount(furthest[new["outcome"] == outcome], minlength=len(steps))
    return table


def flows(episodes: pd.DataFrame) -> pd.DataFrame:
    """Patients from first provider to who diagnosed them (`step` 1), and on to the outcome (2)."""
    new = _new(episodes)
    first = ("First: " + new["first_provider"].astype("string")).fillna("No visit")
    silent = new["asymptomatic"] & new["symptoms"].isna()
    found = silent & new["found_by"].notna()
    columns = [
        first.mask(silent, "No symptoms").mask(found, "Found without symptoms"),
        ("Diagnosed: " + new["diagnosed_by"].astype("string")).fillna("Not diagnosed"),
        new["outcome"].astype(object).map(OUTCOMES),
    ]
    steps = [
        pd.DataFrame({"step": i, "from": columns[i - 1], "to": columns[i]}).value_counts(sort=False)
        for i in (1, 2)
    ]
    return pd.concat(steps).sort_index().rename("patients").reset_index()


def sequences(episodes: pd.DataFrame) -> pd.DataFrame:
    """The routes by which patients were diagnosed, commonest first."""
    diagnosed = _new(episodes).dropna(subset="diagnosis")
    routes = diagnosed.groupby(diagnosed["sequence"].replace("", NO_VISIT))
    table = routes["diagnostic_delay_days"].agg(patients="size", mean_days="mean").reset_index()
    table.insert(2, "share", table["patients"] / max(len(diagnosed), 1))
    return table.sort_values("patients", ascending=False, kind="stable", ignore_index=True)


def waiting(episodes: pd.DataFrame, delay: str) -> KaplanMeier:
    """Estimate a delay's distribution. Death, self-cure, outreach and the run's end censor it."""
    since, until = DELAYS[delay]
    begun = _new(episodes[wait_begins(episodes, since).notna()])
    cut = begun["diagnosis"].fillna(begun["end"]) if until == "first_visit" else begun["end"]
    ended = begun[until] <= cut
    days = (begun[until].where(ended, cut) - begun[since]) * DAYS_PER_YEAR
    return KaplanMeier.of(days.to_numpy(float), ended.to_numpy(bool))


def delays(episodes: pd.DataFrame) -> pd.DataFrame:
    """Return each delay's mean, standard error, median and 90th percentile, in days."""
    rows = []
    for delay, (since, _) in DELAYS.items():
        if len((curve := waiting(episodes, delay)).times):
            begun = int(wait_begins(_new(episodes), since).count())
            rows.append(
                (delay, begun, *curve.mean(MOST_LEFT), curve.quantile(0.5), curve.quantile(0.9))
            )
    return pd.DataFrame(rows, columns=["delay", "patients", "mean", "error", "median", "p90"])


def notifications(events: pd.DataFrame, sectors: dict[str, str]) -> pd.DataFrame:
    """Count each episode's first start of treatment, by year and sector.

    These patients could be notified. The yearly measures count only those who are notified.
    """
    starts = events[events["event"] == "treatment_start"].drop_duplicates(["person", "episode"])
    sector = starts["provider_type"].astype(object).map(sectors).fillna("public")
    table = pd.DataFrame(
        {
            "year": starts["time"].astype(int),
            "sector": sector.mask(starts["engaged"], "private, engaged"),
        }
    )
    return table.value_counts().sort_index().rename("patients").reset_index()

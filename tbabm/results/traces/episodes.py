"""The event log, summarised as one row per episode of TB or per visit to a provider (a spell)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tbabm.inputs.provider_words import provider_in_words
from tbabm.inputs.units import DAYS_PER_YEAR

EPISODE = ["scenario", "replicate", "point", "person", "episode"]
ARROW = " → "

_SURVEY_OUTCOMES = {
    "diagnosis": "tb_diagnosis",
    "wrong_diagnosis": "wrong_diagnosis",
    "dropout": "left_undiagnosed",
}


def by_episode(events: pd.DataFrame) -> pd.DataFrame:
    """Return the events grouped by episode, with the episodes numbered in the column `index`."""
    rows = events[events["episode"].notna()].astype({"episode": "int32", "person": "int64"})
    rows = rows.sort_values(EPISODE, kind="stable", ignore_index=True)
    is_first = (rows[EPISODE] != rows[EPISODE].shift()).any(axis=1)
    diagnosed = (rows["event"] == "diagnosis").cumsum()
    return rows.assign(
        index=is_first.cumsum() - 1,
        # Whether a correct diagnosis came earlier in the episode.
        diagnosed=diagnosed.shift(fill_value=0)
        > diagnosed.shift(fill_value=0).where(is_first).ffill(),
    )


def episodes(events: pd.DataFrame) -> pd.DataFrame:
    """One row per episode, with the date of each milestone and the delays between them.

    A milestone that was not reached, or that came before the run began, is missing. `symptoms` is
    the onset, unless the episode began `asymptomatic`.
    """
    rows = by_episode(events)
    first = rows.drop_duplicates("index").set_index("index")
    last = rows.drop_duplicates("index", keep="last").set_index("index")
    table = first[[*EPISODE, "age", "sex"]].copy()
    table["strain"] = last["strain"]
    table["prevalent"] = first["event"] == "prevalent"
    # Somebody who was in care before the run began has no known first visit or diagnosis.
    fully_observed = ~table["prevalent"] | first["detail"].isin(["asymptomatic", "sick"])

    def earliest(event: str) -> pd.DataFrame:
        found = (
            rows.loc[rows["event"] == event, ["index", "time", "provider_type", "detail"]]
            .drop_duplicates("index")
            .set_index("index")
        )
        return found.reindex(table.index).where(fully_observed)

    table["onset"] = earliest("onset")["time"]
    table["first_visit"] = earliest("visit")["time"]
    table["diagnosis"] = (diagnosis := earliest("diagnosis"))["time"]
    table["treatment_start"] = earliest("treatment_start")["time"]
    table["end"], table["outcome"] = last["time"], last["event"]
    table["diagnosed_by"] = diagnosis["provider_type"]
    visits = rows.loc[(rows["event"] == "visit") & ~rows["diagnosed"], ["index", "provider_type"]]
    counts = np.bincount(visits["index"].to_numpy(int), minlength=len(table))
    table["visits"] = pd.Series(counts).where(fully_observed)
    table["first_provider"] = earliest("visit")["provider_type"]
    kinds, stops = visits["provider_type"].tolist(), np.cumsum(counts).tolist()
    routes = [
        ARROW.join(kinds[stop - n : stop]) for stop, n in zip(stops, counts.tolist(), strict=True)
    ]
    table["sequence"] = pd.Series(routes, dtype="string")

    def count(chosen: pd.Series) -> NDArray[np.int64]:
        return np.bincount(rows.loc[chosen, "index"].to_numpy(int), minlength=len(table))

    asymptomatic = count(shows_no_symptoms(rows)) > 0
    added = {
        "asymptomatic": asymptomatic,
        "symptoms": table["onset"].mask(asymptomatic, earliest("symptoms")["time"]),
        "found_by": earliest("found")["detail"].astype("string"),
        "pauses": count(rows["event"] == "pause"),
        "group": first["group"],
    }
    dates = table.assign(**added)
    for name, (since, until) in DELAYS.items():
        table[name] = (dates[until] - wait_begins(dates, since)) * DAYS_PER_YEAR
    return table.assign(**added).reset_index(drop=True)


def shows_no_symptoms(rows: pd.DataFrame) -> pd.Series:
    """Mark the events that show that an episode began without symptoms."""
    return rows["event"].isin(["symptoms", "no_symptoms"]) | (rows["detail"] == "asymptomatic")


def wait_begins(episodes: pd.DataFrame, milestone: str) -> pd.Series:
    """Return the date of `milestone`, or NaN where outreach had diagnosed the patient before it."""
    return episodes[milestone].mask(episodes["diagnosis"] < episodes[milestone])


def sequence_in_words(sequence: str) -> str:
    """Spell out the types of provider in a `sequence`."""
    return ARROW.join(map(provider_in_words, sequence.split(ARROW))) if sequence else ""


def route(episode: Any) -> str:
    """A row of `episodes` in a few words: the providers seen, and any pause or lack of symptoms."""
    parts = [sequence_in_words(episode.sequence), "paused" if episode.pauses else ""]
    if episode.asymptomatic and pd.isna(episode.symptoms):
        parts.append("no symptoms" if pd.isna(episode.found_by) else "found without symptoms")
    return ", ".join(filter(None, parts))


#: Each delay, and the milestones that it lies between.
DELAYS = {
    "patient_delay_days": ("symptoms", "first_visit"),
    "diagnostic_delay_days": ("first_visit", "diagnosis"),
    "treatment_delay_days": ("diagnosis", "treatment_start"),
    "time_to_treatment_days": ("first_visit", "treatment_start"),
}


def spells(events: pd.DataFrame) -> pd.DataFrame:
    """One row per visit: the provider, how long it lasted, how it ended, and the gap after it."""
    rows = by_episode(events[events["event"] != "test_start"])
    ending = rows[["time", "event"]].shift(-1)
    table = rows.assign(start=rows["time"], end=ending["time"], outcome=ending["event"])
    table["paused"] = rows["event"].shift(-2) == "pause"
    table = table[table["event"] == "visit"]
    following = table[["index", "start"]].shift(-1)
    gap = (following["start"] - table["end"]).where(following["index"] == table["index"])
    table = table.assign(
        stage=table.groupby("index").cumcount() + 1,
        days=(table["end"] - table["start"]) * DAYS_PER_YEAR,
        gap_days_to_next=gap.where(table["outcome"] != "diagnosis") * DAYS_PER_YEAR,
        after_diagnosis=table["diagnosed"],
    )
    columns = ["stage", "provider_type", "provider", "engaged", "start", "end", "days", "outcome"]
    columns += ["gap_days_to_next", "after_diagnosis", "paused"]
    return table[[*EPISODE, *columns]].reset_index(drop=True)


def as_survey(events: pd.DataFrame) -> pd.DataFrame:
    """A cohort's spells up to the first correct diagnosis, laid out as a survey file.

    Surveys do not show pauses, so the length of one is left blank.
    """
    table = spells(events).query("not after_diagnosis")
    return pd.DataFrame(
        {
            "patient": table["person"].astype(str),
            "stage": table["stage"],
            "provider": table["provider_type"].astype(str),
            "days": table["days"].round(4),
            "outcome": table["outcome"].astype(str).map(_SURVEY_OUTCOMES).fillna("censored"),
            "gap_days_to_next": table["gap_days_to_next"].mask(table["paused"]).round(4),
        }
    ).reset_index(drop=True)

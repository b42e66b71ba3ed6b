"""One person's events, in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.results.traces.calendar import timestamps
from tbabm.results.traces.episodes import shows_no_symptoms

STAGES = {
    "asymptomatic": "before any symptoms",
    "sick": "before seeking care",
    "consulting": "with a provider",
    "between": "between providers",
    "lost": "lost to care",
    "paused": "after giving up on care",
    "first_line": "on first line",
    "second_line": "on second line",
    "private": "at a private clinic",
    "category_1": "on Category I/III",
    "category_2": "on Category II",
    "category_4": "on Category IV",
}
_PLACES = {
    "household": "at home",
    "neighbourhood": "in the neighbourhood",
    "casual": "by casual contact",
}
_CAUSES = {
    "fast_progression": "soon after infection",
    "reactivation": "from a latent infection",
    "relapse": "in a relapse",
}
_TELLINGS = {
    "infection": "Catches {strain} TB from person {other} {place}",
    "infects": "Infects person {other} {place}",
    "traced": "Examined as a contact of person {other}",
    "traces": "Person {other} is examined as their contact",
    "onset": "Falls ill with {strain} TB, {cause}",
    "silent_onset": "Develops {strain} TB with no symptoms, {cause}",
    "prevalent": "Already ill with {strain} TB when the run starts, {stage}",
    "symptoms": "Has their first symptoms",
    "no_symptoms": "Has had no symptoms",
    "pause": "Gives up seeking care for a while",
    "visit": "Visits {provider}",
    "test_start": "Reaches the front of the queue for a test",
    "dropout": "Leaves with no diagnosis",
    "wrong_diagnosis": "Is given a wrong diagnosis",
    "found": "Is found by {detail}",
    "diagnosis": "Is diagnosed with TB by {provider}",
    "lost": "Is lost to care",
    "treatment_start": "Starts treatment {stage}",
    "default": "Stops treatment early",
    "completion": "Completes treatment",
    "failure": "Treatment fails",
    "resistance": "The TB becomes drug-resistant",
    "drug_test": "Is tested for drug resistance",
    "preventive_treatment": "Takes preventive treatment",
    "self_cure": "Recovers by themself, {stage}",
    "tb_death": "Dies of TB, {stage}",
    "death": "Dies of another cause, {stage}",
    "censored": "Is still ill when the run ends, {stage}",
}


@dataclass(frozen=True)
class Step:
    time: float
    date: str
    #: Since the illness began, or else since the story did.
    days: float
    event: str
    text: str
    #: The infector, the infected or the traced.
    other: int | None


@dataclass(frozen=True)
class Story:
    person: int
    scenario: str
    #: Their sex and age, in words.
    who: str
    fell_sick: bool
    steps: list[Step]

    @property
    def heading(self) -> str:
        well = "" if self.fell_sick else " never fell sick"
        return f"Person {self.person}{self.who and f' ({self.who})'}{well} under '{self.scenario}'"


def _sentence(row: dict[str, Any], event: str, other: int | None, names: list[str] | None) -> str:
    detail, number = row["detail"] or "", row["provider"]
    provider = (
        f"a {row['provider_type']} provider"
        if number is None
        else f"{row['provider_type']} provider {number}"
    )
    if names and number is not None:
        provider = f"{names[number]} ({row['provider_type']})"
    return _TELLINGS.get(event, "{event}").format(
        event=event, other=other, place=_PLACES.get(row["layer"], ""), cause=_CAUSES.get(detail, detail),
        strain="drug-resistant" if row["strain"] == "DR" else "drug-sensitive",
        stage=STAGES.get(detail, detail), detail=detail.replace("_", " "),
        provider=provider + ", who is engaged" * row["engaged"],
    )  # fmt: skip


def _tell(person: int, scenario: str, rows: list[dict[str, Any]], names: list[str] | None) -> Story:
    onsets = [row for row in rows if row["event"] in ("onset", "prevalent")] or rows
    steps, who, origin, ill = [], "", onsets[0]["time"] if rows else math.nan, False
    silent = {row["episode"] for row in rows if row["person"] == person and row["silent"]}
    for row in rows:
        own = row["person"] == person
        event = row["event"] if own else {"infection": "infects", "traced": "traces"}[row["event"]]
        if own and not who and row["age"] is not None:
            who = f"{row['sex']}, aged {int(row['age'])} on {row['date']}"
        if event in ("onset", "prevalent"):
            origin = row["time"]
        ill = ill or (own and row["episode"] is not None)
        other, days = (
            row["source"] if own else row["person"],
            (row["time"] - origin) * DAYS_PER_YEAR,
        )
        telling = "silent_onset" if event == "onset" and row["episode"] in silent else event
        text = _sentence(row, telling, other, names)
        steps.append(Step(row["time"], row["date"], days, event, text, other))
    return Story(person, scenario, who, ill, steps)


def stories(
    events: pd.DataFrame, persons: list[int], scenario: str, names: list[str] | None
) -> Iterator[Story]:
    """`events` must hold all that happened to these people, and all that they caused."""
    dated = events.assign(date=timestamps(events["time"]).astype("datetime64[D]").astype(str))
    dated["silent"] = shows_no_symptoms(events)
    involving: dict[int, list[dict[str, Any]]] = {person: [] for person in persons}
    columns = list(dated.columns)
    for values in dated.astype(object).where(dated.notna(), None).to_numpy().tolist():
        row = dict(zip(columns, values, strict=True))
        for person in (row["person"], row["source"]):
            involving.get(person, []).append(row)
    return (_tell(person, scenario, rows, names) for person, rows in involving.items())

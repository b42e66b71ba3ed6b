"""One person's events, in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tbabm.inputs.provider_words import REFERRERS, is_unlisted, name_in_words, provider_in_words
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.results.traces.calendar import timestamps
from tbabm.results.traces.episodes import shows_no_symptoms


@dataclass(frozen=True)
class Wording:
    """The words in which a model's event log is shown."""

    #: A phrase for each stage of care.
    stages: dict[str, str]
    #: A sentence for each event. `_sentence` lists the fields that it can use. A key such as
    #: `lost/after diagnosis` is for one of the circumstances that `_circumstances` lists.
    events: dict[str, str]
    #: For an event that involves two people, its name in the story of the one who is its source.
    source_events: dict[str, str]

    def extended(
        self, stages: dict[str, str], events: dict[str, str], source_events: dict[str, str]
    ) -> "Wording":
        """Return this wording with a model's own words added."""
        return Wording(
            self.stages | stages, self.events | events, self.source_events | source_events
        )


#: The stages and events that every agent model has.
COMMON_WORDING = Wording(
    stages={
        "sick": "before seeking care",
        "between": "between providers",
        "lost": "while lost to follow-up",
    },
    events={
        "infection": "Is infected with {strain} TB by person {other} {place}",
        "infects": "Infects person {other} {place}",
        "onset": "Falls ill with {strain} TB, {cause}",
        "prevalent": "Already ill with {strain} TB when the run starts, {stage}",
        "visit": "Visits {provider}",
        "visit/engaged": "Visits {provider}, who works with the programme",
        "dropout": "Leaves with no diagnosis",
        "diagnosis": "Is diagnosed with TB by {provider}",
        "diagnosis/public": "Is diagnosed with TB at {provider}",
        "lost": "Is lost to follow-up",
        "lost/after diagnosis": "Is lost to follow-up before treatment starts",
        "lost/after default": "Still has TB",
        "treatment_start": "Starts treatment {stage}",
        "default": "Stops treatment early, and is lost to follow-up",
        "completion": "Completes treatment",
        "failure": "Treatment fails",
        "resistance": "The TB becomes drug-resistant",
        "self_cure": "The TB clears by itself, {stage}",
        "tb_death": "Dies of TB, {stage}",
        "death": "Dies of another cause, {stage}",
        "censored": "Is still ill when the run ends, {stage}",
    },
    source_events={"infection": "infects"},
)
_PLACES = {
    "household": "at home",
    "neighbourhood": "in the neighbourhood",
    "casual": "through casual contact",
}
_CAUSES = {
    "fast_progression": "from a recent infection",
    "reactivation": "from a latent infection",
    "relapse": "in a relapse",
    "household_care": "as they were notified with TB",
    "false_notification": "as they were notified with TB in error",
}


#: How a group of people is described. Any other is given by its name.
_GROUPS = {"slum": ", living in a slum", "rest": ""}


@dataclass(frozen=True)
class Step:
    """One event in a person's story."""

    time: float
    date: str
    #: Days since the illness began, or since the first event if the person was never ill.
    days: float
    event: str
    text: str
    #: The other person in the event, such as the source of an infection.
    other: int | None


@dataclass(frozen=True)
class Story:
    """The events of one person under one scenario, in order."""

    person: int
    scenario: str
    #: Their sex, age and group, in words.
    who: str
    fell_sick: bool
    steps: list[Step]

    @property
    def heading(self) -> str:
        heading = f"Person {self.person}"
        if self.who:
            heading += f" ({self.who})"
        if not self.fell_sick:
            heading += " never fell sick"
        return f"{heading} under '{self.scenario}'"


def _provider(row: dict[str, Any], names: list[str] | None) -> str:
    kind, number = row["provider_type"], row["provider"]
    words = provider_in_words(kind)
    if number is None:
        return f"{'an' if words[0] in 'aeiou' else 'a'} {words}"
    if not names:
        return f"{words} {number}"
    name = names[number]
    return name_in_words(name, kind) if is_unlisted(name) else f"{name} ({words})"


def _circumstances(row: dict[str, Any], previous: str) -> Iterator[str]:
    """What may call for another sentence than an event's usual one, from the most specific."""
    if row["silent"]:
        yield "no symptoms"
    yield f"after {previous}"
    yield f"{row['detail']} {row['strain']}"
    yield str(row["detail"])
    if row["provider_type"] in REFERRERS:
        if row["engaged"]:
            yield "engaged referrer"
        yield row["provider_type"]
    if row["engaged"]:
        yield "engaged"
    if row["known"]:
        yield "known TB"
    yield str(row["provider_type"])


def _sentence(
    row: dict[str, Any],
    event: str,
    previous: str,
    other: int | None,
    names: list[str] | None,
    wording: Wording,
) -> str:
    keys = (*(f"{event}/{each}" for each in _circumstances(row, previous)), event)
    template = next((wording.events[key] for key in keys if key in wording.events), "{event}")
    detail = row["detail"] or ""
    return template.format(
        event=event,
        other=other,
        place=_PLACES.get(row["layer"], ""),
        cause=_CAUSES.get(detail, detail),
        strain="drug-resistant" if row["strain"] == "DR" else "drug-sensitive",
        stage=wording.stages.get(detail, detail),
        detail=detail.replace("_", " "),
        provider=_provider(row, names),
    )


def _story(
    person: int,
    scenario: str,
    rows: list[dict[str, Any]],
    names: list[str] | None,
    wording: Wording,
) -> Story:
    onsets = [row for row in rows if row["event"] in ("onset", "prevalent")] or rows
    origin = onsets[0]["time"] if rows else math.nan
    asymptomatic = {
        row["episode"] for row in rows if row["person"] == person and row["asymptomatic"]
    }
    # `previous` is the last event in the person's own illness.
    steps, who, fell_sick, previous = [], "", False, ""
    diagnosed: set[int] = set()
    for row in rows:
        if row["person"] == person:
            event, other = row["event"], row["source"]
            fell_sick = fell_sick or row["episode"] is not None
            if not who and row["age"] is not None:
                who = f"{row['sex']}, aged {int(row['age']) or 'under 1'} on {row['date']}"
                who += _GROUPS.get(row["group"], f", group: {row['group']}") if row["group"] else ""
        else:
            event, other = wording.source_events[row["event"]], row["person"]
        if event in ("onset", "prevalent"):
            origin = row["time"]
        days = (row["time"] - origin) * DAYS_PER_YEAR
        so_far = {"silent": row["episode"] in asymptomatic, "known": row["episode"] in diagnosed}
        text = _sentence(row | so_far, event, previous, other, names, wording)
        if row["person"] == person and row["episode"] is not None:
            previous = event
            if event == "diagnosis":
                diagnosed.add(row["episode"])
        steps.append(Step(row["time"], row["date"], days, event, text, other))
    return Story(person, scenario, who, fell_sick, steps)


def stories(
    events: pd.DataFrame,
    persons: list[int],
    scenario: str,
    names: list[str] | None,
    wording: Wording,
) -> Iterator[Story]:
    """Return the story of each of `persons`.

    `events` must hold every event in which one of them is the person or the source. `names` are the
    providers' names by number, if the setting has a roster.
    """
    dated = events.assign(date=timestamps(events["time"]).astype("datetime64[D]").astype(str))
    dated["asymptomatic"] = shows_no_symptoms(events)
    involving: dict[int, list[dict[str, Any]]] = {person: [] for person in persons}
    columns = list(dated.columns)
    for values in dated.astype(object).where(dated.notna(), None).to_numpy().tolist():
        row = dict(zip(columns, values, strict=True))
        for person in (row["person"], row["source"]):
            if person in involving:
                involving[person].append(row)
    return (_story(person, scenario, rows, names, wording) for person, rows in involving.items())

"""The log from the providers' side: whom each saw, and when they joined and left."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tbabm.errors import InputError, suggest
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.provider_words import REFERRERS, name_in_words, provider_in_words
from tbabm.results.store import Log
from tbabm.results.traces.calendar import timestamps
from tbabm.results.traces.episodes import episodes, spells

#: How a visit can end, and the column that counts it.
_ENDINGS = {
    "diagnosis": "diagnosed",
    "wrong_diagnosis": "misdiagnosed",
    "dropout": "left_undiagnosed",
}
_VISIT_OUTCOMES = {
    "diagnosis": "diagnoses TB",
    "wrong_diagnosis": "gives a wrong diagnosis",
    "dropout": "the patient leaves with no diagnosis",
    "found": "outreach finds the patient",
    "self_cure": "the TB clears by itself",
    "tb_death": "the patient dies of TB",
    "death": "the patient dies of another cause",
    "censored": "the run ends",
}
#: For the types that refer, and do not diagnose.
_REFERRAL_OUTCOMES = _VISIT_OUTCOMES | {
    "diagnosis": "refers them for a test, which shows TB",
    "wrong_diagnosis": "the patient leaves with the TB missed",
}
_EPISODE_OUTCOMES = {
    "completion": "completes treatment",
    "default": "is lost to follow-up",
    "self_cure": "recovers by themself",
    "tb_death": "dies of TB",
    "death": "dies of another cause",
    "censored": "is still ill",
}
_ENGAGEMENT_CHANGES = {
    "already": "Is already engaged when the run starts",
    "first": "Joins the programme",
    "again": "Joins the programme again",
    "attrition": "Leaves the programme",
    "end": "Leaves, as the programme ends",
}


@dataclass(frozen=True)
class Directory:
    """Looks up providers by number or by name."""

    #: Each provider's `name`, `type` and `area`, by number.
    table: pd.DataFrame
    #: Whether the names are a roster's. Otherwise they are ranks, such as `fq rank 12`.
    named: bool

    def entry(self, number: int) -> dict[str, Any]:
        return {"provider": number, **self.table.loc[number].to_dict()}

    def find(self, given: int | str) -> int:
        """Return the number of the provider that a user means, or raise `InputError`.

        An integer is a number in the log. Text is first matched to the names. Otherwise it is read
        as a number, unless the roster has names that are numbers.
        """
        names, text = self.table["name"], str(given)
        kinds = self.table["type"]
        if isinstance(given, str):
            shown = names.combine(kinds, name_in_words).str.replace(",", "")
            in_words = shown.map(header_key) == header_key(text.replace(",", ""))
            for matches in (names == text, names.map(header_key) == header_key(text), in_words):
                if matches.sum() == 1:
                    return int(matches.idxmax())
        # Accept "qualified doctor 12" and "fq 12", as stories and the process log write them.
        kind, _, digits = text.strip().rpartition(" ")
        numbered = not (isinstance(given, str) and names.str.isdecimal().any())
        number = int(digits) if numbered and digits.isdecimal() and len(digits) < 10 else -1
        if number in names.index:
            own = kinds[number]
            if kind.casefold() in ("", own.casefold(), f"{own} provider", provider_in_words(own)):
                return number
        if self.named and isinstance(given, str):
            raise InputError(f"The roster has no provider '{given}'. {suggest(text, names)}")
        last = ", ".join(
            f"'{name_in_words(name, str(kind))}'"
            for kind, name in names.groupby(kinds).last().items()
        )
        raise InputError(
            f"There is no provider '{given}'. Give a number from 0 to {len(names) - 1}, or "
            + ("a name." if self.named else f"a type and a rank, up to {last}.")
        )


def visits(events: pd.DataFrame) -> pd.DataFrame:
    """One log's spells, each with how and when the patient's episode ended."""
    ends = episodes(events)[["person", "episode", "outcome", "end"]]
    ends = ends.rename(columns={"outcome": "episode_outcome", "end": "episode_end"})
    table = spells(events).merge(ends, on=["person", "episode"])
    return table.sort_values("start", kind="stable", ignore_index=True)


def _totals(seen: pd.DataFrame) -> pd.DataFrame:
    """Return totals by provider. A patient counts once for each episode."""
    new = ~seen.duplicated(["provider", "person", "episode"])
    parts = {
        "delay_days": seen["days"],
        "visits": 1,
        "engaged_visits": seen["engaged"],
        **{name: seen["outcome"] == event for event, name in _ENDINGS.items()},
        "patients": new,
        "completed": new & (seen["episode_outcome"] == "completion"),
        "died_of_tb": new & (seen["episode_outcome"] == "tb_death"),
    }
    return pd.DataFrame(parts).groupby(seen["provider"].astype("int64")).sum()


def ranking(events: pd.DataFrame, directory: Directory) -> pd.DataFrame:
    """Every provider who had a visit, from the most days of delay down."""
    table = directory.table.join(_totals(visits(events)), how="right").rename_axis("provider")
    return table.sort_values("delay_days", ascending=False, kind="stable").reset_index()


@dataclass(frozen=True)
class ProviderStep:
    """One visit to a provider, or one change in their engagement."""

    time: float
    date: str
    event: str
    text: str
    #: Who came, if it is a visit.
    person: int | None


@dataclass(frozen=True)
class ProviderStory:
    scenario: str
    totals: dict[str, float]
    steps: list[ProviderStep]
    visits: pd.DataFrame


def _date(time: float) -> str:
    return str(timestamps([time]).astype("datetime64[D]")[0])


def _visit(row: Any) -> ProviderStep:
    days = round(row.days)
    engaged = ", in an engaged visit" if row.engaged else ""
    later = {0: "That day", 1: "After 1 day"}.get(days, f"After {days:,} days")
    text = f"Sees person {row.person}{engaged}. "
    outcomes = _REFERRAL_OUTCOMES if row.provider_type in REFERRERS else _VISIT_OUTCOMES
    text += f"{later}, {outcomes.get(row.outcome, row.outcome)}"
    if row.episode_end > row.end:
        outcome = _EPISODE_OUTCOMES.get(row.episode_outcome, row.episode_outcome)
        censored = row.episode_outcome == "censored"
        when = "when the run ends" if censored else f"on {_date(row.episode_end)}"
        text += f". The patient {outcome} {when}"
    return ProviderStep(row.start, _date(row.start), "visit", text, int(row.person))


def _engagement_change(row: Any) -> ProviderStep:
    text = _ENGAGEMENT_CHANGES[row.detail]
    if row.event == "provider_left" and row.engaged:
        text += ", but is engaged through another"
    return ProviderStep(row.time, _date(row.time), row.event, text, None)


def provider_story(log: Log, number: int, scenario: str) -> ProviderStory:
    """Return the visits, totals and changes of engagement of the provider with this number."""
    own = log.read(by=["provider"], wanted=lambda t: t["provider"].to_numpy() == number)
    events = log.about(np.unique(own["person"].dropna()).tolist())
    seen = visits(events[events["person"].isin(own["person"].dropna())])
    seen = seen[seen["provider"] == number].reset_index(drop=True)
    changes = own[own["person"].isna()].sort_values("event", key=lambda e: e != "provider_left")
    steps = [*map(_engagement_change, changes.itertuples()), *map(_visit, seen.itertuples())]
    totals = {name: column.sum().item() for name, column in _totals(seen).items()}
    return ProviderStory(scenario, totals, sorted(steps, key=lambda step: step.time), seen)

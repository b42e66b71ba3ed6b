"""Finding patients by what happened to them."""

from collections.abc import Sequence

import pandas as pd

from tbabm.errors import InputError, suggest
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.provider_words import listed_type
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.results.traces.care import OUTCOMES
from tbabm.results.traces.episodes import ARROW

SORTS = {
    "delay": "delay_days",
    "visits": "visits",
    "pauses": "pauses",
    "infected": "infected",
    "onset": "onset",
    "age": "age",
    "person": "person",
}


def _one_of(value: str, known: Sequence[str], what: str) -> str:
    found = {name.casefold(): name for name in known}.get(value.casefold())
    if found is None:
        raise InputError(f"There is no {what} '{value}'. {suggest(value, known)}")
    return found


def search(
    episodes: pd.DataFrame,
    infections: pd.DataFrame,
    types: Sequence[str],
    outcome: str | None,
    strain: str | None,
    saw: Sequence[str],
    visits: tuple[float | None, float | None],
    delay: tuple[float | None, float | None],
    sort: str,
    ascending: bool,
) -> pd.DataFrame:
    """Return the episodes that match every filter, sorted by `sort`.

    `types` lists the setting's provider types, and `saw` those that a patient must have visited.
    `visits` and `delay` are inclusive bounds. Two columns are added: `delay_days`, from the first
    visit to the diagnosis or else the episode's end, and `infected`, the infections caused.
    """
    # Credit each infection to the latest episode that its source had begun.
    begun = episodes.assign(time=episodes["onset"].fillna(0.0)).sort_values("time")
    caused = infections[["time"]].assign(person=infections["source"].astype("int64"))
    caused = pd.merge_asof(caused, begun[["time", "person"]].reset_index(), on="time", by="person")
    waited = (episodes["end"] - episodes["first_visit"]) * DAYS_PER_YEAR
    table = episodes.assign(
        delay_days=episodes["diagnostic_delay_days"].where(episodes["diagnosis"].notna(), waited),
        infected=caused["index"].value_counts().reindex(episodes.index, fill_value=0),
    )
    if outcome is not None:
        outcome = {header_key(v): k for k, v in OUTCOMES.items()}.get(header_key(outcome), outcome)
        table = table[table["outcome"] == _one_of(outcome, list(OUTCOMES), "outcome")]
    if strain is not None:
        table = table[table["strain"] == _one_of(strain, ("DS", "DR"), "strain")]
    for kind in saw:
        usual = listed_type(kind)
        meant = usual if kind not in types and usual in types else kind
        seen = ARROW + _one_of(meant, types, "provider type") + ARROW
        table = table[(ARROW + table["sequence"] + ARROW).str.contains(seen, regex=False)]
    for column, (low, high) in (("visits", visits), ("delay_days", delay)):
        if low is not None:
            table = table[table[column] >= low]
        if high is not None:
            table = table[table[column] <= high]
    by = SORTS[_one_of(sort, list(SORTS), "order")]
    return table.sort_values(by, ascending=ascending, kind="stable", ignore_index=True)

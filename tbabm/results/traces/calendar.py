"""Decimal years as dates, and the log as process-mining tools take it."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from tbabm.results.traces.real_names import note_if


def timestamps(years: Any) -> Any:
    """Convert decimal years to timestamps, so that 2020.5 is halfway through 2020."""
    years = np.asarray(years, float)
    whole = (np.floor(years) - 1970).astype("int64").astype("datetime64[Y]")
    first = whole.astype("datetime64[us]")
    following = (whole + np.timedelta64(1, "Y")).astype("datetime64[us]")
    return first + (years % 1 * (following - first).astype(float)).astype("timedelta64[us]")


def decimal_year(date: str | datetime.date) -> float:
    """The inverse of `timestamps`. Text must be an ISO date, or `ValueError` is raised."""
    moment = datetime.datetime.fromisoformat(str(date)).replace(tzinfo=None)
    first, following = (datetime.datetime(moment.year + n, 1, 1) for n in (0, 1))
    return moment.year + (moment - first) / (following - first)


def process_log(events: pd.DataFrame, names: list[str] | None) -> pd.DataFrame:
    """Return the events with XES column names, and each episode as one case.

    `names` are the providers' names by number. Many events share a timestamp, so the column `order`
    numbers each case's events from 1. With names, the column `note` says that they are simulated.
    """
    rows = events[events["episode"].notna()].sort_values(
        ["person", "episode", "time"], kind="stable", ignore_index=True
    )
    rows["order"] = rows.groupby(["person", "episode"]).cumcount() + 1
    numbered = rows["provider_type"].astype("string") + " " + rows["provider"].astype("string")
    table = pd.DataFrame(
        {
            "case:concept:name": rows["person"].astype(str) + "-" + rows["episode"].astype(str),
            "concept:name": rows["event"].astype(str),
            "time:timestamp": pd.to_datetime(timestamps(rows["time"]), utc=True),
            "org:resource": rows["provider"].map(dict(enumerate(names))).astype("string")
            if names
            else numbered,
            "org:role": rows["provider_type"],
        }
    ).join(rows[["strain", "detail", "engaged", "age", "sex", "group", "order"]])
    return table.assign(**note_if(bool(names)))

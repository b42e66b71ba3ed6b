"""A result's event log, in memory or on disk."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from tbabm.errors import InputError
from tbabm.results.events import SCHEMA
from tbabm.results.folder import EVENTS, event_parts

_WHOLE_NUMBERS = {"provider": "Int32", "source": "Int64", "episode": "Int32"}


def to_frame(events: pa.Table) -> pd.DataFrame:
    frame = events.to_pandas()
    return frame.astype({name: kind for name, kind in _WHOLE_NUMBERS.items() if name in frame})


class EventStore:
    """One part for each task that kept its events."""

    def __init__(self, parts: list[pa.Table] | Path) -> None:
        self._parts = parts

    def _datasets(self) -> list[Any]:
        if isinstance(self._parts, Path):
            return [ds.dataset(part, schema=SCHEMA) for part in event_parts(self._parts)]
        return [ds.dataset(part) for part in self._parts]

    def __bool__(self) -> bool:
        return bool(event_parts(self._parts) if isinstance(self._parts, Path) else self._parts)

    def tables(self, condition: Any = None, columns: list[str] | None = None) -> Iterator[pa.Table]:
        try:
            for dataset in self._datasets():
                yield dataset.to_table(columns, condition)
        except (OSError, pa.ArrowException) as error:
            place = self._parts / EVENTS if isinstance(self._parts, Path) else EVENTS
            raise InputError(f"{place} is damaged ({error}). Restore it, or run again.") from None

    def read(self, condition: Any = None, columns: list[str] | None = None) -> pd.DataFrame:
        """The events that meet a PyArrow `condition`."""
        empty = SCHEMA.empty_table().select(columns or SCHEMA.names)
        found = [table for table in self.tables(condition, columns) if len(table)]
        return to_frame(pa.concat_tables(found or [empty]))

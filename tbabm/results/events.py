"""The event log: one flat record for everything that happens to a patient."""

import struct
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

_NUMBERS = [("time", "<f8"), ("person", "<i8"), ("source", "<i8"), ("provider", "<i4")]
_WORDS = ("event", "strain", "detail", "provider_type", "layer")
_RECORD = np.dtype([*_NUMBERS, ("episode", "<u2"), *((w, "u1") for w in _WORDS), ("engaged", "?")])
_pack = struct.Struct("<dqqiH5B?").pack

_WORD = pa.dictionary(pa.int32(), pa.string())
SCHEMA = pa.schema(
    {
        "scenario": _WORD,
        "replicate": pa.int32(),
        "time": pa.float64(),
        "person": pa.int64(),
        "event": _WORD,
        "provider_type": _WORD,
        "provider": pa.int32(),
        "strain": _WORD,
        "source": pa.int64(),
        "layer": _WORD,
        "episode": pa.int32(),
        "detail": _WORD,
        "engaged": pa.bool_(),
        "age": pa.float32(),
        "sex": _WORD,
        "point": pa.int32(),
    }
)


def at_point(events: pa.Table, point: int) -> pa.Table:
    """The events, marked as those of one point of a sweep."""
    column = pa.array(np.full(len(events), point, np.int32))
    return events.set_column(SCHEMA.get_field_index("point"), "point", column)


class _Codes(dict[str, int]):
    """Numbers words in the order they first appear."""

    def __missing__(self, word: str) -> int:
        return self.setdefault(word, len(self))


class EventLog:
    """Records are packed as they come, at 36 bytes each."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._codes = _Codes({"": 0})

    def add(
        self,
        time: float,
        person: int,
        episode: int,
        event: str,
        strain: str,
        detail: str = "",
        provider_type: str = "",
        provider: int = -1,
        engaged: bool = False,
        source: int = -1,
        layer: str = "",
    ) -> None:
        c = self._codes
        self._bytes += _pack(
            time, person, source, provider, episode,
            c[event], c[strain], c[detail], c[provider_type], c[layer], engaged,
        )  # fmt: skip

    @property
    def records(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, _RECORD)

    def where(self, **words: str) -> NDArray[np.bool_]:
        """Which records have all of these, such as `event="onset"`."""
        matches = [self.records[column] == self._codes[word] for column, word in words.items()]
        return np.logical_and.reduce(matches)

    def table(
        self,
        scenario: str,
        replicate: int,
        lives: tuple[NDArray[np.float64], NDArray[np.bool_]] | None = None,
    ) -> pa.Table:
        """The log in the stored form. `lives` has each record's birth date and maleness."""
        records, words = self.records, np.array(list(self._codes), object)
        zeros = np.zeros(len(records), np.int32)
        columns = {
            "scenario": pa.DictionaryArray.from_arrays(zeros, [scenario]),
            "replicate": zeros + replicate,
            "point": zeros,
            "time": np.ascontiguousarray(records["time"]),
            "person": np.ascontiguousarray(records["person"]),
            "engaged": np.ascontiguousarray(records["engaged"]),
            "age": pa.nulls(len(records), pa.float32()),
            "sex": pa.nulls(len(records), _WORD),
        }
        for name, absent in (("source", -1), ("provider", -1), ("episode", 0)):
            columns[name] = pa.array(records[name], mask=records[name] == absent)
        for name in _WORDS:
            used = np.flatnonzero(np.bincount(records[name], minlength=1)[1:]) + 1
            used = used[np.argsort(words[used])]
            position = np.zeros(len(words), np.int32)
            position[used] = np.arange(len(used))
            columns[name] = pa.DictionaryArray.from_arrays(
                position[records[name]], pa.array(words[used], pa.string()), records[name] == 0
            )
        if lives is not None:
            born, male = lives
            columns["age"] = (records["time"] - born).astype(np.float32)
            columns["sex"] = pa.DictionaryArray.from_arrays(
                male.astype(np.int32), ["female", "male"]
            )
        return pa.table({name: columns[name] for name in SCHEMA.names}).cast(SCHEMA)

"""The event log: one flat record for everything that happens to a patient."""

import contextlib
import io
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

_NUMBERS = [("time", "<f8"), ("person", "<i8"), ("source", "<i8"), ("provider", "<i4")]
_WORDS = ("event", "strain", "detail", "provider_type", "layer")
#: `engaged` is an index into the practices of the provider's type, and 0 for the usual one.
_RECORD = np.dtype([*_NUMBERS, ("episode", "<u2"), *((w, "u1") for w in (*_WORDS, "engaged"))])
#: A record as raw bytes, which NumPy copies much faster than separate fields.
_RAW_RECORD = f"V{_RECORD.itemsize}"
_pack = struct.Struct("<dqqiH6B").pack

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
        "group": _WORD,
    }
)


def labelled(events: pa.Table, scenario: str, replicate: int = 0, point: int = 0) -> pa.Table:
    """Return the events with their scenario, replicate and point of a sweep filled in."""
    zeros = np.zeros(len(events), np.int32)
    marks = {
        "scenario": pa.DictionaryArray.from_arrays(zeros, [scenario]),
        "replicate": zeros + replicate,
        "point": zeros + point,
    }
    return pa.table({name: marks.get(name, events[name]) for name in SCHEMA.names}, SCHEMA)


@contextlib.contextmanager
def parquet(sink: Any) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that appends a table of events to `sink`, a path or an open file."""
    words = [field.name for field in SCHEMA if field.type == _WORD]
    options = {
        "use_dictionary": [*words, "replicate", "point"],
        "write_statistics": False,
        "write_batch_size": 2**16,
        "column_encoding": dict.fromkeys(("person", "source"), "DELTA_BINARY_PACKED"),
    }
    with pq.ParquetWriter(
        sink, SCHEMA, compression="zstd", write_page_checksum=True, **options
    ) as writer:
        yield lambda events: writer.write_table(events, 250_000) if len(events) else None


def encode(tables: Iterable[pa.Table]) -> bytes:
    """Return tables of events as the content of one Parquet file."""
    with parquet(sink := io.BytesIO()) as write:
        for table in tables:
            write(table)
    return sink.getvalue()


class EventLog:
    """The events of a running simulation, packed into 36 bytes each."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._columns: dict[str, NDArray[Any]] = {}
        #: The number that stands for each string in a record, in order of first use.
        self._codes = {"": 0}

    def code(self, word: str) -> int:
        """Return the number that stands for `word`, and assign one if it is new."""
        return self._codes.setdefault(word, len(self._codes))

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
        engaged: int = 0,
        source: int = -1,
        layer: str = "",
    ) -> None:
        """Append one event. This is called very often, so it avoids calling `code`."""
        c = self._codes
        try:
            self._bytes += _pack(
                time, person, source, provider, episode,
                c[event], c[strain], c[detail], c[provider_type], c[layer], engaged,
            )  # fmt: skip
        except KeyError as new:
            # One of the strings has no number yet. Assign one and try again.
            self.code(*new.args)
            EventLog.add(
                self, time, person, episode, event, strain, detail, provider_type, provider, engaged,
                source, layer,
            )  # fmt: skip

    @property
    def records(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, _RECORD)

    def column(self, name: str) -> NDArray[Any]:
        """Return one field of every record as a contiguous array, which is faster to read."""
        cached = self._columns.get(name)
        if cached is None or cached.size * _RECORD.itemsize != len(self._bytes):
            cached = self._columns[name] = self.records[name].copy()
        return cached

    def where(self, **words: str) -> NDArray[np.bool_]:
        """Return a mask of the records that match every keyword, such as `event="onset"`."""
        matches = [self.column(column) == self.code(word) for column, word in words.items()]
        return np.logical_and.reduce(matches)

    def copy(self) -> "EventLog":
        other = EventLog()
        other._bytes, other._codes = self._bytes.copy(), self._codes.copy()
        return other

    def clear(self) -> None:
        self._bytes, self._columns = bytearray(), {}

    def sort(self) -> None:
        """Put the records in order of time. Those at one time keep their order."""
        order = np.argsort(self.records["time"], kind="stable")
        self._bytes = bytearray(self.records.view(_RAW_RECORD).take(order).view(np.uint8).data)
        self._columns.clear()

    def merge(
        self,
        times: NDArray[Any],
        numbers: Mapping[str, NDArray[Any]],
        **words: tuple[Iterable[str], NDArray[Any]],
    ) -> None:
        """Insert many records into a sorted log, each before other records with the same time.

        `numbers` has the numeric columns. Each keyword is a text column, given as a list of strings
        and each record's index into that list.
        """
        new = np.zeros(len(times), _RECORD)
        new["time"], new["person"], new["source"], new["provider"] = times, -1, -1, -1
        for column, values in numbers.items():
            new[column] = values
        for column, (known, positions) in words.items():
            new[column] = np.array([self.code(word) for word in known], np.uint8)[positions]
        if (np.diff(times) < 0).any():
            new = new[np.argsort(times, kind="stable")]
        positions_in_log = np.searchsorted(self.records["time"], new["time"])
        self._bytes = bytearray(
            np.insert(self.records.view(_RAW_RECORD), positions_in_log, new.view(_RAW_RECORD))
            .view(np.uint8)
            .data
        )

    def table(
        self,
        demographics: tuple[NDArray[np.float64], NDArray[np.bool_]] | None = None,
        groups: tuple[Sequence[str], NDArray[np.uint8]] | None = None,
    ) -> pa.Table:
        """Return the log as an Arrow table, to which `labelled` adds the scenario and replicate.

        `demographics` gives, for each record, the person's date of birth and whether they are male.
        `groups` gives the names of the groups, and each record's index into them.
        """
        records = {name: self.column(name) for name in _RECORD.names or ()}
        words, count = np.array(list(self._codes), object), len(records["time"])
        zeros = np.zeros(count, np.int32)
        columns = {
            "scenario": pa.DictionaryArray.from_arrays(zeros, [""]),
            "replicate": zeros,
            "point": zeros,
            "time": records["time"],
            "engaged": records["engaged"] > 0,
            "age": pa.nulls(count, pa.float32()),
            "sex": pa.nulls(count, _WORD),
            "group": pa.nulls(count, _WORD),
        }
        for name, absent in (("person", -1), ("source", -1), ("provider", -1), ("episode", 0)):
            columns[name] = pa.array(records[name], mask=records[name] == absent)
        for name in _WORDS:
            used = np.flatnonzero(np.bincount(records[name], minlength=1)[1:]) + 1
            used = used[np.argsort(words[used])]
            position = np.zeros(len(words), np.int32)
            position[used] = np.arange(len(used))
            columns[name] = pa.DictionaryArray.from_arrays(
                position.take(records[name]), pa.array(words[used], pa.string()), records[name] == 0
            )
        if demographics is not None:
            born, male = demographics
            nobody = records["person"] < 0
            columns["age"] = pa.array((records["time"] - born).astype(np.float32), mask=nobody)
            columns["sex"] = pa.DictionaryArray.from_arrays(
                male.astype(np.int32), ["female", "male"], nobody
            )
        if groups is not None:
            columns["group"] = pa.DictionaryArray.from_arrays(
                groups[1].astype(np.int32), list(groups[0]), records["person"] < 0
            )
        return pa.table({name: columns[name] for name in SCHEMA.names}).cast(SCHEMA)

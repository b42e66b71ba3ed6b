"""The base class of all interventions, and `Change`, which any model can take."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_origin

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializationInfo,
    model_serializer,
    model_validator,
)

from tbabm import limits
from tbabm.errors import in_a_list
from tbabm.inputs.explain import bounds, marks
from tbabm.inputs.scenarios.ranges import Ranged
from tbabm.inputs.section import Section
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.units import Date, Factor, Money, Number, Years

#: Accepts a single word as a list of one, because a sweep gives single values.
Listed = BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)

_UNDATED = float(limits.FIRST_YEAR)


class Intervention(Section):
    """Something that starts on a date, rises to full scale and may end. Each kind is a subclass."""

    model_config = ConfigDict(defer_build=False)
    #: Keys whose value may be a file, and what reads it.
    FILES: ClassVar[dict[str, Callable[[Path], Any]]] = {}
    #: It does nothing if one of these is 0 or empty.
    AMOUNTS: ClassVar[tuple[str, ...]] = ()

    #: The fields that can be free parameters of the ODE. A free field holds a `Formula`.
    OPEN: ClassVar[tuple[str, ...]] = ()
    #: The TB programme's name for the activity, if `in_words` does not give it.
    ACTIVITY: ClassVar[str] = ""

    #: The kind of intervention.
    kind: str
    #: The date on which it begins, as a decimal year. If left out, it is the end of the setting's
    #: history.
    start: Date = _UNDATED
    #: How long it takes to rise to full scale, in a straight line.
    ramp_years: Years = 3
    #: The date on which it stops, all at once: 2021 is as that year begins. If left out, it never
    #: stops.
    end: Date | None = None
    #: A running cost on top of the unit costs, for the whole population at full scale.
    cost_per_year: Money = 0
    #: The numbers that were given as tables. Their fields hold the value, or one draw.
    _tables: dict[str, Ranged] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _read_ranges(cls, given: Any, plain: Callable[[Any], Self]) -> Self:
        if not isinstance(given, Mapping):
            return plain(given)
        tables = {
            key: Ranged.read(key, table)
            for key, table in given.items()
            if isinstance(table, Mapping) and key in cls.model_fields and cls._is_number(key)
        }
        item = plain({**given, **{key: table.value for key, table in tables.items()}})
        for key, table in tables.items():
            table.check_within(key, cls._allowed(key))
        item._tables = tables
        return item

    @classmethod
    def _is_number(cls, key: str) -> bool:
        found = list(marks(cls.model_fields[key].annotation))
        is_list = any(get_origin(mark) is tuple for mark in found)
        return not is_list and any(mark is int or mark is float for mark in found)

    @classmethod
    def _allowed(cls, key: str) -> tuple[float, float]:
        field = cls.model_fields[key]
        return bounds([*marks(field), *marks(field.annotation)]) or (-math.inf, math.inf)

    def allowed_in(self, setting: Any, key: str) -> tuple[float, float]:
        """The lowest and highest values that one of its numbers can take in this setting."""
        return self._allowed(key)

    @property
    def ranges(self) -> dict[str, Ranged]:
        """The numbers that have a range, by key."""
        return {key: t for key, t in self._tables.items() if t.ends[0] < t.ends[1]}

    def name_of(self, key: str) -> str:
        """Name one of its numbers, in a way that does not depend on its scenario."""
        return f"{self.kind}.{key}"

    def is_open(self, key: str) -> bool:
        """Whether the key can take another value without compiling the ODE again."""
        return key in (*self.OPEN, "cost_per_year")

    def ending(self, end: float | None, table: Ranged | None = None) -> Self:
        """Return a copy with another end, which has a range only if `table` gives it one."""
        item = self.model_copy(update={"end": end})
        item._tables = {key: each for key, each in self._tables.items() if key != "end"}
        item._tables |= {"end": table} if table else {}
        return item

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(
                f"end ({self.end:g}) is not after start ({self.start:g}). Both are dates: "
                "the year 2020 is start = 2020, end = 2021."
            )
        return self

    @property
    def beyond_the_ode(self) -> str:
        """The name of what makes it `agents_only`."""
        return self.kind

    @property
    def agents_only(self) -> bool:
        """Whether the ODE cannot express it. Any effect before a run is then lost."""
        return False

    @property
    def undated(self) -> bool:
        """Whether the user gave no `start`."""
        return self.start == _UNDATED and "start" not in self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_written(
        self, plain: Callable[[Any], dict[str, Any]], info: SerializationInfo
    ) -> dict[str, Any]:
        """Write ranges as they were given, so that a draw does not change the order of a schedule.

        A `start` that was not given is left out, so that it is still undated when read back.
        """
        tables = {
            key: table.model_dump(mode=info.mode, exclude_defaults=True)
            for key, table in sorted(self._tables.items())
            if key not in (info.exclude or ())
        }
        return {k: v for k, v in plain(self).items() if k != "start" or not self.undated} | tables

    @property
    def label(self) -> str:
        return self.kind.replace("_", " ")

    def subject(self, setting: Any) -> str:
        """Name what the intervention acts on, without any amounts."""
        return self.label

    def in_words(self, setting: Any) -> str:
        """Describe the intervention in everyday words, for a report."""
        return self.label

    def applies_to(self, setting: Any) -> bool:
        """False if the setting has none of what it acts on."""
        return True

    def names(self) -> dict[str, str]:
        """The ways to name each of its keys in a sweep: `coverage`, or `engagement.coverage`."""
        keys = [key for key in type(self).model_fields if key != "kind"]
        return {p + key: key for p in ("", f"{self.kind}.", "intervention.") for key in keys}

    def covers(self, date: float) -> bool:
        """Whether it has started before `date`, and goes on after it."""
        return self.start < date and (self.end is None or date < self.end)

    def reached(self, stop: float) -> float:
        """Return the largest fraction of full scale that it reaches before `stop`."""
        return min((stop - self.start) / self.ramp_years, 1.0) if self.ramp_years else 1.0

    def continuation_warning(self, date: float, others: Sequence["Intervention"]) -> str:
        """Return a warning for a user who wrote this in two parts, split at `date`, or "".

        `others` are the scenario's changes.
        """
        return ""

    def unused(self) -> Iterator[str]:
        """Yield a phrase for each part of the intervention that has no effect."""
        for key in self.AMOUNTS:
            if (amount := getattr(self, key)) in (0, ()) and key not in self.ranges:
                yield f"does nothing, as its {key} is {'empty' if amount == () else 0}"

    @property
    def does_nothing(self) -> bool:
        return any(phrase.startswith("does nothing") for phrase in self.unused())

    def _one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(keys)}.")


class Change(Intervention):
    """A parameter takes another value, or is multiplied by a factor."""

    OPEN = ("value", "factor", "was")

    #: A parameter of the setting takes another value, or is multiplied by a factor.
    kind: Literal["change"] = "change"
    #: How long the parameter takes to reach its new value, in a straight line.
    ramp_years: Years = 0
    #: The dotted key to change, or a list of keys that share the one number. What is built once,
    #: such as the network, cannot change.
    key: str | Annotated[tuple[str, ...], Field(min_length=1)]
    #: The new value, which replaces every change that began before it. Give this or `factor`.
    value: Number | None = None
    #: Multiplies the value, on top of any change that began before it.
    factor: Factor | None = None
    #: Only in a setting's history: the value until `start`, from which it ramps to the setting's
    #: own. It takes no `end`.
    was: Number | None = None

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        if self.was is None:
            self._one_of("value", "factor")
        else:
            self._one_of("value", "factor", "was")
        if self.was is not None and self.end is not None:
            raise ValueError("was gives the value until start, and so has no end. Remove that.")
        return self

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,) if isinstance(self.key, str) else tuple(dict.fromkeys(self.key))

    @property
    def label(self) -> str:
        return f"change of {' and '.join(self.keys)}"

    def allowed_in(self, setting: Any, key: str) -> tuple[float, float]:
        spans = [self._allowed(key)]
        if key == "value":
            spans += [p.allowed for p in parameters(setting) if p.key in self.keys and p.allowed]
        return max(low for low, _ in spans), min(high for _, high in spans)

    def name_of(self, key: str) -> str:
        return f"{key} of {' and '.join(sorted(self.keys))}"

    def in_words(self, setting: Any) -> str:
        what = in_a_list([" ".join(key.split(".")[1:]).replace("_", " ") for key in self.keys])
        return (
            f"set {what} to {self.value:g}"
            if self.factor is None
            else f"multiply {what} by {self.factor:g}"
        )

    def shares_key_with(self, other: Intervention) -> bool:
        """Whether `other` changes any of the same keys."""
        return isinstance(other, Change) and not set(self.keys).isdisjoint(other.keys)

    def continuation_warning(self, date: float, others: Sequence[Intervention]) -> str:
        later = [c for c in others if isinstance(c, Change) and self.shares_key_with(c)]
        later = [c for c in later if c.start > self.start and c.covers(date)]
        if any(self.value is not None or c.value is not None for c in later):
            return "the change that began between them stays on top. To stop that, give it an end"
        return ""

    def unused(self) -> Iterator[str]:
        if self.factor == 1 and "factor" not in self.ranges:
            yield "does nothing, as its factor is 1"

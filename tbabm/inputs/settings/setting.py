"""What the settings of every model have in common."""

import math
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar, Self

from pydantic import BaseModel, Field, model_validator

from tbabm import limits, notebook
from tbabm.errors import suggest
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import entries
from tbabm.inputs.section import Named, Section
from tbabm.inputs.settings.note import DRAWN, Note
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.target import Target
from tbabm.inputs.units import CalendarYear, Date, Whole


def some(keys: Sequence[str]) -> str:
    """List the first four keys for a message, and count the rest."""
    more = f" and {len(keys) - 4} more" if len(keys) > 4 else ""
    return ", ".join(keys[:4]) + more


#: The default date on which a setting's history ends.
HISTORY_END = 2018.0


class History(Section):
    #: The date on which the equilibrium ends, and acquired resistance begins. A city also starts to
    #: grow then.
    start: Date
    #: The date on which public care begins to rise from nothing.
    public_start: Date
    #: The date on which public care reaches its full share of patients.
    public_full: Date

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.start <= self.public_start <= self.public_full:
            raise ValueError("start, public_start and public_full must be dates in that order.")
        return self


class RunDefaults(Section):
    """The default options of `tbabm run` for this setting."""

    #: The first year that a run reports. If left out, it is the year in which the history ends.
    start: CalendarYear | None = None
    #: The last year that a run reports. If left out, it is seven years after the history ends.
    end: CalendarYear | None = None
    #: How many people the agents simulate, unless a run says otherwise.
    population: Whole | None = None
    #: How many replicates a run has, unless it says otherwise.
    replicates: Whole | None = None
    #: The name of the bundled posterior from which a run draws its parameters, unless it says
    #: otherwise.
    posterior: str | None = None


# Caches by `id(setting)`. They are kept outside the setting, so that they are not copied with it.
_HASHES: dict[int, int] = {}
_LAST_EQUAL: dict[int, weakref.ref[object]] = {}


class Setting(Section):
    """A place, as one model sees it. `notes` and `inputs` are filled in as its files are read."""

    #: The measures that the model reports, and that a target may name.
    MEASURES: ClassVar[tuple[str, ...]] = ()

    #: The engines that can run the model. The first is the default.
    ENGINES: ClassVar[tuple[str, ...]] = ("ode",)

    #: For each transmission rate, the measures that determine it, with the most informative first.
    ANCHORS: ClassVar[dict[str, tuple[str, ...]]] = {}
    #: What a calibration fits even where it is given no range, and the range that it then takes.
    ALWAYS_FITTED: ClassVar[dict[str, tuple[float, float]]] = {}

    #: Keys whose value may be a file, and what reads it.
    FILES: ClassVar[dict[str, Callable[..., Any]]] = {}
    #: A file with none of these groups is only a part of a setting.
    CORE: ClassVar[tuple[str, ...]] = ("disease.", "population.")
    #: A subclass of `Draft`, if the model has its own rules for merging files.
    DRAFT: ClassVar[Any] = None

    #: The model that the setting is for.
    model: str
    #: The name that reports and messages give to the setting.
    name: str = "setting"
    #: A line that says what the setting is.
    description: str = ""
    #: The default options of `tbabm run` for this setting.
    run: RunDefaults = RunDefaults()
    #: The observations that a calibration fits, each under a name of your own. A run warns when its
    #: baseline misses them.
    targets: Named[Target] = Field(default_factory=dict)
    #: The source and range of each value, by dotted key. It is filled in as the files are read.
    notes: Named[Note] = Field(default_factory=dict, repr=False)
    #: The hash of each file that was read.
    inputs: Named[str] = Field(default_factory=dict, repr=False)

    @model_validator(mode="after")
    def _known_measures(self) -> Self:
        for name, target in self.targets.items():
            if target.measure not in self.measures:
                raise ValueError(
                    f"targets.{name}.measure: the model has no measure '{target.measure}'. "
                    + suggest(target.measure, self.measures)
                )
        return self

    def __hash__(self) -> int:
        """Cache the hash, because settings are large and are the keys of many caches."""
        if id(self) not in _HASHES:
            _HASHES[id(self)] = hash(tuple(self.__dict__.values()))
            weakref.finalize(self, _HASHES.pop, id(self), None)
        return _HASHES[id(self)]

    def __eq__(self, other: object) -> bool:
        """Remember the last equal setting, because caches compare the same pair thousands of times."""
        last = _LAST_EQUAL.get(id(self))
        if last and other is not None and last() is other:
            return True
        if (equal := super().__eq__(other)) is True:
            if id(self) not in _LAST_EQUAL:
                weakref.finalize(self, _LAST_EQUAL.pop, id(self), None)
            _LAST_EQUAL[id(self)] = weakref.ref(other)
        return equal

    def __repr__(self) -> str:
        return f"<tbabm setting {self.name!r}: {self._outline()}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return notebook.display(
            notebook.title(self.name),
            notebook.text(self.description),
            notebook.aside(f"The {self._outline()}."),
            *parameters(self)._folded(),
        )

    def _outline(self) -> str:
        first, last = self.years
        return f"{self.model} model, {self._people()}, run over {first}–{last}"

    def _people(self) -> str:
        """The size of the population, in words."""
        return f"{self['population.size']:,} people"

    def __getitem__(self, key: str) -> Any:
        """The value of a dotted key, such as `care.gap_days`."""
        value: Any = self
        for part in key.split("."):
            if isinstance(value, Mapping) and part in value:
                value = value[part]
            elif isinstance(value, BaseModel) and part in type(value).model_fields:
                value = getattr(value, part)
            else:
                raise KeyError(key)
        return value

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with these values at their dotted keys, and the same notes."""
        if not values:
            return self
        # A group that does not change is not checked again, as it may hold a long list.
        touched = {key.partition(".")[0] for key in values}
        same = {name: own for name, own in self if isinstance(own, Section) and name not in touched}
        nested: dict[str, Any] = self.model_dump(exclude=set(same)) | same
        for key, value in values.items():
            *groups, name = key.split(".")
            reduce(dict.__getitem__, groups, nested)[name] = value
        return validate(type(self), nested, self.name)

    @property
    def measures(self) -> tuple[str, ...]:
        """`MEASURES`, and any that depend on the setting itself."""
        return self.MEASURES

    @property
    def years(self) -> tuple[int, int]:
        """The first and last year that a run reports by default."""
        first = math.floor(self.history_end)
        return self.run.start or first, self.run.end or min(first + 7, limits.LAST_YEAR)

    @property
    def history_end(self) -> float:
        """The date on which an intervention starts by default."""
        return HISTORY_END

    @property
    def events(self) -> Mapping[str, Any]:
        """The interventions that are part of the setting, by name."""
        return {}

    @property
    def sectors(self) -> dict[str, str]:
        """Whether each provider type in the event log is public or private."""
        return {"public": "public", "private": "private"}

    def provider_names(self) -> list[str] | None:
        """Return the providers' names in the order of their numbers, or None if they have none."""
        return None

    def fault(self) -> str | None:
        """Describe a problem that is an error in a new setting, but only a warning in a stored one."""
        return None

    def tidied(self, changed: Collection[str]) -> Self:
        """Return an equivalent setting in which the `changed` keys cause no warnings."""
        return self

    def partly_held(self, free: Collection[str]) -> list[tuple[list[str], float]]:
        """Find the rows of shares that have both `free` and fixed keys.

        For each, return its free keys and the total that they must sum to.
        """
        return []

    def around_held(self, draw: Mapping[str, float]) -> dict[str, float]:
        """Rescale the shares in `draw`, so that the fixed shares in their rows keep their values."""
        found = dict(draw)
        for keys, room in self.partly_held(draw):
            if total := sum(draw[key] for key in keys):
                found |= {key: draw[key] / total * room for key in keys}
        return found

    def lives_per_person(self, start: int, end: int) -> float:
        """Estimate how many people live during a run, for each one alive at its start."""
        return 0.0

    def is_own(self, key: str) -> bool:
        """Whether the user chose this value, rather than a bundled file, a default or a draw."""
        try:
            value, note = self[key], self.notes[key]
        except KeyError:
            return False
        group, _, name = key.rpartition(".")
        section = self[group] if group else self
        if isinstance(section, BaseModel) and value == type(section).model_fields[name].default:
            return False
        if note.per_us_dollar:  # a bundled price, converted
            return False
        return not note.source.startswith(DRAWN) and not any(
            source == note.source and (value == known or isinstance(known, list | dict))
            for known, source in entries(key)
        )

    def idle(self) -> Iterator[tuple[Sequence[str], str]]:
        """Yield the keys or groups that have no effect because of other values, with the reason."""
        if "agents" not in self.ENGINES:
            yield ["run.population"], "in a model that has no agents"

    def _about_notes(self) -> Iterator[str]:
        """Yield warnings about ranges, priors, percentages and borrowed values."""
        for key, note in self.notes.items():
            try:
                value = self[key]
            except KeyError:
                continue
            middle = value if note.centre is None else note.centre
            if not note.range:
                if note.prior != "uniform" or note.centre is not None:
                    yield f"{key} has a prior but no range, so it is held fixed. Add a range."
            elif type(value) not in (int, float) or key.startswith(("targets.", "run.")):
                yield f"{key} cannot have a range, so its range is not used. Remove it."
            elif note.centre is not None and note.prior == "uniform":
                yield f'The centre of {key} is not used. Add prior = "centred", or remove it.'
            elif not note.range[0] <= middle <= note.range[1] and not note.source.startswith(DRAWN):
                yield (
                    f"{key} is {middle:g}, outside its own range of {note.range[0]:g} to "
                    f"{note.range[1]:g}. A run takes the value, and parameter sets take the range. Check both."
                )
            elif (
                note.prior == "uniform"
                and (key.startswith("costs.") or key.endswith(".price"))
                and abs(middle - (median := sum(note.range) / 2)) > (median - note.range[0]) / 2
                and self.is_own(key)
            ):
                yield (
                    f"{key} is {middle:g}, but parameter sets are spread evenly over its range, so their median "
                    f'is {median:g}. To centre them on the value, add prior = "centred".'
                )
            if (
                key.endswith("_percent")
                and isinstance(value, tuple)
                and abs(sum(value) - 100) > 0.5
            ):
                yield f"{key} sums to {sum(value):.4g}, and is rescaled to sum to 100."
            if note.borrowed_from and key.startswith("population."):
                size = f" ({value:,})" if isinstance(value, int) else ""
                yield (
                    f"'{self.name}' has the {key} of '{note.borrowed_from}'{size}, and every count "
                    "and cost is scaled to it. Give its own."
                )

    def warnings(self) -> list[str]:
        """Return warnings about values that are allowed, but may not be what the user meant."""
        found = list(self._about_notes())
        for groups, how in self.idle():
            keys = [k for k in self.notes if f"{k}.".startswith(tuple(f"{g}." for g in groups))]
            if own := list(filter(self.is_own, keys)):
                found.append(f"{some(own)} {'has' if len(own) == 1 else 'have'} no effect {how}.")
        return found

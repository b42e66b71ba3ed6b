"""What the settings of every model have in common."""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal, NoReturn, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tbabm.errors import suggest
from tbabm.settings.explain import validate
from tbabm.settings.units import CalendarYear, Number, Unit, Whole

T = TypeVar("T")


class FrozenDict(dict[str, T]):
    """A dict that cannot be changed, and so can be hashed."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("settings are frozen: make a changed one with tbabm.load(setting, {...})")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


Named = Annotated[dict[str, T], AfterValidator(FrozenDict)]


class Section(BaseModel):
    """A group of parameters. Its validators raise `ValueError` with the cause and the fix."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)


class Note(Section):
    """Where a value comes from, and the range in which the truth is thought to lie."""

    source: str = ""
    range: tuple[Number, Number] | None = None
    #: For a calibration. A centred prior has the value as its median and the range as its central
    #: 95%, and stays within what the parameter allows.
    prior: Literal["uniform", "centred"] = "uniform"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.range and self.range[0] > self.range[1]:
            raise ValueError(f"the range {list(self.range)} is empty. Write it as [low, high].")
        return self


Observed = Annotated[Number, Field(gt=0), Unit("as the measure")]


class Target(Section):
    """An observed value of a measure, with its 95% interval."""

    measure: str
    year: CalendarYear
    median: Observed
    low: Observed
    high: Observed
    likelihood: Literal["lognormal", "normal", "beta"] = "lognormal"
    source: str = ""

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if not self.low <= self.median <= self.high or self.low == self.high:
            raise ValueError(
                f"the target {self.median:g} must lie inside its own interval "
                f"({self.low:g}, {self.high:g}), with low below high. Check the three numbers."
            )
        if self.likelihood == "beta" and not (
            self.high <= 1 and (self.high - self.low) ** 2 < 15 * self.median * (1 - self.median)
        ):
            raise ValueError(
                "a beta likelihood needs a share, with a narrower interval. Use another."
            )
        return self


class RunDefaults(Section):
    """What `tbabm run` takes for this setting, where it is told nothing else."""

    start: CalendarYear | None = None
    end: CalendarYear | None = None
    population: Whole | None = None
    replicates: Whole | None = None
    #: A bundled posterior's name.
    posterior: str | None = None


class Setting(Section):
    """A place, as one model sees it. `notes` and `inputs` are filled in as its files are read."""

    #: The measures that the model reports, and that a target may name.
    MEASURES: ClassVar[tuple[str, ...]] = ()

    #: The first is the default.
    ENGINES: ClassVar[tuple[str, ...]] = ("ode",)

    #: Each transmission rate, and the measures that pin it, best first.
    ANCHORS: ClassVar[dict[str, tuple[str, ...]]] = {}
    #: What a calibration fits even where it is given no range, and the range that it then takes.
    ALWAYS_FITTED: ClassVar[dict[str, tuple[float, float]]] = {}

    model: str
    name: str = "setting"
    description: str = ""
    run: RunDefaults = RunDefaults()
    targets: Named[Target] = Field(default_factory=dict)
    notes: Named[Note] = Field(default_factory=dict, repr=False)
    inputs: Named[str] = Field(default_factory=dict, repr=False)

    @model_validator(mode="after")
    def _known_measures(self) -> Self:
        for name, target in self.targets.items():
            if target.measure not in self.MEASURES:
                raise ValueError(
                    f"targets.{name}.measure: the model has no measure '{target.measure}'. "
                    + suggest(target.measure, self.MEASURES)
                )
        return self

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
        nested = self.model_dump()
        for key, value in values.items():
            *groups, name = key.split(".")
            reduce(dict.__getitem__, groups, nested)[name] = value
        return validate(type(self), nested, self.name)

    def tidied(self, changed: Collection[str]) -> Self:
        """The same setting, written so that the `changed` keys raise no doubts."""
        return self

    def lives_per_person(self, start: int, end: int) -> float:
        """About how many people the agents ever hold, for each one who is alive at the start."""
        return 0.0

    def doubts(self) -> list[str]:
        """What is allowed here but may not be what the user meant."""
        return []

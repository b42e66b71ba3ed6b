"""What a user asks `run` for, from arguments, an experiment file or a manifest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import prod
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tbabm import limits
from tbabm.engines.workers import memory
from tbabm.errors import InputError
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import is_workbook, label, locate
from tbabm.inputs.files.text import digest
from tbabm.inputs.files.toml import leaves, read_toml
from tbabm.inputs.scenarios.scenario import Scenario, build_scenario, load_scenarios
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import Source, draft_of, restore
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.units import CalendarYear, Number, Whole
from tbabm.models.city.setting.currency import RATE
from tbabm.results.manifest import Manifest
from tbabm.study.options import Scenarios, Seed, given
from tbabm.study.settings import load, read_workbook

#: With fewer replicates than this, the standard error cannot be estimated well.
MIN_FOR_PRECISION = 10
#: What every model reports besides its `MEASURES`, such as counts and costs.
_OTHER_MEASURES = 18
#: About how many measures each group has of its own.
_GROUP_MEASURES = 10


class Options(Section):
    """The options of a run, with their defaults and limits."""

    engine: Literal["agents", "ode"] = "agents"
    population: Annotated[Whole, Field(ge=10, le=limits.POPULATION)] = 200_000
    replicates: Annotated[Whole, Field(ge=1, le=limits.REPLICATES)] = 10
    start: CalendarYear
    end: CalendarYear
    seed: Seed = 1
    events: Literal["first", "all", "none"] = "first"
    #: The standard error to reach on each percent of cases averted, in points.
    precision: Annotated[Number, Field(ge=0.001, le=100)] | None = None
    #: At each swept value, fit the transmission rates again.
    refit: Annotated[bool, Field(strict=True)] = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start}). Give a later end.")
        return self


class _ExperimentFile(Options):
    # placeholders: only values that the file gives are used
    start: CalendarYear = limits.FIRST_YEAR
    end: CalendarYear = limits.LAST_YEAR
    description: str = ""
    setting: str
    scenarios: tuple[str | dict[str, Any], ...] = ()
    posterior: str | None = None
    sweep: dict[str, Any] = Field(default_factory=dict)
    set: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        return self  # the years are checked later, after the caller's options are applied


@dataclass(frozen=True)
class Request:
    """What to simulate, before any defaults or posterior draws are filled in."""

    setting: Setting
    #: The baseline comes first.
    scenarios: tuple[Scenario, ...]
    #: Only those that were given.
    options: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    inputs: dict[str, str] = field(default_factory=dict)
    #: A name, a folder, a calibration's result, or a manifest's own draws.
    posterior: Any = None
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    #: Keys that the user set, which no draw replaces.
    held: frozenset[str] = frozenset()
    #: Those of them that were given directly, and not by a file.
    overruled: frozenset[str] = frozenset()

    @property
    def draws_from(self) -> Any:
        """The posterior that was given, or else the setting's own. None if there is to be none."""
        source = self.setting.run.posterior if self.posterior is None else self.posterior
        return None if source == "none" else source

    def resolved_options(self) -> Options:
        """The options, with the setting's defaults filled in."""
        engines = self.setting.ENGINES
        defaults = self.setting.run.model_dump(exclude_none=True, exclude={"posterior"})
        defaults["start"], defaults["end"] = self.setting.years
        options = validate(Options, {"engine": engines[0]} | defaults | self.options, "")
        if options.engine not in engines:
            raise InputError(
                f"'{self.setting.name}' has no engine '{options.engine}'. It runs on: {', '.join(engines)}."
            )
        if options.engine == "ode" and self.draws_from is None:
            return options.model_copy(update={"replicates": 1, "precision": None})
        if options.precision and not self.scenarios[1:]:
            raise InputError("precision is about the percent of cases averted. Add a --scenario.")
        if options.precision and options.replicates < MIN_FOR_PRECISION:
            return options.model_copy(update={"replicates": MIN_FOR_PRECISION})
        return options

    def _cells(self) -> int:
        """Count the pairs of a sweep point and a scenario. Refuse a grid that is too large."""
        if (points := prod(map(len, self.sweep.values()))) > limits.SWEEP_POINTS:
            raise InputError(
                f"sweep: the grid has {points:,} points, and the limit is {limits.SWEEP_POINTS:,}. Thin it."
            )
        return points * len(self.scenarios)

    def most_replicates(self) -> int:
        """Return the largest number of replicates that the run can reach."""
        options = self.resolved_options()
        if not options.precision:
            return options.replicates
        within = min(limits.REPLICATES_FOR_PRECISION, limits.TASKS // max(self._cells(), 1))
        return max(options.replicates, within)

    def runs(self) -> int:
        """Return an upper bound on the number of tasks. Raise `InputError` if it is over the limit."""
        if (count := self._cells() * self.most_replicates()) > limits.TASKS:
            raise InputError(
                f"This would be {count:,} tasks, and the limit is {limits.TASKS:,}. "
                "Use fewer replicates, scenarios or swept values."
            )
        return count

    def size(self, illness: memory.Illness) -> tuple[int, float, float]:
        """Return the most tasks, the bytes of memory for each, and the bytes for all their tables."""
        options, runs, each = self.resolved_options(), self.runs(), 0.0
        if options.engine == "agents":
            each = memory.agent_bytes(
                self.setting, options.population, options.start, options.end, illness
            )
        groups = len(getattr(self.setting, "groups", ()))
        by_group = _GROUP_MEASURES * (groups + 1) if groups else 0  # `rest` is one more
        measures = len(self.setting.measures) + by_group + _OTHER_MEASURES
        rows = (options.end - options.start + 1) * measures
        return runs, each, runs * rows * memory.BYTES_PER_TABLE_ROW


def _swept(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten nested sweep tables into dotted keys and their values."""
    for name, values in tree.items():
        if isinstance(values, Mapping) and values and "file" not in values:
            yield from _swept(values, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", values


def _sweep_of(given: Any) -> dict[str, list[Any]]:
    """Normalise a sweep, so that each dotted key has a list of values."""
    if not isinstance(given, Mapping):
        raise InputError('A sweep maps keys to lists of values, as in {"coverage": [0.5, 1]}.')
    found = {
        key: values.tolist() if hasattr(values, "tolist") else values
        for key, values in _swept(given)
    }
    if "value" in found and "change.value" not in found:  # the tables have a column of that name
        found = {"change.value" if key == "value" else key: v for key, v in found.items()}
    return {
        key: list(v) if isinstance(v, list | tuple | range) else [v] for key, v in found.items()
    }


def from_manifest(manifest: Manifest, origin: str) -> Request:
    """Rebuild the request that a manifest records. `origin` names it in error messages."""
    if manifest.setting is None:
        raise InputError(f"{origin}: this manifest holds no setting. Give another.")
    scenarios = [build_scenario(stored, origin) for stored in manifest.scenarios[1:]]
    options = manifest.options | given(seed=manifest.seed)
    setting = restore(manifest.setting, origin)
    posterior, sweep = options.pop("posterior", "none"), _sweep_of(options.pop("sweep", {}))
    return Request(
        setting, load_scenarios(scenarios), options, manifest.description, {}, posterior, sweep
    )


def _from_experiment(path: Path, content: Mapping[str, Any]) -> Request:
    file = validate(_ExperimentFile, content, str(path))
    draft = draft_of(locate(file.setting, "setting", "config", base=path.parent), read_workbook)
    draft.apply(file.set, str(path), path.parent)
    posterior: str | Path | None = file.posterior
    if file.posterior and (path.parent / file.posterior).exists():
        posterior = path.parent / file.posterior
    return Request(
        draft.build(),
        load_scenarios(file.scenarios, path.parent),
        file.model_dump(include=set(Options.model_fields), exclude_unset=True),
        file.description,
        {label(path): digest(path)},
        posterior,
        _sweep_of(file.sweep),
        frozenset(dict(leaves(file.set))),
    )


def from_source(source: Source) -> Request:
    """Build a request from a setting, or from an experiment file with its scenarios and options."""
    if isinstance(source, str | PathLike):
        path = locate(source, "setting or experiment", "config", "runs")
        content = {} if is_workbook(path) else read_toml(path)
        if "setting" in content:
            return _from_experiment(path, content)
        source = path
    return Request(
        source if isinstance(source, Setting) else draft_of(source, read_workbook).build(),
        load_scenarios(()),
    )


def amend(
    request: Request,
    scenarios: Scenarios,
    changes: Mapping[str, Any] | None,
    options: Mapping[str, Any],
    posterior: Any = None,
    sweep: Mapping[str, Any] | None = None,
) -> Request:
    """Return the request with the caller's arguments applied. They override what a file gave."""
    named = load_scenarios(scenarios)
    # each point converts the costs again
    rates = (request.sweep | _sweep_of(sweep or {})).get(RATE)
    return Request(
        load(request.setting, {RATE: rates[0], **(changes or {})} if rates else changes),
        named if len(named) > 1 else request.scenarios,
        request.options | dict(options),
        request.description,
        request.inputs,
        request.posterior if posterior is None else posterior,
        request.sweep | _sweep_of(sweep or {}),
        request.held | set(dict(leaves(changes or {}))),
        frozenset(dict(leaves(changes or {}))),
    )

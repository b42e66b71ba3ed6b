"""Scenarios: named lists of interventions."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializeAsAny

from tbabm.catalogue import KINDS, find
from tbabm.errors import InputError, suggest
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import label, locate
from tbabm.inputs.files.text import digest
from tbabm.inputs.files.toml import parents, read_toml
from tbabm.inputs.scenarios.intervention import Change, Intervention
from tbabm.inputs.scenarios.schedule import schedule
from tbabm.inputs.section import Named, Section


class Scenario(Section):
    name: str
    description: str = ""
    intervention: tuple[SerializeAsAny[Intervention], ...] = ()
    inputs: Named[str] = Field(default_factory=dict, repr=False)

    @property
    def has_ranges(self) -> bool:
        return any(item.ranges for item in self.intervention)

    def dated(self, start: float) -> "Scenario":
        """Return a copy in which each intervention that has no start begins at `start`."""
        if not any(item.undated for item in self.intervention):
            return self
        origin = f"Scenario '{self.name}', which starts in {start:g} unless it says otherwise"
        listed = tuple(
            validate(type(item), {"start": start} | item.model_dump(), origin)
            for item in self.intervention
        )
        return self.model_copy(update={"intervention": listed})

    def with_values(self, draw: Mapping[str, float]) -> "Scenario":
        """Return a copy with the draw's values for keys such as `intervention.0.reach`."""
        listed = list(self.intervention)
        for key in filter(is_scenario_key, draw):
            _, n, name = key.split(".")
            listed[int(n)] = listed[int(n)].model_copy(update={name: draw[key]})
        return self.model_copy(update={"intervention": tuple(listed)})

    def joined(self) -> "Scenario":
        """Return a copy with its interventions in order, and those that were split in two joined."""
        return self.model_copy(update={"intervention": tuple(schedule(self.intervention))})


def is_scenario_key(key: str) -> bool:
    """Whether a draw's key names a number of the scenario, and not of the setting."""
    return key.startswith("intervention.")


BASELINE = Scenario(name="baseline", description="Care goes on as it is")

ScenarioSource = str | PathLike[str] | Mapping[str, Any] | Scenario


def build_intervention(
    entry: Any, origin: str, folder: Path, inputs: dict[str, str]
) -> Intervention:
    """Validate one intervention.

    Files that it names are read from `folder`, and their digests are added to `inputs`.
    """
    if isinstance(entry, Intervention):
        return entry
    kind = str(entry.get("kind", "")) if isinstance(entry, Mapping) else ""
    if kind not in KINDS:
        cause = f"there is no kind '{kind}'" if kind else "kind is missing"
        raise InputError(f"{origin}: {cause}. {suggest(kind, KINDS)}")
    for key, read in find(KINDS, kind).FILES.items():
        if isinstance(file := entry.get(key), str | PathLike):
            entry = {**entry, key: read(folder / file)}
            inputs[label(folder / file)] = digest(folder / file)
    return validate(find(KINDS, kind), entry, origin)


def _event(entry: Any, name: str) -> Intervention:
    """Validate an intervention that is part of a setting's history."""
    event = build_intervention(entry, name, Path(), {})
    if event.undated:
        raise ValueError(f"{name}: start is missing. Add the date on which it began.")
    if event.agents_only:
        raise ValueError(f"{name}: the equations run the history, and cannot express {event.kind}.")
    return event


def _events(given: Any) -> Any:
    return {k: _event(v, k) for k, v in given.items()} if isinstance(given, Mapping) else given


#: A setting's own interventions, by name.
Events = Annotated[Named[SerializeAsAny[Intervention]], BeforeValidator(_events)]


def build_scenario(content: Mapping[str, Any], origin: str, folder: Path = Path()) -> Scenario:
    inputs: dict[str, str] = {}
    listed = content.get("intervention", [])
    if not isinstance(listed, list | tuple):
        raise InputError(
            f"{origin}: begin each intervention with [[intervention]], in two brackets."
        )
    built = [
        build_intervention(entry, f"{origin}, intervention {number}", folder, inputs)
        for number, entry in enumerate(listed, 1)
    ]
    return validate(Scenario, {"inputs": inputs, **content, "intervention": built}, origin)


def _value_slot(item: Intervention) -> tuple[Any, ...] | None:
    """Return the keys and dates of a change that sets a value, or None for anything else."""
    if isinstance(item, Change) and item.value is not None:
        return item.keys, item.start, item.end
    return None


def _read(path: Path, chain: tuple[Path, ...] = ()) -> Scenario:
    """Read a scenario's file, with the interventions of the files that it extends."""
    content = read_toml(path)
    bases = [
        _read(
            locate(name, "scenario", "config/scenarios", base=path.parent), (*chain, path.resolve())
        )
        for name in parents(content, path, chain)
    ]
    for key in ("name", "inputs"):
        if key in content:
            raise InputError(f"{path}: remove '{key}'. A scenario takes its name from its file.")
    own = build_scenario({**content, "name": path.stem}, str(path), path.parent)
    inputs = {name: sha for base in (*bases, own) for name, sha in base.inputs.items()}
    # A file's own value for a key and its dates takes the place of one that it inherits.
    restated = set(map(_value_slot, own.intervention)) - {None}
    inherited = [i for base in bases for i in base.intervention if _value_slot(i) not in restated]
    return Scenario(
        name=own.name,
        description=own.description,
        intervention=(*inherited, *own.intervention),
        inputs=inputs | {label(path): digest(path)},
    )


def load_scenario(source: ScenarioSource, base: Path = Path()) -> Scenario:
    """Load a scenario from a bundled name, a TOML file, or a dict that has a `name`."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return build_scenario(source, f"scenario '{source.get('name', '')}'", base)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A scenario is a name, a path or a dict, not {source!r}.")
    return _read(locate(source, "scenario", "config/scenarios", base=base))


def load_scenarios(
    sources: Iterable[ScenarioSource] | ScenarioSource, base: Path = Path()
) -> tuple[Scenario, ...]:
    """The baseline, and then each of `sources`."""
    listed: list[Any] = (
        [sources] if isinstance(sources, str | PathLike | Mapping | Scenario) else list(sources)
    )
    scenarios = [load_scenario(source, base) for source in listed if source != BASELINE.name]
    taken = {BASELINE.name}
    for scenario in scenarios:
        if scenario.name in taken:
            raise InputError(
                f"Two scenarios are named '{scenario.name}'. Give each once, in a file with a "
                "name of its own; the baseline always runs."
            )
        taken.add(scenario.name)
    return (BASELINE, *scenarios)

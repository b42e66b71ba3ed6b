"""From a setting's name or file, and the user's changes, to a validated setting."""

import inspect
import tomllib
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tbabm.errors import InputError, suggest, warn
from tbabm.settings import network
from tbabm.settings.ages import read_life_table, read_progression
from tbabm.settings.base import Note, Setting
from tbabm.settings.bundled import ROOT, locate
from tbabm.settings.explain import validate
from tbabm.settings.files import digest, read_toml
from tbabm.settings.matrix import read_age_matrix
from tbabm.settings.who import read_who
from tbabm.settings.workforce import read_roster

#: Each model's module and class of settings, imported only when it is asked for.
MODELS = {
    "pathway": ("pathway", "PathwaySetting"),
    "microsim": ("microsim", "MicrosimSetting"),
    "retreatment": ("retreatment", "RetreatmentSetting"),
    "hiv-xdr": ("hiv_xdr", "HivXdrSetting"),
    "flows": ("declared", "DeclaredSetting"),
}

#: Keys whose value may be a file, and what reads it.
_READERS: dict[str, Callable[..., Any]] = {
    "contacts.network": network.read_network,
    "contacts.age_matrix": read_age_matrix,
    "targets": read_who,
    "population.life_table": read_life_table,
    "disease.untreated_life_table": read_life_table,
    "disease.progression": read_progression,
    "workforce.roster": read_roster,
}

#: These are applied first, so that keys given beside them adjust them.
_FIRST = ("providers", "costs", "targets", "coupling.factor")

Source = str | PathLike[str] | Setting


def load(setting: Source, changes: Mapping[str, Any] | None = None) -> Setting:
    """Read a bundled setting (`"mumbai"`) or a TOML file, or take a setting, and change it.

    `changes` maps dotted keys to values: `{"care.gap_days": 20}`. A bad key or value raises
    `InputError`.
    """
    if isinstance(setting, Setting) and not changes:
        return setting
    draft = Draft.of(setting)
    draft.apply(changes or {}, "your change", Path())
    loaded = draft.build()
    known = setting.doubts() if isinstance(setting, Setting) else []
    for doubt in loaded.doubts():
        if doubt not in known:
            warn(doubt)
    return loaded


def restore(stored: Any, origin: str) -> Setting:
    """A setting from its nested values, as a manifest keeps them."""
    return validate(_model_of(stored, origin), stored, origin)


def _model_of(values: Any, origin: str) -> type[Setting]:
    name = str(values.get("model", "pathway")) if isinstance(values, Mapping) else "pathway"
    if name not in MODELS:
        raise InputError(f"{origin}: there is no model '{name}'. {suggest(name, MODELS)}")
    module, kind = MODELS[name]
    return getattr(import_module(f"tbabm.settings.{module}"), kind)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it is that, and otherwise text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML refuses ".5"
        except ValueError:
            return text.strip()


def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. A table that has a `value` or a `file` is one value."""
    for name, value in tree.items():
        if isinstance(value, Mapping) and value and not {"value", "file"} & set(value):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def parents(tree: dict[str, Any], path: Path, chain: tuple[Path, ...]) -> list[str]:
    """Take the names in `extends` out of a file's content. `chain` is what led to the file."""
    if path.resolve() in chain:
        raise InputError(f"{path}: extends leads back to this file. Remove the loop.")
    named = tree.pop("extends", [])
    named = [named] if isinstance(named, str) else named
    if not isinstance(named, list) or not all(isinstance(name, str) for name in named):
        raise InputError(f'{path}: extends takes a name or a list, such as extends = "mumbai".')
    return named


def label(path: Path) -> str:
    """How a result names an input file."""
    inside = path.resolve().is_relative_to(ROOT.resolve())
    return path.resolve().relative_to(ROOT.resolve()).as_posix() if inside else path.as_posix()


class Draft:
    """A setting being put together, as dotted keys. Later layers replace earlier ones."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.values: dict[str, Any] = {}
        self.notes: dict[str, Note] = {}
        self.origins: dict[str, str] = {}
        self.inputs: dict[str, str] = {}

    @classmethod
    def of(cls, source: Source) -> "Draft":
        if isinstance(source, Setting):
            draft = cls(source.name)
            draft.values = dict(leaves(source.model_dump(exclude={"notes", "inputs"})))
            draft.notes, draft.inputs = dict(source.notes), dict(source.inputs)
            return draft
        if not isinstance(source, str | PathLike):
            raise InputError(f"A setting is a name, a path or tbabm.load(...), not {source!r}.")
        path = locate(source, "setting", "config")
        draft = cls(str(path))
        draft.include(path)
        if {key.split(".")[0] for key in draft.values} - {"care", "durations", "description"} == {
            "providers"
        }:
            warn(f"{path} is only a provider table, so everything else is taken from Mumbai.")
            draft = cls.of(ROOT / "config" / "mumbai.toml")
            draft.origin = str(path)
            draft.apply(
                {"name": path.stem, "providers": path, "description": f"{path.name}, in Mumbai"},
                str(path),
                Path(),
            )
        if not any(
            key.startswith(("disease.", "population.", "compartments.")) for key in draft.values
        ):
            raise InputError(
                f'{path}: this is not a whole setting. Begin it with extends = "mumbai" to list '
                "only what differs. A scenario goes after --scenario."
            )
        draft.values.setdefault("name", path.stem)
        return draft

    def include(self, path: Path, chain: tuple[Path, ...] = ()) -> None:
        tree = read_toml(path)
        self.inputs[label(path)] = digest(path)
        for parent in parents(tree, path, chain):
            try:
                parent_path = locate(parent, "setting", "config", base=path.parent)
            except InputError as error:
                raise InputError(f"{path}: extends: {error}") from None
            self.include(parent_path, (*chain, path.resolve()))
            self.values.pop("description", None)
            self.values.pop("name", None)
        self.apply(tree, str(path), path.parent, (*chain, path.resolve()))

    def apply(
        self, tree: Mapping[str, Any], origin: str, folder: Path, chain: tuple[Path, ...] = ()
    ) -> None:
        for key, value in sorted(leaves(tree), key=lambda leaf: leaf[0] not in _FIRST):
            if key.split(".")[0] in ("notes", "inputs"):
                raise InputError(f"{origin}: unknown key '{key}'. Remove it.")
            note: dict[str, Any] = {"source": origin if not chain else Path(origin).name}
            if isinstance(value, Mapping) and "value" in value:
                note |= value
                value = note.pop("value")
            if isinstance(value, Mapping) and not value and key != "targets":
                continue
            if key == "targets" and value:
                self._take_targets(self._resolve(key, value, origin, folder), origin)
                continue
            self.forget(key)
            if key == "coupling.factor":
                self.forget("coupling.fitted_for")
            if key.endswith(".family") and value in ("exponential", "fixed"):
                self.forget(key.removesuffix("family") + "shape")
            if key in ("providers", "costs") and isinstance(value, str | PathLike):
                self.include(locate(value, f"{key} table", "providers", base=folder), chain)
                continue
            self.values[key] = self._resolve(key, value, origin, folder)
            self.notes[key] = validate(Note, note, f"{origin}: {key}")
            self.origins[key] = origin

    def _take_targets(self, targets: Any, origin: str) -> None:
        """WHO's figures replace the targets, except those on resistance, which it does not give."""
        if not isinstance(targets, Mapping):
            raise InputError(f"{origin}: targets is a group of keys, or WHO's file and a country.")
        for key, measure in list(self.values.items()):
            if (
                key.startswith("targets.")
                and key.endswith(".measure")
                and "dr_" not in str(measure)
            ):
                self.forget(key.removesuffix(".measure"))
        self.apply({"targets": targets}, origin, Path())

    def forget(self, key: str) -> None:
        """Forget `key`, what lies under it, and any plain value that it lies under."""
        for old in list(self.values):
            if f"{old}.".startswith(f"{key}.") or key.startswith(f"{old}."):
                for kept in (self.values, self.notes, self.origins):
                    kept.pop(old, None)

    def _resolve(self, key: str, value: Any, origin: str, folder: Path) -> Any:
        """The plain data that a value stands for."""
        if key in _READERS and isinstance(value, str | PathLike):
            value = {"file": value}
        if key in _READERS and isinstance(value, Mapping) and "file" in value:
            choices = dict(value)
            path = folder / Path(str(choices.pop("file"))).expanduser()
            bundled = (
                ROOT / "agents" / f"{key.rpartition('.')[2].replace('_', '-')}-{path.name}.csv"
            )
            path = bundled if not path.suffix and bundled.is_file() else path
            known = list(inspect.signature(_READERS[key]).parameters)[1:]
            if unknown := [str(name) for name in choices if name not in known]:
                hint = suggest(unknown[0], ["file", *known])
                raise InputError(f"{origin}: unknown key '{key}.{unknown[0]}'. {hint}")
            value = _READERS[key](path, **choices)
            self.inputs[label(path)] = digest(path)
        elif hasattr(value, "is_directed"):
            value = network.from_graph(value, f"{origin}: {key}")
        elif hasattr(value, "tolist"):  # NumPy's numbers and arrays
            value = value.tolist()
        return value.model_dump() if isinstance(value, BaseModel) else value

    def _origin_of(self, key: str) -> str:
        """The last place that gave anything at or under `key`."""
        stem = key.split(".*")[0]
        places = [at for given, at in self.origins.items() if f"{given}.".startswith(f"{stem}.")]
        return places[-1] if places else self.origin

    def build(self) -> Setting:
        nested: dict[str, Any] = {}
        for key, value in self.values.items():
            *groups, name = key.split(".")
            place = nested
            for group in groups:
                place = place.setdefault(group, {})
            place[name] = value
        nested |= {"notes": self.notes, "inputs": self.inputs}
        return validate(_model_of(nested, self._origin_of("model")), nested, self._origin_of)

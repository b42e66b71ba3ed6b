"""From a setting's name or file, and the user's changes, to a validated setting."""

import inspect
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tbabm.errors import InputError, suggest, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import ROOT, is_bundled, locate
from tbabm.inputs.files.text import digest, read_toml
from tbabm.inputs.people import network
from tbabm.inputs.people.ages import read_life_table, read_progression
from tbabm.inputs.people.matrix import read_age_matrix
from tbabm.inputs.settings import inheritance
from tbabm.inputs.settings.inheritance import under
from tbabm.inputs.settings.setting import DEFAULT, Note, Setting
from tbabm.inputs.settings.who import read_who
from tbabm.models.city.setting import currency
from tbabm.models.city.setting.roster import read_roster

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
    loaded = assemble(setting, changes)
    known = setting.doubts() if isinstance(setting, Setting) else []
    warn(*(doubt for doubt in loaded.doubts() if doubt not in known))
    return loaded


def assemble(setting: Source, changes: Mapping[str, Any] | None = None) -> Setting:
    """As `load`, but the setting's doubts are left for the caller to raise."""
    if isinstance(setting, Setting) and not changes:
        return setting
    draft = Draft.of(setting)
    draft.apply(changes or {}, "your change", Path())
    built = draft.build()
    # A stored result may have dollars under another name. It still runs, with a warning.
    if not (isinstance(setting, Setting) and currency.mislabelled(setting)):
        currency.check_currency(built, draft.origin)
    return built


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


def _is_whole(keys: Iterable[str]) -> bool:
    return any(key.startswith(("disease.", "population.", "compartments.")) for key in keys)


class Draft:
    """A setting being put together, as dotted keys. Later layers replace earlier ones."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.values: dict[str, Any] = {}
        self.notes: dict[str, Note] = {}
        self.origins: dict[str, str] = {}
        self.inputs: dict[str, str] = {}
        #: The currency and note under which each cost stood when the currency was changed.
        self._priced: dict[str, tuple[str, Note]] = {}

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
            targets = [key for key in draft.values if under(key, "targets")]
            inheritance.mark_borrowed(draft.values, draft.notes, targets, "mumbai")
            draft.apply(
                {"name": path.stem, "providers": path, "description": f"{path.name}, in Mumbai"},
                str(path),
                Path(),
            )
        if not _is_whole(draft.values):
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
            before = dict(self.notes)
            self.include(parent_path, (*chain, path.resolve()))
            self.values.pop("description", None)
            lender = str(self.values.pop("name", parent_path.stem))
            taken = [key for key, note in self.notes.items() if note is not before.get(key)]
            # A parent that is only a part, such as a file of targets, is the setting's own.
            if any(key.startswith(("disease.", "compartments.")) for key in taken) and not (
                is_bundled(path)
            ):
                if not inheritance.is_new_place(dict(leaves(tree))):
                    taken = [key for key in taken if under(key, "targets")]
                inheritance.mark_borrowed(self.values, self.notes, taken, lender)
        self.apply(tree, str(path), path.parent, (*chain, path.resolve()))

    def apply(
        self, tree: Mapping[str, Any], origin: str, folder: Path, chain: tuple[Path, ...] = ()
    ) -> None:
        """Lay one file, or one set of changes, over what is there."""
        layer = sorted(leaves(tree), key=lambda leaf: leaf[0] not in _FIRST)
        written = Counter(key for key, _ in layer)
        for key in (key for key, count in written.items() if count > 1):
            warn(f"{origin}: {key} is given more than once, and the last value is used.")
        source = Path(origin).name if chain else origin
        inheritance.revise_targets(self.values, written, source)
        if "costs.currency" in written:
            was = str(self.values.get("costs.currency", "US$"))
            self._priced = {key: (was, note) for key, note in self.notes.items()} | self._priced
        for key, value in layer:
            if key.split(".")[0] in ("notes", "inputs"):
                raise InputError(f"{origin}: unknown key '{key}'. Remove it.")
            note: dict[str, Any] = {}
            if isinstance(value, Mapping) and "value" in value:
                note |= value
                value = note.pop("value")
            is_table = key in ("providers", "costs") and isinstance(value, str | PathLike)
            if note and (is_table or under(key, "targets")) and (is_table or "source" in note):
                warn(f"{origin}: {key} cannot have a {next(iter(note))} here, so it is not used.")
            if isinstance(value, Mapping) and not value and key != "targets":
                if "." in key or not chain:
                    warn(f"{origin}: {key} is an empty table, which changes nothing.")
            elif key == "targets" and value:
                self._take_targets(self._resolve(key, value, origin, folder), origin)
            elif is_table:
                self._take_table(
                    key, locate(value, f"{key} table", "providers", base=folder), chain
                )
            else:
                value = self._resolve(key, value, origin, folder)
                note = inheritance.as_surveyed(value, {"source": source} | note)
                self._put(key, value, validate(Note, note, f"{origin}: {key}"), origin, written)
        inheritance.give_way(self.values, self.notes, written)

    def _put(self, key: str, value: Any, note: Note, origin: str, layer: Collection[str]) -> None:
        for group in [g for g in self.values if key.startswith(f"{g}.")]:
            if isinstance(self.values[group], Mapping):  # its other parts stay
                self.values |= leaves(self.values.pop(group), f"{group}.")
        old, was = self.notes.get(key, DEFAULT), self.values.get(key)
        if (old.lost_range or (old.range and value != was)) and not note.range:
            note = note.but(lost_range=True)
        if key == "coupling.factor":
            self.forget("coupling.fitted_for")
        if key.endswith(".family") and (shape := key.removesuffix("family") + "shape") not in layer:
            if value in ("exponential", "fixed"):
                self.forget(shape)
            elif value != was and self.values.get(shape):
                warn(
                    f"{origin}: {key} is now {value}, with the shape of {self.values[shape]} that "
                    f"was given for a {was}. Give {shape} too."
                )
        relabelled = key == "costs.currency" and was and value != was
        if relabelled and not currency.is_dollars(str(was)) and currency.RATE not in layer:
            self.forget(currency.RATE)  # it was the old currency's
        self.forget(key)
        self._priced.pop(key, None)
        self.values[key], self.notes[key], self.origins[key] = value, note, origin

    def _take_table(self, key: str, path: Path, chain: tuple[Path, ...]) -> None:
        old, old_notes = dict(self.values), dict(self.notes)
        self.forget(key)
        self.include(path, chain)
        if not any(under(given, key) for given in self.values):
            raise InputError(f"{path}: there is no [{key}] table here. Give a file that has one.")
        inheritance.after_new_table(self.values, self.notes, old, old_notes, path.name)

    def _take_targets(self, targets: Any, origin: str) -> None:
        """WHO's figures replace the targets, except those on resistance, which it does not give."""
        if not isinstance(targets, Mapping):
            raise InputError(f"{origin}: targets is a group of keys, or WHO's file and a country.")
        measures = {
            key.split(".")[1]: str(measure)
            for key, measure in self.values.items()
            if under(key, "targets") and key.endswith(".measure")
        }
        kept = [name for name, measure in measures.items() if "dr_" in measure]
        if dropped := [name for name in measures if name not in kept]:
            stay = f" Those on resistance stay: {', '.join(kept)}." * bool(kept)
            warn(f"The new targets replace these: {', '.join(dropped)}.{stay}")
        for name in dropped:
            self.forget(f"targets.{name}")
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
        counts = [
            key.removesuffix("sector") + "per_100k"
            for key in self.values
            if under(key, "providers") and key.endswith(".sector")
        ]
        # A default count is noted as one, so that a written setting still shows it to be.
        notes = self.notes | {key: DEFAULT for key in counts if key not in self.values}
        nested |= {"notes": notes, "inputs": self.inputs}
        setting = validate(_model_of(nested, self._origin_of("model")), nested, self._origin_of)
        currency.warn_of_relabelled(setting, self._priced)
        self._priced = {}
        return currency.converted(setting)

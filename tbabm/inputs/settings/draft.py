"""A setting as it is put together from files that extend each other."""

import inspect
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tbabm.errors import InputError, suggest, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.bundled import ROOT, is_bundled, is_workbook, label, locate
from tbabm.inputs.files.text import digest
from tbabm.inputs.files.toml import leaves, parents, read_toml
from tbabm.inputs.people.network import from_graph
from tbabm.inputs.settings.note import DEFAULT, Note
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.settings.who import read_who

#: Applies the workbook at a path to a draft.
WorkbookReader = Callable[["Draft", Path], None]

_FIGURES = ("median", "low", "high")
#: A file that gives any of these describes a place of its own.
_PLACE = ("name", "targets", "population.size", "population.sizes", "population.household_percent")


def under(key: str, group: str) -> bool:
    """Whether a dotted key is `group` itself, or is inside it."""
    return f"{key}.".startswith(f"{group}.")


def revise_targets(values: dict[str, Any], written: Collection[str], origin: str) -> None:
    """Update the sources of inherited targets whose figures the keys in `written` change.

    Call it before those keys are applied, so that an old source is not credited with new figures.
    """
    for target in {key.rpartition(".")[0] for key in written if under(key, "targets")}:
        given = {key.rpartition(".")[2] for key in written if under(key, target)}
        stale = []
        if given >= set(_FIGURES):
            stale = ["source", "borrowed_from"]
            if "measure" in given:
                stale.append("likelihood")
        elif given & {*_FIGURES, "year", "measure"} and values.get(f"{target}.source"):
            values[f"{target}.source"] = f"{values[f'{target}.source']}; changed in {origin}"
        for part in stale:
            values.pop(f"{target}.{part}", None)


class Draft:
    """A setting being put together, as dotted keys. Later layers replace earlier ones."""

    #: These are applied first, so that keys given beside them adjust them.
    FIRST: tuple[str, ...] = ("targets",)
    #: Groups whose value may be a file that replaces them whole.
    TABLES: tuple[str, ...] = ()
    #: Keys that `false` removes, besides groups and files.
    OPTIONAL: tuple[str, ...] = ()
    #: Keys that describe one place only. They are marked as borrowed if another place inherits
    #: them.
    LOCAL: tuple[str, ...] = ("population.size", "population.sizes")

    def __init__(self, kind: type[Setting], origin: str) -> None:
        self.kind, self.origin = kind, origin
        #: Reading a workbook needs the layers above this one, so the caller supplies the reader.
        self.read_workbook: WorkbookReader | None = None
        self.values: dict[str, Any] = {}
        self.notes: dict[str, Note] = {}
        self.origins: dict[str, str] = {}
        self.inputs: dict[str, str] = {}

    def read(self, path: Path) -> None:
        """Take a whole setting from its file."""
        self.include(path)
        if not any(key.startswith(self.kind.CORE) for key in self.values):
            self.complete(path)
        self.values.setdefault("name", path.stem)

    def complete(self, path: Path) -> None:
        """Fill in the rest of a setting whose file gives only a part. By default, refuse it."""
        raise InputError(
            f'{path}: this is not a whole setting. Begin it with extends = "mumbai" to list '
            "only what differs. A scenario goes after --scenario."
        )

    def is_new_place(self, written: Collection[str]) -> bool:
        """Whether a file with these keys describes another place than the one that it extends."""
        return any(under(key, group) for key in written for group in _PLACE)

    def mark_borrowed(self, keys: Collection[str], parent_name: str) -> None:
        """Mark the targets and the `LOCAL` keys among `keys` as borrowed from `parent_name`."""
        for key in keys:
            if under(key, "targets") and key.endswith(".median"):
                mark = key.removesuffix("median") + "borrowed_from"
                self.values[mark] = self.values.get(mark) or parent_name
            elif key in self.LOCAL and key in self.notes and not self.notes[key].borrowed_from:
                self.notes[key] = self.notes[key].but(borrowed_from=parent_name)

    def include(self, path: Path, chain: tuple[Path, ...] = ()) -> None:
        """Apply a file, after the files that it extends. `chain` holds the files that led to it."""
        if is_workbook(path) and self.read_workbook:
            self.read_workbook(self, path)
            return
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
            parent_name = str(self.values.pop("name", parent_path.stem))
            inherited = [key for key, note in self.notes.items() if note is not before.get(key)]
            # Nothing is borrowed from a parent that is only a part, such as a file of targets.
            if any(key.startswith(self.kind.CORE[0]) for key in inherited) and not is_bundled(path):
                if not self.is_new_place(dict(leaves(tree))):
                    adjusted = is_workbook(parent_path)  # it is still the workbook's city
                    inherited = [key for key in inherited if under(key, "targets") and not adjusted]
                self.mark_borrowed(inherited, parent_name)
        self.apply(tree, str(path), path.parent, (*chain, path.resolve()))

    def apply(
        self, tree: Mapping[str, Any], origin: str, folder: Path, chain: tuple[Path, ...] = ()
    ) -> None:
        """Apply one file's content, or one set of changes, on top of the current values."""
        layer = sorted(leaves(tree), key=lambda leaf: leaf[0] not in self.FIRST)
        written = Counter(key for key, _ in layer)
        for key in (key for key, count in written.items() if count > 1):
            warn(f"{origin}: {key} is given more than once, and the last value is used.")
        source = Path(origin).name if chain else origin
        revise_targets(self.values, written, source)
        for key, value in layer:
            if key.split(".")[0] in ("notes", "inputs"):
                raise InputError(f"{origin}: unknown key '{key}'. Remove it.")
            note: dict[str, Any] = {}
            if isinstance(value, Mapping) and "value" in value:
                note |= value
                value = note.pop("value")
            is_table = key in self.TABLES and isinstance(value, str | PathLike)
            if note and (is_table or (under(key, "targets") and "source" in note)):
                warn(f"{origin}: {key} cannot have a {next(iter(note))} here, so it is not used.")
            if isinstance(value, Mapping) and not value and key != "targets":
                if "." in key or not chain:
                    warn(f"{origin}: {key} is an empty table, which changes nothing.")
            elif value is False and self._is_optional(key):
                self.forget(key)
            elif key == "targets" and value:
                self._replace_targets(self._resolve(key, value, origin, folder), origin)
            elif is_table:
                self.replace_table(
                    key, locate(value, f"{key} table", "providers", base=folder), chain
                )
            else:
                value = self._resolve(key, value, origin, folder)
                given = validate(Note, {"source": source} | note, f"{origin}: {key}")
                self.put(key, value, given, origin, written)

    def _is_optional(self, key: str) -> bool:
        """Whether `false` removes it: an inherited group, or a value that may be left out."""
        is_group = any(old.startswith(f"{key}.") for old in self.values)
        return is_group or key in (*self.kind.FILES, *self.OPTIONAL)

    def put(self, key: str, value: Any, note: Note, origin: str, layer: Collection[str]) -> None:
        """Set one key. `layer` holds all the keys that the same file or change sets."""
        for group in (key[:i] for i, letter in enumerate(key) if letter == "."):
            # Expand a group that is stored as one value, so that its other keys are kept.
            if isinstance(self.values.get(group), Mapping):
                self.values |= leaves(self.values.pop(group), f"{group}.")
        old, was = self.notes.get(key, DEFAULT), self.values.get(key)
        if (old.lost_range or (old.range and value != was)) and not (
            note.range or is_bundled(Path(origin))
        ):
            note = note.but(lost_range=True)
        self.forget(key)
        self.values[key], self.notes[key], self.origins[key] = value, note, origin

    def replace_table(self, key: str, path: Path, chain: tuple[Path, ...]) -> None:
        """Replace the whole group `key` with the one in the file at `path`."""
        self.forget(key)
        self.include(path, chain)
        if not any(under(given, key) for given in self.values):
            raise InputError(f"{path}: there is no [{key}] table here. Give a file that has one.")

    def _replace_targets(self, targets: Any, origin: str) -> None:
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
            stay = f" Those on resistance stay: {', '.join(kept)}." if kept else ""
            warn(f"The new targets replace these: {', '.join(dropped)}.{stay}")
        for name in dropped:
            self.forget(f"targets.{name}")
        self.apply({"targets": targets}, origin, Path())

    def forget(self, key: str) -> None:
        """Remove `key`, all keys inside it, and any plain value at a group that contains it."""
        group, above = f"{key}.", accumulate(key.split("."), "{}.{}".format)
        under_it = [old for old in self.values if old.startswith(group)]
        for old in (*under_it, *(old for old in above if old in self.values)):
            for kept in (self.values, self.notes, self.origins):
                kept.pop(old, None)

    def _resolve(self, key: str, value: Any, origin: str, folder: Path) -> Any:
        """Convert a value to plain data: read a file that it names, or unpack a graph or an array."""
        reader = read_who if key == "targets" else self.kind.FILES.get(key)
        if reader and isinstance(value, str | PathLike):
            value = {"file": value}
        if reader and isinstance(value, Mapping) and "file" in value:
            choices = dict(value)
            path = folder / Path(str(choices.pop("file"))).expanduser()
            bundled = (
                ROOT / "agents" / f"{key.rpartition('.')[2].replace('_', '-')}-{path.name}.csv"
            )
            path = bundled if not path.suffix and bundled.is_file() else path
            known = list(inspect.signature(reader).parameters)[1:]
            if unknown := [str(name) for name in choices if name not in known]:
                hint = suggest(unknown[0], ["file", *known])
                raise InputError(f"{origin}: unknown key '{key}.{unknown[0]}'. {hint}")
            value = reader(path, **choices)
            self.inputs[label(path)] = digest(path)
        elif hasattr(value, "is_directed"):
            value = from_graph(value, f"{origin}: {key}")
        elif hasattr(value, "tolist"):  # NumPy's numbers and arrays
            value = value.tolist()
        return value.model_dump() if isinstance(value, BaseModel) else value

    def _origin_of(self, key: str) -> str:
        """Return the file or change that last set `key`, or a key inside it."""
        stem = key.split(".*")[0]
        origins = [at for given, at in self.origins.items() if f"{given}.".startswith(f"{stem}.")]
        return origins[-1] if origins else self.origin

    def build(self) -> Setting:
        """Validate the values, and return the frozen setting."""
        nested: dict[str, Any] = {}
        for key, value in self.values.items():
            *groups, name = key.split(".")
            section = nested
            for group in groups:
                section = section.setdefault(group, {})
            section[name] = value
        nested |= {"notes": self.notes, "inputs": self.inputs}
        return validate(self.kind, nested, self._origin_of)

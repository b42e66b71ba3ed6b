"""The city model's rules for merging a later file or change into inherited values."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tbabm.errors import InputError, warn
from tbabm.inputs.files.bundled import ROOT, entries
from tbabm.inputs.files.toml import leaves
from tbabm.inputs.settings.draft import Draft, under
from tbabm.inputs.settings.note import DEFAULT, Note
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city.setting import currency

Values = dict[str, Any]
Notes = dict[str, Note]

_SHARE = re.compile(r"providers\.[^.]+\.(first_visit|next_provider\.[^.]+)")
_RESCALED = "; scaled to make room in its row"
_RATIO = "false_positive_ratio"
_ENGAGED = "The roster's engaged column"
_WHO_IS_ENGAGED = ("coverage", "providers", "provider_share", "provider_list")


def _rescale_rows(values: Values, notes: Notes, written: Collection[str]) -> None:
    """Scale the unwritten shares of each row, so that the `written` ones hold as they are."""
    rows = defaultdict(list)
    for key in filter(_SHARE.fullmatch, values):
        rows[key.rpartition(".")[0] if key.count(".") == 3 else "first"].append(key)
    for row in rows.values():
        if not all(isinstance(values[k], int | float) and 0 <= values[k] <= 1 for k in row):
            continue  # validation explains it
        rest = [key for key in row if key not in written and values[key]]
        room = max(1 - sum(values[key] for key in row if key in written), 0.0)
        if not rest or not any(key in written for key in row):
            continue
        total, room = sum(values[key] for key in rest), room if room > 1e-9 else 0.0
        if abs(room - total) < 1e-9:
            continue
        for key in rest:
            values[key] = values[key] / total * room
            note = notes.get(key, Note()).scaled(room / total, most=1.0)
            notes[key] = note.but(source=note.source.removesuffix(_RESCALED) + _RESCALED)


def after_new_table(values: Values, notes: Notes, old: Values, old_notes: Notes, name: str) -> None:
    """After a table is replaced, keep the counts of types that remain, and warn of lost keys."""
    lost = []
    for key, value in old.items():
        if key in values or value in (None, "US$") or old_notes.get(key, DEFAULT) == DEFAULT:
            continue
        sector = f"{key.rpartition('.')[0]}.sector"
        if key.endswith(".per_100k") and values.get(sector, "") == old.get(sector):
            values[key], notes[key] = value, old_notes[key]
        elif key.endswith(".testing_slots_per_100k") or under(key, "costs"):
            lost.append(key)
    if lost:
        warn(f"{name} replaces a whole table, so {', '.join(lost)} is dropped. Give it again.")
    shapes = [key for key in old if key.endswith((".diagnosis.shape", ".dropout.shape"))]
    kept = [key for key in shapes if old[key] and notes.get(key) is old_notes.get(key)]
    if kept and any(
        under(key, "providers") and notes.get(key) is not old_notes.get(key) for key in values
    ):
        warn(
            f"The rates in {name} take the inherited {' and '.join(kept)}, which changes how long "
            "visits last. Set the family to exponential if they were fitted without a shape."
        )


def _upgrade_fit_note(value: Any, note: Note) -> Note:
    """Upgrade a note from an older `tbabm fit`, which did not write the kind of prior."""
    estimated = re.fullmatch(r"Fitted to .+ \([\d,]+ patients\)", note.source)
    if "prior" in note.model_fields_set or not note.range:
        return note
    if note.source.startswith("Not estimable: ") or (estimated and value == 0):
        return note.but(range=None)
    return note.but(prior="centred") if estimated else note


class CityDraft(Draft):
    """A draft that also handles provider tables, rows of shares, currencies and rosters."""

    TABLES = ("providers", "costs")
    FIRST = (*TABLES, "targets", "coupling.factor")
    OPTIONAL = ("disease.incubation_months", "disease.relapse_rate_stable")
    LOCAL = (*Draft.LOCAL, "coupling.factor", "groups.slum.share")

    def __init__(self, kind: type[Setting], origin: str) -> None:
        super().__init__(kind, origin)
        #: The currency and note under which each cost stood when the currency was changed.
        self._priced: dict[str, tuple[str, Note]] = {}

    def read(self, path: Path) -> None:
        """Read the setting, and add the bundled tests wherever it does not give its own values."""
        super().read(path)
        (bundled := Draft(self.kind, "")).include(ROOT / "providers" / "tests.toml")
        own = set(self.values)
        for key in (key for key in bundled.values if key not in own):
            if key.endswith(_RATIO) and f"{key.removesuffix(_RATIO)}specificity" in own:
                continue  # the bundled ratio goes only with the bundled specificity
            self.values[key], self.notes[key] = bundled.values[key], bundled.notes[key]

    def complete(self, path: Path) -> None:
        """Complete a file that has only a provider table, with Mumbai's other values."""
        groups = {key.split(".")[0] for key in self.values}
        if groups - {"care", "durations", "description"} != {"providers"}:
            return super().complete(path)
        warn(f"{path} is only a provider table, so everything else is taken from Mumbai.")
        self.values, self.notes, self.origins, self.inputs = {}, {}, {}, {}
        self.include(ROOT / "config" / "mumbai.toml")
        self.mark_borrowed([key for key in self.values if under(key, "targets")], "mumbai")
        named = {"name": path.stem, "providers": path, "description": f"{path.name}, in Mumbai"}
        return self.apply(named, str(path), Path())

    def is_new_place(self, written: Collection[str]) -> bool:
        return "providers" in written or super().is_new_place(written)

    def apply(self, tree: Mapping[str, Any], *place: Any, **more: Any) -> None:
        if "costs.currency" in (written := dict(leaves(tree))):
            was = str(self.values.get("costs.currency", "US$"))
            self._priced = {key: (was, note) for key, note in self.notes.items()} | self._priced
        super().apply(tree, *place, **more)
        _rescale_rows(self.values, self.notes, written)

    def put(self, key: str, value: Any, note: Note, origin: str, layer: Collection[str]) -> None:
        was = self.values.get(key)
        if key == "coupling.factor":
            self.forget("coupling.fitted_for")
        if key.startswith("tests.") and key.endswith(".specificity"):
            self._forget_bundled_ratio(key, value, note, layer)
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
        self._priced.pop(key, None)
        super().put(key, value, _upgrade_fit_note(value, note), origin, layer)

    def _forget_bundled_ratio(
        self, key: str, value: Any, note: Note, layer: Collection[str]
    ) -> None:
        """A test's bundled `false_positive_ratio` goes only with its bundled specificity."""
        ratio = key.removesuffix("specificity") + _RATIO
        inherited = self.values.get(ratio), self.notes.get(ratio, DEFAULT).source
        if (
            ratio not in layer
            and inherited in entries(ratio)
            and (value, note.source) not in entries(key)
        ):
            self.forget(ratio)

    def replace_table(self, key: str, path: Path, chain: tuple[Path, ...]) -> None:
        old = dict(self.values), dict(self.notes)
        super().replace_table(key, path, chain)
        after_new_table(self.values, self.notes, *old, path.name)

    def _apply_engaged_column(self) -> None:
        """Turn a roster's `engaged` column into the `provider_list` of the history's engagement."""
        parts = dict(leaves({key: v for key, v in self.values.items() if under(key, "workforce")}))
        names, engaged = (parts.get(f"workforce.roster.{name}") for name in ("names", "engaged"))
        events = [
            k.removesuffix("kind")
            for k, v in self.values.items()
            if under(k, "history") and k.endswith(".kind") and v == "engagement"
        ]
        for event in events:
            if self.notes.get(key := f"{event}provider_list", DEFAULT).source == _ENGAGED:
                # The list came from an earlier roster, which may have been replaced.
                self.forget(key)
                if not engaged and all(
                    self.values.get(event + name) is None for name in _WHO_IS_ENGAGED
                ):
                    raise InputError(
                        f"{self.origin}: who is already engaged came from a roster's engaged column, "
                        f"and there is none now. Add one, or give {event}coverage."
                    )
        if not (names and engaged):
            return
        if not events:
            warn(
                f"{self.origin}: the roster's engaged column is not used, as history.events has no "
                "engagement. Add one, or extend city-2027."
            )
            kept = {key: v for key, v in parts.items() if key != "workforce.roster.engaged"}
            self.values = {k: v for k, v in self.values.items() if not under(k, "workforce")} | kept
            return
        if events[1:]:
            raise InputError(
                f"{self.origin}: the roster's engaged column is for one engagement in history.events, "
                f"and there are {len(events)}. Remove it, and give each its provider_list."
            )
        for key in (events[0] + name for name in _WHO_IS_ENGAGED):
            given = self.values.pop(key, None), self.notes.pop(key, DEFAULT).source
            if given[0] is not None and given not in entries(key):
                raise InputError(
                    f"{self.origins.get(key, self.origin)}: {key} and the roster's engaged column "
                    "both say who is already engaged. Remove one."
                )
        self.values[events[0] + "provider_list"] = list(itertools.compress(names, engaged))
        self.notes[events[0] + "provider_list"] = Note(source=_ENGAGED)

    def build(self) -> Setting:
        self._apply_engaged_column()
        # Mark default counts, so that a written setting still shows that they are defaults.
        for key in (k for k in self.values if under(k, "providers") and k.endswith(".sector")):
            self.notes.setdefault(key.removesuffix("sector") + "per_100k", DEFAULT)
        setting = super().build()
        currency.warn_of_relabelled(setting, self._priced)
        self._priced = {}
        return currency.converted(setting)

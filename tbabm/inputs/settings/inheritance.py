"""What becomes of inherited values when a later file or change is laid over them.

Each function edits a draft's `values` and `notes`, both by dotted key.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from tbabm.errors import warn
from tbabm.inputs.settings.setting import DEFAULT, Note

Values = dict[str, Any]
Notes = dict[str, Note]

_SHARE = re.compile(r"providers\.[^.]+\.(first_visit|next_provider\.[^.]+)")
_GAVE_WAY = "; scaled to make room in its row"
_FIGURES = ("median", "low", "high")
#: A file that gives any of these describes a place of its own.
_PLACE = ("name", "targets", "population.size", "population.sizes", "population.household_percent")
#: What holds for one place only.
_LOCAL = ("population.size", "population.sizes", "coupling.factor")


def under(key: str, group: str) -> bool:
    return f"{key}.".startswith(f"{group}.")


def give_way(values: Values, notes: Notes, written: Collection[str]) -> None:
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
            notes[key] = note.but(source=note.source.removesuffix(_GAVE_WAY) + _GAVE_WAY)


def after_new_table(values: Values, notes: Notes, old: Values, old_notes: Notes, name: str) -> None:
    """Keep the counts of provider types that are still there, and tell of what else has gone."""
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


def revise_targets(values: Values, written: Collection[str], place: str) -> None:
    """Before `written` is applied: an inherited target must not vouch for new figures."""
    for target in {key.rpartition(".")[0] for key in written if under(key, "targets")}:
        given = {key.rpartition(".")[2] for key in written if under(key, target)}
        stale = []
        if given >= set(_FIGURES):
            stale = ["source", "borrowed_from", *["likelihood"] * ("measure" in given)]
        elif given & {*_FIGURES, "year", "measure"} and values.get(f"{target}.source"):
            values[f"{target}.source"] = f"{values[f'{target}.source']}; changed in {place}"
        for part in stale:
            values.pop(f"{target}.{part}", None)


def is_new_place(written: Collection[str]) -> bool:
    return "providers" in written or any(under(k, group) for k in written for group in _PLACE)


def mark_borrowed(values: Values, notes: Notes, keys: Collection[str], lender: str) -> None:
    """Record that the targets among `keys`, and what else of them is local, are `lender`'s."""
    for key in keys:
        if under(key, "targets") and key.endswith(".median"):
            mark = key.removesuffix("median") + "borrowed_from"
            values[mark] = values.get(mark) or lender
        elif key in _LOCAL and key in notes and not notes[key].borrowed_from:
            notes[key] = notes[key].but(borrowed_from=lender)


def as_surveyed(value: Any, note: Mapping[str, Any]) -> dict[str, Any]:
    """The note of a cell from a `tbabm fit` that did not yet name its priors, as it is meant."""
    source = str(note["source"])
    estimated = re.fullmatch(r"Fitted to .+ \([\d,]+ patients\)", source)
    if "prior" in note or "range" not in note:
        return dict(note)
    if source.startswith("Not estimable: ") or (estimated and value == 0):
        return {**note, "range": None}
    return {**note, "prior": "centred"} if estimated else dict(note)

"""Reading a workbook as a setting. Each sheet is a layer of keys on top of a bundled one."""

import copy
import hashlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from tbabm.errors import InputError, muted
from tbabm.inputs.files.bundled import ROOT, label
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.settings.draft import Draft
from tbabm.inputs.settings.load import FROM_WORKBOOK, OWN_POSTERIOR, assemble
from tbabm.models.city.setting import CitySetting, city_setting, coupling
from tbabm.models.city.setting.draft import CityDraft, after_new_table
from tbabm.workbook.choices import read_advanced, read_costs, warn_of_two_test_prices
from tbabm.workbook.city import FATALITY, SLUM_SHARE, City, read_city
from tbabm.workbook.layout import MODELS
from tbabm.workbook.model import model_path
from tbabm.workbook.options import read_options
from tbabm.workbook.providers import read_roster
from tbabm.workbook.survey import read_pathways
from tbabm.workbook.tabs import Tree, Workbook
from tbabm.workbook.targets import read_targets

_WIDENED = "Choice: a range that reaches cities unlike India as a whole"
#: Groups of keys that come from a whole sheet, and not from one cell.
_SHEET_OF = {"providers": "Survey", "workforce": "Providers"}
#: Priors that are wider than the national ones, to suit any city. Each value starts the search.
PRIORS = {
    "transmission.beta": {"value": 12, "range": [1, 60]},
    "transmission.beta_dr": {"value": 7, "range": [1, 45]},
    "care.public_preference": {"value": 1, "range": [0.08, 5], "prior": "centred"},
    "care.others_per_100k": {"value": 4400, "range": [500, 12000]},
    "treatment.private.notification": {"value": 0.7, "range": [0, 1]},
}


@cache
def base_setting(model: str = MODELS[0]) -> CitySetting:
    return city_setting(assemble(model_path(model)))


def _address(entry: object) -> str | None:
    """The cell that a layer's entry came from."""
    source = entry.get("source", "") if isinstance(entry, Mapping) else ""
    return source.removeprefix(f"{FROM_WORKBOOK}, ") if "!" in source else None


class _Layers:
    """Applies each sheet's keys to a draft, and remembers the cell that gave each key."""

    def __init__(self, draft: Draft, book: Workbook, base: CitySetting) -> None:
        self.draft, self.book, self.base = draft, book, base
        #: The cell that gave each key.
        self.addresses: dict[str, str] = {}

    def add(self, tree: Tree) -> None:
        """Apply a layer. A value of None is skipped, as it was already recorded as a fault."""
        valid = {
            k: v
            for k, v in tree.items()
            if not isinstance(v, dict) or v.get("value", 0) is not None
        }
        self.draft.apply(valid, str(self.book.path), Path())
        for key, entry in valid.items():
            if address := _address(entry):
                self.draft.origins[key] = self.addresses[key] = address

    def replace_providers(self, table: Tree) -> None:
        old = dict(self.draft.values), dict(self.draft.notes)
        self.draft.forget("providers")
        self.add(table)
        after_new_table(self.draft.values, self.draft.notes, *old, "The survey")

    def so_far(self) -> CitySetting:
        """Build the setting so far.

        If it is invalid, record the faults and return the base setting, so that the other sheets
        can still be checked.
        """
        trial = copy.copy(self.draft)
        trial.values, trial.notes = dict(trial.values), dict(trial.notes)
        try:
            with muted():
                return city_setting(trial.build())
        except InputError as error:
            for line in str(error).splitlines():
                cause = line.removeprefix(f"{self.book.path}: ")
                sheet = _SHEET_OF.get(cause.partition(":")[0].partition(".")[0])
                self.book.faults.append(f"{sheet}: {cause}" if sheet else cause)
            return self.base


def _settle_risks(draft: Draft, city: City, base: CitySetting) -> None:
    """Follow through what the sheet `City` says, or leaves blank, of slums and deaths on treatment."""
    draft.notes[FATALITY] = draft.notes[FATALITY].but(lost_range=False)  # 0 has no range
    if city.slum_share is None:
        note = draft.notes[SLUM_SHARE]
        draft.notes[SLUM_SHARE] = note.but(
            borrowed_from="urban India", source="Census of India 2011"
        )
        return
    groups = {"slum": base.groups["slum"].model_copy(update={"share": city.slum_share})}
    if not city.slum_share:
        draft.forget("groups")
        groups = {}
    # The contact factor makes up for households and neighbourhoods, which are alike in each group.
    # So the inherited one holds at any slum share, and goes stale only if the contacts change.
    draft.values["coupling.fitted_for"] = coupling.fingerprint(
        base.model_copy(update={"groups": groups})
    )


def apply_workbook(draft: Draft, path: Path) -> None:
    """Apply the workbook to `draft`, or raise one `InputError` that lists all its faults."""
    if not isinstance(draft, CityDraft):
        raise InputError(f"{path} describes a city, so only the pathway model can extend it.")
    book = Workbook(path)
    for name in ("City", "Notifications"):
        if not book.has(name):
            book.faults.append(f"{name}: this sheet is missing or empty. tbabm init writes one.")
    city = read_city(book, base_setting())
    base = base_setting(city.model)
    draft.include(model_path(city.model))
    draft.include(ROOT / "providers" / "tests.toml")  # now, as the sheets may change them
    draft.forget("description")
    draft.inputs[label(path)] = hashlib.sha256(book.content).hexdigest()
    layers = _Layers(draft, book, base)
    layers.add({key: prior | {"source": _WIDENED} for key, prior in PRIORS.items()})
    layers.add(city.tree | {"run.posterior": OWN_POSTERIOR})
    if base.groups:
        _settle_risks(draft, city, base)
    for layer in read_targets(book, city, base):
        layers.add(layer)

    like = city.given("Pathway like")
    if table := read_pathways(book):
        layers.replace_providers(table)
        if like:
            like.caution("Pathway like is not used, as there is a survey.")
    elif like:
        layers.add({"providers": ROOT / "providers" / f"{header_key(like.text)}.toml"})
    layers.add(read_costs(book, city, base))
    setting = layers.so_far()
    if advanced := read_advanced(book, setting, city, layers.addresses):
        layers.add(advanced)
        # The sheet explains that a value with no range is fixed, so do not warn of it.
        for key in advanced:
            draft.notes[key] = draft.notes[key].but(lost_range=False)
        setting = layers.so_far()
    layers.add(read_options(book, setting, city))
    warn_of_two_test_prices(book, setting, layers.addresses)
    layers.add(read_roster(book, setting, city))
    layers.so_far()
    book.faults.raise_all()
    draft.origins |= {key: f"{path}, {address}" for key, address in layers.addresses.items()}

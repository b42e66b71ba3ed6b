"""Reading a calibration, and choosing the parameter draws that a run uses."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from tbabm.errors import InputError, suggest, warnings_so_far
from tbabm.inputs.files.bundled import ROOT
from tbabm.inputs.section import Section
from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.note import DEFAULT, DRAWN
from tbabm.inputs.settings.parameters import Parameter, parameters
from tbabm.inputs.settings.setting import Setting, some
from tbabm.inputs.units import Number
from tbabm.models.city.setting import coupling
from tbabm.models.city.setting.groups import MEASURED, Households, given_by_user
from tbabm.models.city.setting.tests import Test
from tbabm.numerics.prior import Prior
from tbabm.numerics.streams import generator
from tbabm.results.contents import read_contents
from tbabm.results.manifest import MANIFEST
from tbabm.results.tables import from_csv
from tbabm.study.settings import load
from tbabm.workbook.model import other_model
from tbabm.workbook.trends import EVENTS

BUNDLED = ROOT / "config" / "posteriors"
#: Keys that the ODE ignores. Changing them does not invalidate a calibration.
_UNFITTED = (
    "contacts.", "coupling.", "costs.", "tests.", "workforce.", "population.size", "population.male",
    "population.age", "population.household", "targets.", "households.",
)  # fmt: skip
_CALIBRATE = "Run tbabm calibrate, and give its folder with --posterior."


def used_in_history(setting: Setting) -> list[str]:
    """List the keys of `tests` and `households` that the history uses, and so affect the fit."""
    used = {name for e in setting.events.values() for name in getattr(e, "tests", None) or ()}
    keys = (f"tests.{name}.{key}" for name in sorted(used) for key in Test.model_fields)
    found = [key for key in keys if not key.endswith(".price")]
    if any(event.kind == "household_care" for event in setting.events.values()):
        found += [f"households.{name}" for name in Households.model_fields]
    return found


def _target_values(setting: Setting) -> set[tuple[Any, ...]]:
    """A workbook's intervals are left out. They are tbabm's, and have changed between releases."""
    return {
        (t.measure, t.year, t.median, t.likelihood)
        + (() if t.source.startswith(FROM_WORKBOOK) else (t.low, t.high))
        for t in setting.targets.values()
    }


class Draws(Section):
    """The draws that the replicates use, in order. A manifest stores them in this form."""

    name: str
    keys: tuple[str, ...]
    rows: tuple[tuple[Number, ...], ...]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if {len(row) for row in self.rows} != {len(self.keys)}:
            raise ValueError("each draw needs one value for each key.")
        return self

    def without(self, held: Collection[str]) -> "Draws":
        """Return the draws without the keys in `held`."""
        kept = [i for i, key in enumerate(self.keys) if key not in held]
        rows = tuple(tuple(row[i] for i in kept) for row in self.rows)
        return Draws(name=self.name, keys=tuple(self.keys[i] for i in kept), rows=rows)

    def with_ranges(self, ranged: Sequence[Parameter], seed: int) -> "Draws":
        """Add a column for each of `ranged`, sampled from its prior because it was not calibrated."""
        columns = [
            Prior(*p.range, p.centre, p.allowed)
            .at(generator(seed, 0, p.key).normal(size=len(self.rows)))
            .tolist()
            for p in ranged
            if p.range and p.allowed
        ]
        rows = tuple((*row, *more) for row, *more in zip(self.rows, *columns, strict=True))
        return Draws(name=self.name, keys=(*self.keys, *(p.key for p in ranged)), rows=rows)

    def of(self, replicate: int) -> dict[str, float]:
        """Return a replicate's draw. Draws are reused if there are more replicates than draws."""
        return dict(zip(self.keys, self.rows[replicate % len(self.rows)], strict=True))


def inherited(warnings: Iterable[str]) -> list[str]:
    """Return a calibration's warnings for a later job, less those that the job has given itself."""

    def gist(warning: str) -> str:  # the same workbook may be named by another path
        return warning.rpartition(", sheet ")[2]

    given = set(map(gist, warnings_so_far()))
    return [f"From the calibration: {each}" for each in warnings if gist(each) not in given]


@dataclass(frozen=True)
class Calibration:
    """A posterior sample in `table`, and the setting that it was fitted to."""

    name: str
    setting: Setting
    table: pd.DataFrame
    warnings: list[str]
    #: The `coupling` that it fitted, if any.
    coupled: Mapping[str, Any]
    #: The keys of `households` that its agents measured, if any.
    households: Mapping[str, float] = field(default_factory=dict)

    def choose(self, count: int, seed: int) -> Draws:
        """Choose `count` draws at random without replacement, or all if there are fewer."""
        order = generator(seed, 0, "draws").permutation(len(self.table))[:count]
        kept = self.table.iloc[order]
        rows = tuple(map(tuple, kept.to_numpy(float).tolist()))
        return Draws(name=self.name, keys=tuple(kept), rows=rows)

    def edited(self, setting: Setting) -> list[str]:
        """List the calibrated keys whose value or prior the user has changed in `setting`."""
        own, fitted = (
            {p.key: (p.value, p.range, p.centre) for p in parameters(s)}
            for s in (setting, self.setting)
        )
        return [
            key
            for key in self.table
            if key in own
            and own[key] != fitted.get(key)
            and not setting.notes.get(key, DEFAULT).source.startswith(DRAWN)
        ]

    def warnings_for(self, setting: Setting, held: Collection[str]) -> Iterator[str]:
        """Yield warnings about using these draws with `setting`. Raise `InputError` if they cannot
        be.
        """
        own = {p.key: p.value for p in parameters(setting)}
        fitted = {p.key: p.value for p in parameters(self.setting)}
        if why := other_model(setting, self.setting):
            yield f"The calibration '{self.name}' does not fit here, as {why}. Or leave out --posterior."
        if absent := [key for key in self.table if key not in own]:
            raise InputError(
                f"The calibration '{self.name}' varies {absent[0]}, which '{setting.name}' does not "
                "have. Calibrate this setting, and use that; or give --posterior none."
            )
        if _target_values(setting) != _target_values(self.setting):
            yield (
                f"The calibration '{self.name}' was fitted to other targets than '{setting.name}' "
                f"has, so it describes another epidemic. {_CALIBRATE}"
            )
        # An earlier release's calibration has no trends, and unfitted ones change nothing.
        absent_events = EVENTS.intersection(setting.events) - self.setting.events.keys()
        idle = tuple(f"history.events.{name}." for name in absent_events)
        edited = self.edited(setting)
        different = [
            k
            for k in own
            if own[k] != fitted.get(k)
            and not k.startswith(idle)
            and (not k.startswith(_UNFITTED) or k in used_in_history(setting))
            and (k in self.table or not k.endswith("per_100k"))
        ]
        if other := [
            k for k in dict.fromkeys(different + edited) if k not in self.table or k in held
        ]:
            yield (
                f"The calibration '{self.name}' was fitted with other values of {some(other)}. "
                f"Yours are kept, so it may not fit here. {_CALIBRATE}"
            )
        replaced = different if setting.name != self.setting.name else []
        if lost := [k for k in self.table if k in replaced + edited and k not in held]:
            yield f"The calibration '{self.name}' replaces this setting's values of {some(lost)}."
        yield from inherited(self.warnings)

    def with_contact_factor(self, setting: Setting) -> Setting:
        """`setting` with this calibration's contact factor, if that was fitted to its contacts."""
        if not self.coupled or self.coupled["fitted_for"] != coupling.fingerprint(setting):
            return setting
        source = f"Fitted by the calibration {self.name}"
        return load(
            setting,
            {f"coupling.{k}": {"value": v, "source": source} for k, v in self.coupled.items()},
        )

    def with_households(self, setting: Setting, held: Collection[str]) -> Setting:
        """`setting` with what this calibration's agents measured, if their contacts were the same.

        Values that the user gave are kept.
        """
        if not self.households or coupling.fingerprint(self.setting) != coupling.fingerprint(
            setting
        ):
            return setting
        kept, source = (
            {*held, *given_by_user(setting)},
            f"{MEASURED} of the calibration {self.name}",
        )
        return load(
            setting,
            {
                k: {"value": v, "source": source}
                for k, v in self.households.items()
                if k not in kept
            },
        )


def read_calibration(source: Any, base: Path = Path()) -> Calibration:
    """Read a calibration from a bundled name, a folder or a `Result`."""
    if isinstance(source, str | PathLike) and not (base / source).exists():
        bundled = sorted(path.stem for path in BUNDLED.glob("*.csv"))
        if source not in bundled:
            raise InputError(
                f"There is no folder or bundled calibration '{source}'. {suggest(str(source), bundled)}"
            )
        # The first line is the command that made it.
        table = from_csv((BUNDLED / f"{source}.csv").read_bytes().partition(b"\n")[2])
        setting = load(ROOT / "config" / f"{source}.toml")
        return Calibration(str(source), setting, table.iloc[:, 2:], [], {})
    if isinstance(source, str | PathLike):
        folder: Any = base / source
        folder = folder.parent if folder.name == MANIFEST else folder
        stored: Any = read_contents(folder)
    else:
        stored, folder = getattr(source, "_contents", None), getattr(source, "path", None)
    if stored is None or "posterior" not in stored.tables:
        raise InputError(
            f"{source} holds no calibration. Give a folder that tbabm calibrate wrote."
        )
    facts, setting = stored.table("summary").set_index("measure")["value"], stored.setting
    factor, draws = (
        float(facts.get("contact_factor", np.nan)),
        stored.table("posterior").iloc[:, 2:],
    )
    coupled = (
        {"factor": factor, "fitted_for": coupling.fingerprint(setting)}
        if np.isfinite(factor)
        else {}
    )
    households = {
        f"households.{name}": float(facts[f"households_{name}"])
        for name in Households.model_fields
        if f"households_{name}" in facts
    }
    name = folder.name if folder else setting.name
    return Calibration(name, setting, draws, stored.manifest.warnings, coupled, households)

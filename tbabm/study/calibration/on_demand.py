"""A workbook is calibrated when a command first needs that."""

import contextlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from tbabm import release
from tbabm.errors import InputError, muted, warn
from tbabm.inputs.files.toml import leaves
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source, assemble, restore
from tbabm.inputs.settings.setting import Setting
from tbabm.results.contents import read_contents
from tbabm.results.manifest import MANIFEST, read_manifest
from tbabm.results.report.blocks import escape_controls
from tbabm.study.calibration.kept import folders_for, keep, kept
from tbabm.study.calibration.steps import CalibrationOptions, run_calibration
from tbabm.study.job import CommonOptions, Job
from tbabm.study.replicates.draws import inherited
from tbabm.study.result.result import Result
from tbabm.study.settings import load_without_warnings
from tbabm.workbook.model import other_model


def _find_or_run_calibration(
    setting: Setting, common: CommonOptions, scheduler: str | None = None
) -> Path | Result:
    """Return the folder of the cached calibration, or a new result if it cannot be cached."""

    def notify(words: str) -> None:
        if common.get("progress") is True:
            Console(stderr=True).print(Text(escape_controls(words)), soft_wrap=True)

    if folder := kept(setting):
        notify(f"Using the calibration in {folder}, as the data have not changed.")
        return folder
    notify(
        f"Calibrating {setting.name} first. This is needed again only if its data or tbabm change."
    )
    for folder in (folders_for(setting) or ())[1:]:
        with muted(), contextlib.suppress(InputError):
            stored = read_manifest(folder / MANIFEST)
            why = stored.setting and other_model(setting, restore(stored.setting, str(folder)))
            if why := why or release.difference(stored.versions):
                notify(f"The calibration in {folder} is not used, as {why}.")
    with muted():  # its warnings are issued later, when its draws are used
        # The agents keep the inherited contact factor, as the city has the same contacts.
        job = Job(
            "calibrate", scheduler, jobs=common.get("jobs"), progress=common.get("progress", False)
        )
        result = run_calibration(job, setting, CalibrationOptions(replicates=0))
    if not kept(setting):
        keep(result, setting)  # try again unmuted, so that the user sees why it fails
    if folder := kept(setting):
        notify(f"The calibration is kept in {folder}.")
    return folder or result


def _unchanged(source: Source) -> Setting:
    with muted():
        return load_without_warnings(source)


def own_posterior(
    source: Source,
    changed: Setting,
    posterior: Any,
    common: CommonOptions,
    scheduler: str | None = None,
) -> Any:
    """Return `posterior`, or a workbook's own calibration if no posterior is given.

    `changed` is `source` with the user's changes. The calibration is of `source`, because the
    changes are hypothetical and should not be fitted to real data.
    """
    if changed.run.posterior != OWN_POSTERIOR:
        return posterior
    if isinstance(posterior, str) and posterior == "none":
        warn(
            f"With --posterior none, nothing is fitted to the figures of '{changed.name}', so "
            "these numbers do not describe its epidemic."
        )
    if posterior is not None:
        return posterior
    return _find_or_run_calibration(_unchanged(source), common, scheduler)


def at_a_typical_draw(
    source: Source, changed: Setting, changes: Mapping[str, Any] | None, common: CommonOptions
) -> Setting:
    """Like `own_posterior`, but return a setting at one typical draw, with the changes applied."""
    if changed.run.posterior != OWN_POSTERIOR:
        return changed
    found = _find_or_run_calibration(setting := _unchanged(source), common)
    stored = read_contents(found) if isinstance(found, Path) else found._contents
    warn(*inherited(stored.manifest.warnings))
    typical = dict(leaves(tomllib.loads(stored.texts["setting.toml"])))
    drawn = {key: typical[key] for key in stored.table("posterior").columns[2:]}
    with muted():
        return assemble(assemble(setting, drawn | {"run.posterior": None}), changes)

"""Running another command again from its manifest."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tbabm
from tbabm.errors import InputError
from tbabm.jobs.job import repeating
from tbabm.jobs.run.request import from_manifest, given
from tbabm.results.manifest import read_manifest

if TYPE_CHECKING:
    from tbabm.jobs.result import Result

_COMMANDS = ("pathways", "fit", "validate", "calibrate", "sensitivity", "districts")


def rerun(path: Path, extra: list[str], **how: Any) -> "Result":
    """`extra` names what else the user gave, and `how` holds `jobs`, `out` and the like."""
    manifest = read_manifest(path)
    if manifest.command not in _COMMANDS:
        raise InputError(f"{path}: there is no command '{manifest.command}'. Upgrade tbabm.")
    if extra:
        raise InputError(
            f"{path} repeats tbabm {manifest.command} as it was. Leave out {', '.join(extra)}."
        )
    arguments = manifest.options | given(seed=manifest.seed) | how
    if manifest.setting is not None:
        request = from_manifest(manifest, str(path))
        arguments["setting"] = request.setting
        if request.scenarios[1:] and manifest.command != "districts":  # it makes its own
            arguments["scenarios"] = request.scenarios[1:]
    command = getattr(tbabm, manifest.command)
    try:
        inspect.signature(command).bind(**arguments)
    except TypeError as error:
        raise InputError(f"{path} is damaged: {error}. Restore it.") from None
    with repeating():
        return command(**arguments)

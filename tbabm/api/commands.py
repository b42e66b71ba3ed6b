"""Which job wrote a result folder."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from tbabm.errors import InputError

#: The jobs that write a result folder.
COMMANDS = (
    "run", "pathways", "fit", "validate", "calibrate", "sensitivity", "districts", "plan", "trials",
    "backtest",
)  # fmt: skip


def job_module(command: str, name: str, manifest: Path) -> ModuleType:
    """Import the module `name`, "job" or "page", of a command. `manifest` is named in errors."""
    if command not in COMMANDS:
        raise InputError(f"{manifest}: there is no command '{command}'. Upgrade tbabm.")
    return import_module(f"tbabm.jobs.{command}.{name}")

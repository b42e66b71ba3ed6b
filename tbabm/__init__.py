"""Simulate how people with tuberculosis seek care.

The public API is what this module exports. Everything below it may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tbabm.errors import InputError, TbabmWarning

if TYPE_CHECKING:
    from tbabm.experiments.pathways import pathways
    from tbabm.experiments.result import Result, open
    from tbabm.experiments.run import run
    from tbabm.inference.calibrate import calibrate
    from tbabm.inference.districts import districts
    from tbabm.inference.fit import fit
    from tbabm.inference.sensitivity import sensitivity
    from tbabm.inference.validate import validate
    from tbabm.settings.bundled import init
    from tbabm.settings.load import load
    from tbabm.settings.parameters import show

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Result",
    "TbabmWarning",
    "calibrate",
    "districts",
    "fit",
    "init",
    "load",
    "open",
    "pathways",
    "run",
    "sensitivity",
    "show",
    "validate",
]

# Imported on first use, so that `tbabm --help` does not wait for Mesa and Numba.
_HOMES = {
    "Result": "experiments.result",
    "calibrate": "inference.calibrate",
    "sensitivity": "inference.sensitivity",
    "districts": "inference.districts",
    "fit": "inference.fit",
    "validate": "inference.validate",
    "init": "settings.bundled",
    "load": "settings.load",
    "open": "experiments.result",
    "pathways": "experiments.pathways",
    "run": "experiments.run",
    "show": "settings.parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tbabm' has no attribute {name!r}")
    return getattr(import_module(f"tbabm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

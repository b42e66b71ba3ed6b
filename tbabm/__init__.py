"""Simulate how people with tuberculosis seek care.

The public API is what this module exports. Everything below it may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tbabm.errors import InputError, TbabmWarning
from tbabm.release import VERSION

if TYPE_CHECKING:
    from tbabm.api.open import open
    from tbabm.api.rerun import run
    from tbabm.jobs.backtest.job import backtest
    from tbabm.jobs.calibrate.job import calibrate
    from tbabm.jobs.districts.job import districts
    from tbabm.jobs.fit.job import fit
    from tbabm.jobs.init.job import init
    from tbabm.jobs.pathways.job import pathways
    from tbabm.jobs.plan.job import plan
    from tbabm.jobs.sensitivity.job import sensitivity
    from tbabm.jobs.simulation.job import Simulation, simulation
    from tbabm.jobs.trials.job import trials
    from tbabm.jobs.validate.job import validate
    from tbabm.jobs.what_if.job import what_if
    from tbabm.study.result.result import Result
    from tbabm.study.settings import load, show

__version__ = VERSION
__all__ = [
    "InputError", "Result", "Simulation", "TbabmWarning", "backtest", "calibrate", "districts", "fit", "init",
    "load", "open", "pathways", "plan", "run", "sensitivity", "show", "simulation", "trials", "validate", "what_if",
]  # fmt: skip

# Imported on first use, so that `tbabm --help` does not wait for Mesa and Numba.
_MODULES = {name: f"jobs.{name}.job" for name in __all__} | {
    "Result": "study.result.result",
    "Simulation": "jobs.simulation.job",
    "load": "study.settings",
    "show": "study.settings",
    "open": "api.open",
    "run": "api.rerun",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tbabm' has no attribute {name!r}")
    return getattr(import_module(f"tbabm.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

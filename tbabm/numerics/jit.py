"""Numba's `njit`, less the options that only buy speed and cannot be had on this machine."""

import contextlib
import functools
import multiprocessing
from collections.abc import Callable
from typing import Any

import numba

from tbabm.errors import warn


@functools.cache
def _warn_once(message: str) -> None:
    if multiprocessing.parent_process() is None:  # a worker's parent has said it
        warn(message)


def _has_option(name: str) -> bool:
    """Numba itself would only object at the function's first call."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, name)
    return False


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `numba.njit(**options)`. Where `cache` or the private `_nrt` fails, it warns and goes on."""
    if "_nrt" in options and not _has_option("_nrt"):
        del options["_nrt"]
        _warn_once(
            f"Numba {numba.__version__} has no option _nrt, so agents run more slowly, to the same "
            "results. Install tbabm again, to get a Numba that it supports."
        )

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(**options)(function)
        except RuntimeError:
            uncached = numba.njit(**options | {"cache": False})(function)
        _warn_once(
            "Compiled code cannot be kept beside tbabm or in your home folder, so every run starts "
            "slowly. Results are the same. Set NUMBA_CACHE_DIR to a folder that you can write to."
        )
        return uncached

    return decorate

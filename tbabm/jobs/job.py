"""Telling the user of an option that has no effect in the mode that they chose."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from tbabm.errors import warn

_repeating = ContextVar("repeating", default=False)


@contextlib.contextmanager
def repeating() -> Iterator[None]:
    """Around the rerun of a manifest, whose options the user did not type."""
    token = _repeating.set(True)
    try:
        yield
    finally:
        _repeating.reset(token)


def warn_of_unused(
    job: Callable[..., Any], options: Mapping[str, Any], reasons: Mapping[str, str]
) -> None:
    """`reasons` says why each option has no effect. Those left at `job`'s default pass."""
    defaults = inspect.signature(job).parameters
    for name, reason in reasons.items():
        if options[name] != defaults[name].default and not _repeating.get():
            warn(f"--{name} {options[name]} has no effect: {reason}.")

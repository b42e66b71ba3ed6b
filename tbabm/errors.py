"""What tbabm tells a user who has made a mistake, or is about to."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake that the user can mend. The message names the place, the cause and the fix."""


class TbabmWarning(UserWarning):
    """The work goes on, but the user should know this before trusting it."""


def warn(message: str) -> str:
    """Issue a warning, and return its text so that a result can keep it."""
    warnings.warn(message, TbabmWarning, stacklevel=3)
    return message


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them where none is near."""
    options = list(dict.fromkeys(known))
    nearest = difflib.get_close_matches(word, options, n=1, cutoff=0.6)
    nearest = nearest or [option for option in options if option.endswith(f".{word}")]
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = ", ..." if len(options) > 20 else "."
    return f"Choose from: {', '.join(options[:20])}{more}"

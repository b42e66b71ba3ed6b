"""The TB programme's abbreviations, which a page gives once."""

import re
from collections.abc import Callable

_ABBREVIATIONS = {
    "private provider engagement": "PPSA",
    "active case finding": "ACF",
    "molecular test": "NAAT: CBNAAT or Truenat",
    "TB preventive treatment": "TPT",
}
_TERM = re.compile(
    rf"\b(({'|'.join(_ABBREVIATIONS)})s?)\b(?: \((?:{'|'.join(_ABBREVIATIONS.values())})\))?",
    re.IGNORECASE,
)


def abbreviating() -> Callable[[str], str]:
    """Return a function to pass a page's texts through, in the order in which they are read.

    The first mention of a term gets its abbreviation in brackets, and later ones lose theirs.
    """
    unseen = {term.lower(): f" ({short})" for term, short in _ABBREVIATIONS.items()}
    return lambda text: _TERM.sub(lambda m: m[1] + unseen.pop(m[2].lower(), ""), text)

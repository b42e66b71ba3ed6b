"""Adapt pages that are written to be read in the repository, so that they work on the site."""

import posixpath
import re
from collections.abc import Collection, Iterator
from typing import Any

_LINK = re.compile(r"\[([^\]]+)\]\((?!https?:|#)([^)]+)\)")


def for_site(text: str, name: str) -> str:
    """Return the Markdown of the page `name`, which is its path under docs/, for the site."""

    def link(found: re.Match[str]) -> str:
        label, target = found.groups()
        if posixpath.normpath(posixpath.join(posixpath.dirname(name), target)).startswith(".."):
            return label  # the site holds nothing from outside docs/
        return f"[{label}]({target.replace('.ipynb', '.md')})"

    return _LINK.sub(link, text).replace("```text output\n", "```{ .text .output }\n")


def _listed(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for item in nav.values() if isinstance(nav, dict) else nav:
            yield from _listed(item)


def missing_from(nav: Any, names: Collection[str]) -> list[str]:
    """The pages that are only in the site's navigation, or only among `names`."""
    return sorted(set(_listed(nav)) ^ set(names))

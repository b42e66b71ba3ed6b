"""The API reference, as directives that mkdocstrings expands from the docstrings."""

from pkgutil import resolve_name
from typing import Any

import tbabm

#: The classes that are not exported, but that the public functions and methods return. Each has
#: the members to show, or None for all of them.
RETURNED = {
    "inputs.settings.setting:Setting": ["name", "description", "years", "warnings"],
    "inputs.settings.parameters:Parameter": None,
    "results.report.trace:Trace": None,
    "results.report.providers:ProviderTrace": None,
    "results.report.providers:Ranking": None,
    "jobs.simulation.agents:Patient": None,
    "jobs.simulation.agents:Provider": None,
    "jobs.what_if.job:WhatIf": None,
    "jobs.what_if.levers:Lever": None,
    "jobs.what_if.estimate:Estimate": None,
}


def _directive(item: Any, heading: str, members: list[str] | None = None) -> str:
    options = [f"heading: {heading}", f"toc_label: {item.__name__}"]
    if members:
        options.append(f"members: [{', '.join(members)}]")
    elif item is not tbabm.Result:
        options.append("inherited_members: false")
    lines = "".join(f"\n      {option}" for option in options)
    return f"::: {item.__module__}.{item.__name__}\n    options:{lines}"


def page() -> str:
    """Document everything that `tbabm` exports, and then the classes in `RETURNED`."""
    exported = {f"tbabm.{name}": getattr(tbabm, name) for name in tbabm.__all__}
    parts = []
    for title, classes in (("Functions", False), ("Classes", True)):
        parts.append(f"## {title}")
        parts += [
            _directive(item, name)
            for name, item in exported.items()
            if isinstance(item, type) == classes
        ]
    parts.append("## What they return")
    for name, members in RETURNED.items():
        item = resolve_name(f"tbabm.{name}")
        parts.append(_directive(item, item.__name__, members))
    return "\n\n".join(parts)

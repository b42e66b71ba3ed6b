"""Renders HTML from templates, which escape their input. Some are shared with the report."""

from pathlib import Path
from typing import Any

import jinja2

from tbabm.errors import quoted
from tbabm.results.report import blocks


def _money(amount: float, currency: str) -> str:
    from tbabm.results.report.quote import format_for  # it imports pandas, which is slow

    return format_for("spending", currency)(amount)


REPORT = Path(blocks.__file__).resolve().parent / "templates"
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader([Path(__file__).parent / "templates", REPORT]),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {
    "plainly": blocks.plainly,
    "kind": lambda block: type(block).__name__,
    "quoted": quoted,
    "money": _money,
}


def view(macro: str, *arguments: Any) -> str:
    """Render one of the macros in `parts.html`."""
    return str(getattr(TEMPLATES.get_template("parts.html").module, macro)(*arguments))

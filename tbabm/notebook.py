"""The pieces of HTML that a notebook displays. Every argument that is text is escaped.

It imports nothing of tbabm's, so that a setting can display itself just as a result does.
"""

from collections.abc import Sequence
from html import escape
from typing import NewType

Html = NewType("Html", str)

#: A table with more rows scrolls, so that it does not push the next cell far down the page.
_LONG = 30

# Every rule is under `div.tbabm`, so that none reaches the rest of the notebook. Text takes the
# notebook's own colour, and tints are translucent, so that both suit a light or a dark theme.
_STYLE = """
div.tbabm { overflow-wrap: break-word; }
div.tbabm > * { margin: 0 0 0.6em; }
div.tbabm .title { font-size: 1.2em; font-weight: 600; }
div.tbabm .text, div.tbabm .aside, div.tbabm .warning { max-width: 60rem; }
div.tbabm .aside { font-size: 0.9em; opacity: 0.8; }
div.tbabm .warning { padding: 0.4em 0.8em; border-left: 4px solid #d55e00; background: #d55e0020; }
div.tbabm .rows { overflow: auto; }
div.tbabm .long { max-height: 34em; }
div.tbabm .rows table { margin: 0; border-collapse: collapse; table-layout: auto; color: inherit; }
div.tbabm .rows th, div.tbabm .rows td {
  max-width: 64em; padding: 0.3em 0.7em; text-align: left; vertical-align: top;
}
div.tbabm .rows th { vertical-align: bottom; }
div.tbabm .rows .number { text-align: right; font-variant-numeric: tabular-nums; }
div.tbabm .rows .short { white-space: nowrap; }
div.tbabm details { margin: 0.2em 0; }
div.tbabm details > :not(summary) { margin-left: 1.2em; }
div.tbabm summary { display: list-item; cursor: pointer; }
"""


def display(*parts: Html) -> str:
    """Put the parts together, as what `_repr_html_` returns."""
    # The last two classes stop MathJax 2 and 3 from reading "US$ 1 to US$ 2" as a formula.
    classes = "tbabm tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_STYLE}</style>{"".join(parts)}</div>'


def _block(kind: str, words: str) -> Html:
    return Html(f'<div class="{kind}">{escape(words)}</div>' if words else "")


def title(words: str) -> Html:
    """A title. It is not a heading, which would join the notebook's table of contents."""
    return _block("title", words)


def text(words: str) -> Html:
    return _block("text", words)


def aside(words: str) -> Html:
    return _block("aside", words)


def warning(words: str) -> Html:
    return Html(f'<div class="warning" role="note"><strong>Warning.</strong> {escape(words)}</div>')


def folded(label: str, *parts: Html) -> Html:
    """Parts that are hidden until the reader clicks on `label`."""
    return Html(f"<details><summary>{escape(label)}</summary>{''.join(parts)}</details>")


def table(header: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Html:
    """A table whose first `words` columns are aligned as words, and the rest as numbers."""

    def row(tag: str, cells: Sequence[str]) -> str:
        written = []
        for column, cell in enumerate(cells):
            # A date, or a figure with its range, stays on one line. A phrase may wrap.
            is_number = column >= words
            is_short = tag == "td" and len(cell) <= (30 if is_number else 16)
            kinds = ["number"] * is_number + ["short"] * is_short
            written.append(f'<{tag} class="{" ".join(kinds)}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(written)}</tr>"

    body = "".join(row("td", cells) for cells in rows)
    whole = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
    if len(rows) <= _LONG:
        return Html(f'<div class="rows">{whole}</div>')
    return Html(
        f'<div class="rows long">{whole}</div>' + aside(f"Scroll for all {len(rows):,} rows.")
    )

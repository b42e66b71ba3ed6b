"""A notebook as a page of Markdown."""

import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient


def _output(output: Any) -> str:
    """Show a cell's output in the richest form that needs no script."""
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="The figure that this cell draws" src="data:image/png;base64,{data["image/png"].strip()}">'
    if markup := data.get("image/svg+xml") or data.get("text/html"):
        return f'<div class="cell">\n{markup}\n</div>'
    text = output.get("text") or data.get("text/plain", "")
    return f"```text output\n{text.rstrip()}\n```"


def page(path: Path, run: bool) -> str:
    """Return the notebook's cells, with their outputs if `run` is set."""
    book = nbformat.read(path, as_version=4)
    if run:
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(book, coalesce_streams=True).execute(cwd=folder)
    parts = []
    for cell in book.cells:
        if cell.cell_type == "code":
            parts += [f"```python\n{cell.source}\n```", *map(_output, cell.outputs)]
        else:
            parts.append(cell.source)
    parts.append(f'<a href="{path.name}" download>Download this notebook</a>')
    return "\n\n".join(parts) + "\n"

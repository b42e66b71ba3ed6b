"""A notebook as a page of Markdown."""

import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config


def _output(output: Any) -> str:
    """Show a cell's output in the richest form that needs no script."""
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="The figure that this cell draws" src="data:image/png;base64,{data["image/png"].strip()}">'
    if markup := data.get("image/svg+xml") or data.get("text/html"):
        markup = markup.replace(' border="1" class="dataframe"', "")  # use the theme's tables
        return f'<div class="cell">\n{markup}\n</div>'
    text = output.get("text") or data.get("text/plain", "")
    return f"```text output\n{text.rstrip()}\n```"


def page(path: Path, run: bool) -> str:
    """Return the notebook's cells, with their outputs if `run` is set."""
    book = nbformat.read(path, as_version=4)
    if run:
        with tempfile.TemporaryDirectory() as folder:
            # The kernel then listens on a file in this private folder, and not on a port.
            config = Config({"KernelManager": {"transport": "ipc", "ip": f"{folder}/kernel"}})
            NotebookClient(book, config=config, coalesce_streams=True).execute(cwd=folder)
    parts = []
    for cell in book.cells:
        if cell.cell_type == "code":
            # Warnings name paths on the machine that builds the site.
            shown = [output for output in cell.outputs if output.get("name") != "stderr"]
            parts += [f"```python\n{cell.source}\n```", *map(_output, shown)]
        else:
            parts.append(cell.source)
    parts.append(f'<a href="{path.name}" download>Download this notebook</a>')
    return "\n\n".join(parts) + "\n"

"""The intervention that the tutorial notebook writes, and the built-in change nearest to it."""

import json
from pathlib import Path

import tbabm

NOTEBOOK = Path(__file__).parent.parent / "docs" / "tutorials" / "simulation.ipynb"
_STARTS = [f"treatment.{key}" for key in ("public.start", "private.start", "second_line_start")]
#: Nobody is lost between diagnosis and treatment.
NOBODY_LOST = {
    "name": "nobody-lost",
    "intervention": [{"kind": "change", "key": _STARTS, "value": 1}],
}


def _intervention():
    cells, names = json.loads(NOTEBOOK.read_text("utf-8"))["cells"], {}
    [cell] = [cell for cell in cells if "intervention" in cell["metadata"].get("tags", ())]
    exec("".join(cell["source"]), names)
    return names["call_the_lost"]


call_the_lost = _intervention()


def events(scenario=None, share=None, end=2035, **options):
    """The events of Mumbai up to `end`, with calls to this share of the lost if it is given."""
    model = tbabm.simulation("mumbai-2027", scenario, **options)
    if share is not None:
        call_the_lost(model, share)
    model.run_until(end)
    return model.events

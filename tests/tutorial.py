"""The intervention that the tutorial notebook writes, and the built-in change nearest to it."""

import json
from pathlib import Path

import pandas as pd

import tbabm

NOTEBOOK = Path(__file__).parent.parent / "docs" / "tutorials" / "simulation.ipynb"
_STARTS = [f"treatment.{key}" for key in ("public.start", "private.start", "second_line_start")]
#: Nobody is lost between diagnosis and treatment.
NOBODY_LOST = {
    "name": "nobody-lost",
    "intervention": [{"kind": "change", "key": _STARTS, "value": 1}],
}
#: A call also moves a patient to public care, and finds resistant TB after a failed treatment. In a
#: setting with these changes neither matters, so a call on the same day should equal `NOBODY_LOST`.
ALIKE = {
    "treatment.public.completion": 0.6,
    "treatment.private.completion": 0.6,
    "treatment.public.resistance_rate": 0,
    "treatment.private.resistance_rate": 0,
    "transmission.beta_dr": 0,
}


def _intervention():
    cells, names = json.loads(NOTEBOOK.read_text("utf-8"))["cells"], {}
    [cell] = [cell for cell in cells if "intervention" in cell["metadata"].get("tags", ())]
    exec("".join(cell["source"]), names)
    return names["call_the_lost"]


call_the_lost = _intervention()


def events(setting, scenario=None, calls=None, **options):
    """All the events of a city. `calls` has the arguments of the intervention, if it is made."""
    model = tbabm.simulation(setting, scenario, **options)
    if calls is not None:
        call_the_lost(model, **calls)
    model.run_until(tbabm.load(setting, options.get("changes")).years[1] + 1)
    return model.events


def averted(arms, seeds, **options):
    """For onsets and deaths: the percent that each arm averts, with a row for each seed."""
    counts = pd.DataFrame(
        {
            (arm, seed): events(seed=seed, **options, **own)["event"].value_counts()
            for arm, own in {"baseline": {}, **arms}.items()
            for seed in seeds
        }
    )
    tables = {event: counts.loc[event].unstack(0) for event in ("onset", "tb_death")}
    return {
        event: 100 * table[list(arms)].rsub(table["baseline"], axis=0) / table["baseline"].mean()
        for event, table in tables.items()
    }

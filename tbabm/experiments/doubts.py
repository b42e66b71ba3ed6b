"""Warnings about a run: what was asked that has no effect, and what should not be trusted."""

from collections.abc import Iterator

import pandas as pd

from tbabm.experiments.engines import missed_targets
from tbabm.experiments.request import Options, Request
from tbabm.results.summary import BURDENS


def before_run(request: Request, options: Options) -> Iterator[str]:
    setting = request.setting
    if missed := missed_targets(setting):
        yield (
            f"The baseline of '{setting.name}' misses its targets: {'; '.join(missed)}. "
            "Each beta holds only with the other values as they stand, so fit them again."
        )
    for scenario in request.scenarios:
        if any(item.start >= options.end + 1 for item in scenario.intervention):
            yield f"Part of '{scenario.name}' starts after {options.end}, and so has no effect."
    if shaped := setting["durations"].shaped:
        yield (
            f"These waits are not exponential: {', '.join(shaped)}. The ODE has only constant "
            "hazards, and takes those that give the same mean times and exit shares."
        )
    if options.engine == "ode":
        return
    network = setting["contacts.network"]
    if network and setting["contacts.mixing"] == "random":
        yield 'contacts.network is not used while contacts.mixing is "random".'
    elif network and network.nodes > options.population:
        yield (
            f"contacts.network has {network.nodes:,} nodes, and only the first "
            f"{options.population:,} hold a person at the start. Raise the population to use it all."
        )


def after_run(yearly: pd.DataFrame, options: Options) -> Iterator[str]:
    baseline = yearly[(yearly["scenario"] == "baseline") & yearly["measure"].isin(BURDENS)]
    totals = baseline.groupby(["measure", "replicate"])["value"].sum()
    empty = (totals < 1e-6).groupby("measure").sum()
    if empty.get("cases", 0) == options.replicates:
        yield "The baseline has no cases of TB, so there is nothing to avert."
    elif options.engine == "agents" and empty.any():
        lacking = ", ".join(f"no {measure} in {n}" for measure, n in empty.items() if n)
        yield (
            f"The baseline has {lacking} of {options.replicates} replicates. Percentages averted "
            "leave those out. A larger population would help."
        )

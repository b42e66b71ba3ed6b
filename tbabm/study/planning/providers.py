"""Whom a plan approaches, in order."""

import numpy as np
import pandas as pd

from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.providers.workforce import caseloads, names_of, providers_of
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.streams import generator

COLUMNS = ["name", "type", "area", "year", "share_of_private_visits", "already_engaged"]


def provider_list(setting: CitySetting, plan: Scenario, seed: int, until: float) -> pd.DataFrame:
    """List the providers that a plan approaches before `until`, by year and then busiest first."""
    spans, visits = providers_of(setting).spans, caseloads(setting)
    kinds = np.repeat(list(spans), list(map(len, spans.values())))
    private = visits[np.isin(kinds, setting.private)].sum()
    names, (areas, engaged) = names_of(setting), map(setting.roster_column, ("areas", "engaged"))
    p, rows = Timeline(setting, plan), list[tuple[float, int]]()
    for n, item in enumerate(p.interventions(Engagement)):
        if item.coverage is None and any(item is own for own in p.proposed):
            queue = item.queue(setting, generator(seed, 0, f"recruits {n}"))
            rows += zip(item.approached(len(queue)).tolist(), queue.tolist(), strict=True)
    listed = [
        (
            names[n], kinds[n], areas[n] if areas else None,
            int(date), visits[n] / private, engaged[n] if engaged else None,
        )
        for date, n in sorted(rows, key=lambda row: (int(row[0]), -visits[row[1]]))
        if date < until
    ]  # fmt: skip
    return pd.DataFrame(listed, columns=COLUMNS)

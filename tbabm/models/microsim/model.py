"""The microsimulation, as the engines and a run's page see it."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tbabm.engines.model import Model
from tbabm.engines.workers.memory import Illness
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.models.microsim.setting import DEFAULT_SHARES, VARYING
from tbabm.results.measures import Meaning, quotient
from tbabm.results.report.blocks import percent, with_range
from tbabm.results.summary import COLUMNS, over_replicates
from tbabm.results.traces.story import COMMON_WORDING

_MDR, _CUT = "infectious_dr_prevalence", "infectious_dr_prevalence_cut_pct"


class Microsim(Model):
    MEANINGS: ClassVar = {
        "infectious_dr_prevalence": Meaning("Infectious MDR prevalence", "per 100,000"),
        "latent_share": Meaning("People with latent TB", "share"),
        "new_registrations": Meaning("New patients registered", "per 100,000 a year"),
        "retreatment_registrations": Meaning("Retreatments registered", "per 100,000 a year"),
        "new_default_share": Meaning("Expected loss to follow-up from Category I/III", "share"),
        "retreatment_default_share": Meaning(
            "Expected loss to follow-up from Category II", "share"
        ),
    }
    wording = COMMON_WORDING.extended(
        stages={
            "private": "at a private clinic",
            "category_1": "on Category I/III",
            "category_2": "on Category II",
            "category_4": "on Category IV",
        },
        events={"drug_test": "Is tested for drug resistance"},
        source_events={},
    )
    RESPONSES: ClassVar = {
        _CUT: "Infectious MDR TB cut in ten years",
        "tb_deaths_averted_pct": "TB deaths averted",
    }

    def size(self, setting: Any, year: int) -> float:
        return float(np.interp(year, setting.population.size_years, setting.population.sizes))

    def illness(self, setting: Any) -> Illness:
        """Twice the bundled settings' peak, unless more are ill at the start."""
        return Illness(max(0.01, setting.population.active_share), 0.004)

    def agents(self) -> Any:
        from tbabm.models.microsim.simulation import MicrosimModel

        # Drop the last argument, the ODE's starting state, because this model has no ODE.
        return lambda *run, **shared: MicrosimModel(*run[:-1], **shared)

    def varying(self, setting: Setting, free: tuple[str, ...] = ()) -> list[str]:
        return list(VARYING)

    def fitted(self, setting: Setting) -> list[str]:
        return [p.key for p in parameters(setting) if isinstance(p.value, float)]

    def charted(self, setting: Setting) -> list[str]:
        """Leave out the default shares, which hardly change and which older results do not have."""
        return [m for m in super().charted(setting) if m not in DEFAULT_SHARES]

    def summarise(self, yearly: pd.DataFrame, starts: dict[str, float]) -> pd.DataFrame:
        """The percent by which each scenario lowers infectious MDR TB, over its first ten years."""
        rows, found = yearly[yearly["measure"] == _MDR], []
        for name, start in starts.items():
            decade = rows[(rows["year"] > start) & (rows["year"] <= start + 10)]
            sums = decade.groupby(["scenario", "replicate"])["value"].sum()
            remaining = (
                quotient(*(sums[n].to_numpy() for n in (name, "baseline")))
                if len(sums)
                else np.zeros(0)
            )
            cuts = 100 * (1 - remaining)
            found.append((name, _CUT, *over_replicates(cuts), pd.Series(cuts).mean()))
        return pd.DataFrame(found, columns=COLUMNS)

    def headlines(self, summary: pd.DataFrame, scenario: str) -> list[str]:
        row = summary.loc[_CUT]
        cut = with_range(row.value, row.low, row.high, percent)
        return [
            f"In its first ten years, '{scenario}' cuts infectious MDR TB by {cut}, as a median."
        ]


MODEL = Microsim()

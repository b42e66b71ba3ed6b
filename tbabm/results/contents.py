"""Everything in a result, as the report and the terminal read it."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import pandas as pd

from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import Scenario, build_scenario
from tbabm.inputs.settings.load import restore
from tbabm.inputs.settings.parameters import Parameter, parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city.setting import PathwaySetting
from tbabm.results.manifest import MANIFEST, Manifest
from tbabm.results.store import EventStore


@dataclass
class Contents:
    manifest: Manifest
    tables: dict[str, pd.DataFrame]
    #: Other files, such as `providers.toml`.
    texts: dict[str, str]
    events: EventStore

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(
                f"This result of tbabm {self.manifest.command} has no table '{name}'. "
                f"It has: {', '.join(self.tables)}."
            )
        return self.tables[name]

    def log(self) -> EventStore:
        """The events, or an error that says why there are none."""
        if self.events:
            return self.events
        if self.manifest.command != "run":
            cause = f"tbabm {self.manifest.command} follows no patients. Give a run or pathways"
        elif self.manifest.options.get("engine") == "ode":
            cause = "the ODE has no individuals. Run again with --engine agents"
        else:
            cause = "it was run with --events none. Run again with --events first"
        raise InputError(f"This result has no event log: {cause}.")

    @cached_property
    def setting(self) -> Setting:
        if self.manifest.setting is None:
            raise InputError(f"A result of tbabm {self.manifest.command} has no setting.")
        return restore(self.manifest.setting, MANIFEST)

    @property
    def sectors(self) -> dict[str, str]:
        """Whether each provider type is public or private."""
        types = (self.manifest.setting or {}).get("providers")
        return (
            {name: kind["sector"] for name, kind in types.items()}
            if types
            else {s: s for s in ("public", "private")}
        )

    @cached_property
    def provider_names(self) -> list[str] | None:
        """By number, if the setting has a roster."""
        if not (self.manifest.setting or {}).get("workforce", {}).get("roster"):
            return None
        from tbabm.models.city.providers.workforce import provider_names

        return provider_names(cast(PathwaySetting, self.setting))

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters(self.setting)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return [build_scenario(stored, MANIFEST) for stored in self.manifest.scenarios]

"""Everything in a result, as the report and the terminal read it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import Scenario, build_scenario
from tbabm.inputs.settings.load import restore
from tbabm.inputs.settings.parameters import Parameter, parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.results.folder import read_folder
from tbabm.results.manifest import MANIFEST, Manifest
from tbabm.results.store import EventStore
from tbabm.results.tables import from_csv


@dataclass
class Contents:
    """A result's manifest, tables, text files and event log."""

    manifest: Manifest
    tables: dict[str, pd.DataFrame]
    #: Other files, such as `providers.toml`.
    texts: dict[str, str]
    events: EventStore

    def table(self, name: str) -> pd.DataFrame:
        """Return the table with this name, or raise an `InputError` that lists the tables."""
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
            cause = "the equations have no individuals. Run again with --engine agents"
        else:
            cause = "it was run with --events none. Run again with --events first"
        raise InputError(f"This result has no event log: {cause}.")

    @cached_property
    def setting(self) -> Setting:
        if self.manifest.setting is None:
            raise InputError(f"A result of tbabm {self.manifest.command} has no setting.")
        return restore(self.manifest.setting, MANIFEST)

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters(self.setting)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return [
            build_scenario(stored, MANIFEST).dated(self.setting.history_end)
            for stored in self.manifest.scenarios
        ]


def read_contents(folder: Path) -> Contents:
    """Read a result folder. An unfinished or damaged one raises `InputError`."""
    # Open the events first. If the result is replaced meanwhile, reading them raises an error.
    events = EventStore(folder.resolve())
    manifest, files = read_folder(folder)
    tables = {n.removesuffix(".csv"): from_csv(c) for n, c in files.items() if n.endswith(".csv")}
    texts = {name: content.decode() for name, content in files.items() if not name.endswith(".csv")}
    return Contents(manifest, tables, texts, events)

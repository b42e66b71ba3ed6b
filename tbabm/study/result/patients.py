"""What a result can say about individual patients."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from tbabm.engines.model import model_of
from tbabm.errors import InputError
from tbabm.results.contents import Contents
from tbabm.results.report.providers import ProviderTrace, Ranking
from tbabm.results.report.trace import Trace
from tbabm.results.traces import calendar, spread
from tbabm.results.traces.episodes import episodes, spells
from tbabm.results.traces.overview import Overview
from tbabm.results.traces.providers import Directory, provider_story, ranking
from tbabm.results.traces.search import search
from tbabm.results.traces.story import stories


class Patients:
    """The part of `Result` that reads the event log. Without a log, it raises `InputError`."""

    _contents: Contents

    @cached_property
    def events(self) -> pd.DataFrame:
        """The whole event log, with one row for each event."""
        return self._contents.log().read()

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each illness, with its milestones and delays."""
        return episodes(self.events)

    @cached_property
    def spells(self) -> pd.DataFrame:
        """One row for each visit."""
        return spells(self.events)

    @cached_property
    def analyses(self) -> dict[str, pd.DataFrame]:
        """The cascade, flows, sequences, delays, transmission, resistance and notifications."""
        store, found = self._contents.log(), dict[str, list[pd.DataFrame]]()
        for place in dict.fromkeys(log.labels for log in store.logs if log.labels):
            labels = dict(zip(("scenario", "replicate", "point"), place, strict=True))
            for name, table in Overview(
                store.select(*place), self._contents.setting.sectors
            ).tables.items():
                found.setdefault(name, []).append(table.assign(**labels)[[*labels, *table]])
        return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}

    def trace(
        self,
        person: int,
        *,
        scenario: str = "baseline",
        compare: str | None = None,
        replicate: int = 0,
        point: int = 0,
    ) -> Trace:
        """Describe what happened to one person.

        Args:
            person: The person's ID, as `find` lists it.
            scenario: The name of the scenario whose event log is read.
            compare: A second scenario, in which to show the same person.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A trace. A notebook displays it, and `to_dict()` gives it as plain data.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> person = result.find()["person"].iloc[0]
            >>> story = result.trace(person, scenario="timely", compare="baseline")
        """
        store, names = self._contents.log(), [scenario, *([compare] if compare else [])]
        wanted = [int(person)] if str(person).isdecimal() and int(person) < 2**63 else []
        found = [store.select(name, replicate, point).about(wanted) for name in names]
        if all(events.empty for events in found):
            raise InputError(
                f"Person {person} has no events under {' or '.join(map(repr, names))}: there is no "
                "such person, or they were neither infected nor ill. Leave out --person to list some."
            )
        wording = model_of(self._contents.setting).wording
        providers = self._contents.setting.provider_names()
        narratives = [
            next(stories(events, wanted, name, providers, wording))
            for name, events in zip(names, found, strict=True)
        ]
        rows = pd.concat([events for events in found if len(events)], ignore_index=True)
        return Trace(narratives, rows, bool(providers))

    def find(
        self,
        *,
        outcome: str | None = None,
        strain: str | None = None,
        saw: str | Sequence[str] = (),
        min_visits: int | None = None,
        max_visits: int | None = None,
        min_delay: float | None = None,
        max_delay: float | None = None,
        sort: str = "delay",
        ascending: bool = False,
        scenario: str = "baseline",
        replicate: int = 0,
        point: int = 0,
    ) -> pd.DataFrame:
        """Find the episodes of illness that match all the given filters.

        Args:
            outcome: How the episode ended: `"completion"`, `"default"`, `"self_cure"`,
                `"tb_death"`, `"death"` or `"censored"`.
            strain: `"DS"` (drug-sensitive) or `"DR"` (drug-resistant).
            saw: One or more types of provider that the patient visited.
            min_visits: The fewest visits.
            max_visits: The most visits.
            min_delay: The fewest days from first visit to diagnosis.
            max_delay: The most days from first visit to diagnosis.
            sort: `"delay"`, `"visits"`, `"pauses"`, `"infected"`, `"onset"`, `"age"` or `"person"`.
            ascending: Put the smallest first.
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A table with a row for each episode.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> found = result.find(min_visits=3, saw="chemist")
        """
        log = self._contents.log().select(scenario, replicate, point)
        return search(
            episodes(log.of_episodes()), log.infections(["time", "source"]), list(self._contents.setting.sectors),
            outcome, strain, [saw] if isinstance(saw, str) else saw, (min_visits, max_visits),
            (min_delay, max_delay), sort, ascending,
        )  # fmt: skip

    def provider(
        self,
        provider: int | str,
        *,
        scenario: str | None = None,
        compare: str | None = None,
        replicate: int = 0,
        point: int = 0,
    ) -> ProviderTrace:
        """Describe one provider's patients, in two scenarios.

        Args:
            provider: A number from the event log, a name from the roster, or a rank such as `"fq
                rank 12"`.
            scenario: The scenario to show. The default is the first after the baseline, if there is
                one.
            compare: The scenario to show beside it. The default is the baseline.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A trace. A notebook displays it, and `to_dict()` gives it as plain data.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> story = result.provider("fq rank 1")
        """
        store, known = self._contents.log(), self._contents.scenarios
        scenario = known[:2][-1].name if scenario is None else scenario
        names = dict.fromkeys([scenario, compare or "baseline"])
        logs = {name: store.select(name, replicate, point) for name in names}
        directory = self._directory(point)
        number = directory.find(provider)
        narratives = [provider_story(log, number, name) for name, log in logs.items()]
        return ProviderTrace(directory.entry(number), narratives, directory.named)

    def providers(
        self, *, scenario: str = "baseline", replicate: int = 0, point: int = 0, limit: int = 20
    ) -> Ranking:
        """Rank providers by the days of delay that patients spent with them.

        Args:
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.
            limit: The number of providers to display.

        Returns:
            A ranking. Its `table` has all the rows, whatever the `limit`.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> table = result.providers().table
        """
        events = self._contents.log().select(scenario, replicate, point).of_episodes()
        directory = self._directory(point)
        return Ranking(ranking(events, directory), scenario, limit, directory.named)

    def _directory(self, point: int) -> Directory:
        from tbabm.study.result.directory import directory  # slow to import, and seldom needed

        return directory(self._contents, point)

    def tree(self, scenario: str = "baseline", replicate: int = 0, point: int = 0) -> Any:
        """Build the transmission tree: who infected whom.

        Args:
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A `networkx.DiGraph`. The node `person:n` is that person's n-th infection.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> infections = result.tree("timely").number_of_edges()
        """
        return spread.tree(self._contents.log().select(scenario, replicate, point).read())

    def contacts(
        self,
        person: int,
        year: float | None = None,
        *,
        scenario: str = "baseline",
        replicate: int = 0,
        point: int = 0,
    ) -> Any:
        """Rebuild a person's household and neighbours.

        Args:
            person: The person's ID, as `find` lists it.
            year: The date, as a decimal year. The default is when the person fell ill.
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A `networkx.Graph` with an edge from the person to each contact. Each edge has a
            `layer`.

        Raises:
            InputError: If the run has no contact network, or the person is not alive in that year.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> person = result.find()["person"].iloc[0]
            >>> graph = result.contacts(person)
        """
        from tbabm.study.result.contacts import contact_graph  # slow to import, and seldom needed

        return contact_graph(self._contents, int(person), year, (scenario, replicate, point))

    def process_log(
        self, scenario: str = "baseline", replicate: int = 0, point: int = 0
    ) -> pd.DataFrame:
        """Convert the events of all episodes for a process-mining tool.

        Args:
            scenario: The name of the scenario whose event log is read.
            replicate: The number of the replicate, from 0.
            point: The number of the point in a sweep, from 0.

        Returns:
            A table with a row for each event, with the columns and timestamps that such tools
            expect.

        Examples:
            >>> result = tbabm.open("runs/timely")
            >>> log = result.process_log("timely")
        """
        events = self._contents.log().select(scenario, replicate, point).of_episodes()
        return calendar.process_log(events, self._contents.setting.provider_names())

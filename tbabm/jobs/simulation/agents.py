"""The agents that a user sees: read-only views of the engine's patients and providers.

The engine's own know their future, such as the date of their next visit. These show only the present.
"""

from typing import Any, Protocol

import mesa

from tbabm.engines.agents.case import Case
from tbabm.models.city.live import LiveCity
from tbabm.results.report.trace import Trace


class _Host(Protocol):
    """What a view needs from its `Simulation`."""

    _city: LiveCity

    def _provider(self, number: int) -> "Provider": ...

    def _story(self, person: int) -> Trace: ...


class _View(mesa.Agent):
    model: _Host

    def __init__(self, model: _Host, unique_id: int) -> None:
        super().__init__(model)
        # Mesa numbers agents as they are made, so looking at the providers would renumber patients.
        self.unique_id = unique_id

    def __deepcopy__(self, memo: object) -> "_View":
        """Mesa's `DataCollector` copies what it is given, which must not copy the model."""
        return self


class Provider(_View):
    """A clinic, a doctor or a chemist, in `Simulation.providers`.

    Attributes:
        number: The provider's number, as in the event log.
        name: The name from the roster, or else a rank such as `"fq rank 12"`.
        type: The provider's type, such as `"public"`, `"fq"`, `"ltfq"` or `"chemist"`.
    """

    def __init__(self, model: _Host, number: int, name: str, kind: str) -> None:
        super().__init__(model, number + 1)
        self.number, self.name, self.type = number, name, kind

    @property
    def engaged(self) -> bool:
        """Whether they are engaged now. An engagement by `coverage` names nobody, so is not shown."""
        return self.model._city.health_system.is_engaged(self.number, self.model._city.env.now)

    def __repr__(self) -> str:
        return f"<Provider {self.number}: {self.name!r}>"


class Patient(_View):
    """One episode of TB, in `Simulation.patients`. If the person falls ill again, that is another."""

    def __init__(self, model: _Host, case: Case, unique_id: int) -> None:
        super().__init__(model, unique_id)
        self._case: Any = case
        #: "dead" or "recovered", once the episode has ended.
        self._outcome = ""

    @property
    def person(self) -> int:
        """The person's ID, as in the event log."""
        return int(self._case.person)

    @property
    def state(self) -> str:
        """Where they are in their illness.

        Before treatment it is `"asymptomatic"`, `"sick"` (no visit yet), `"consulting"`, `"between"`
        (providers), `"lost"` (to follow-up), `"paused"` or, for an instant, `"found"`. On treatment
        it is `"first_line"`, `"second_line"` or `"dying"`. A patient who has left `patients` is
        `"recovered"` or `"dead"`.
        """
        return self._outcome or str(self._case.stage)

    @property
    def strain(self) -> str:
        """`"DS"` (drug-sensitive) or `"DR"` (drug-resistant)."""
        return str(self._case.strain)

    @property
    def group(self) -> str | None:
        """Their group, such as `"slum"` or `"rest"`. It is None in a setting with no groups."""
        names = self.model._city.population.group_names
        return names[self._case.group] if names else None

    @property
    def provider(self) -> Provider | None:
        """The provider whom they are with, or saw last. It is None before their first visit."""
        seen = self._case.last_seen
        return self.model._provider(seen.number) if seen else None

    def story(self) -> Trace:
        """Tell what has happened to this person so far.

        Returns:
            A trace, as from `Result.trace`. Print it, or let a notebook display it.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> story = next(iter(model.patients)).story()
        """
        return self.model._story(self.person)

    def __repr__(self) -> str:
        return f"<Patient: person {self.person}, {self.strain}, {self.state}>"

"""A Mesa model in continuous time."""

import math
from types import TracebackType
from typing import Any, Self

import mesa

from tbabm.engines.agents.case import Case
from tbabm.engines.agents.environment import Environment
from tbabm.numerics.curve import Curve, tabulate
from tbabm.numerics.formula import Quantity
from tbabm.numerics.streams import root_key
from tbabm.results.events import EventLog


class ClockedModel(mesa.Model):
    """Time is in decimal years. Use it in a `with` block, which frees it afterwards."""

    #: Whatever may look at any patient at any time sets this before the first story begins. Then
    #: none runs ahead of the clock.
    watched = False

    def __init__(self, start: float, end: float, seed: tuple[int, int]) -> None:
        """`seed` is the run's seed and the replicate."""
        self._unlisted: dict[mesa.Agent, None] = {}
        super().__init__(rng=root_key(*seed, "mesa"))
        self.start, self.end, self.keyed_by = float(start), float(end), seed
        self.env = Environment(float(start))
        #: Stories may run ahead of the clock up to this date.
        self.horizon = -math.inf
        self.log = EventLog()
        self.tabulated: list[Curve] = []
        #: Everyone with active TB, by row.
        self.cases: dict[int, Case] = {}
        #: The date and amount of things that the log does not show, since the last tally.
        self.marks: dict[str, list[tuple[float, float]]] = {}

    def mark(self, name: str, amount: float = 1.0) -> None:
        self.marks.setdefault(name, []).append((self.env.now, amount))

    def curve(self, quantity: Quantity) -> Curve:
        self.tabulated.append(tabulate(quantity, self.start, self.end))
        return self.tabulated[-1]

    def staged(self, case: Case, date: float) -> None:
        """Called when a patient enters a stage."""

    def release(self, case: Case, outcome: str) -> None:
        """Called when an episode ends."""
        del self.cases[case.row]

    def record_all(self, event: str, date: float) -> None:
        """Record the stage of every unfinished episode."""
        for case in self.cases.values():
            self.log.add(date, case.person, case.episode, event, case.strain, case.stage)

    # Keeping Mesa's sets of agents would take a fifth of a run, so they are filled when read.
    def register_agent(self, agent: mesa.Agent) -> None:
        self._unlisted[agent] = None

    def deregister_agent(self, agent: mesa.Agent) -> None:
        if self._unlisted.pop(agent, True):
            super().deregister_agent(agent)

    def _list_agents(self) -> Any:
        for agent in self._unlisted:
            super().register_agent(agent)
        self._unlisted.clear()
        return super()

    agents = property(lambda self: self._list_agents().agents)
    agent_types = property(lambda self: self._list_agents().agent_types)
    agents_by_type = property(lambda self: self._list_agents().agents_by_type)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.remove_all_agents()
        # Mesa 3.3 keeps every model alive in this class-level dict.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        # The arrays sit in reference cycles, and would otherwise wait for the collector.
        self.__dict__.clear()

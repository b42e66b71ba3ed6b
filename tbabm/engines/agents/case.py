"""What every model's patient has: one episode of TB, lived as one SimPy process."""

import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol, TypeAlias

import mesa
import simpy

from tbabm.engines.agents.environment import Environment
from tbabm.numerics.curve import Curve
from tbabm.results.events import EventLog

#: A stage waits on the clock, and returns the stage that follows or None at the episode's end.
Stage: TypeAlias = Callable[[], "Story"]
Story: TypeAlias = Generator[simpy.Event, Any, "Stage | None"]


class Host(Protocol):
    """What a patient needs of the model that they live in."""

    env: Environment
    log: EventLog
    end: float

    def mark(self, name: str, amount: float = 1.0) -> None: ...

    def staged(self, case: "Case") -> None: ...

    def release(self, case: "Case", outcome: str) -> None: ...


class Episode(NamedTuple):
    person: int
    #: The person's position in the population's arrays.
    row: int
    #: 1 for the person's first episode in the run.
    number: int
    #: What all the episode's random streams derive from.
    key: int
    #: The date of death from other causes.
    dies: float
    #: Its number in `Transmission`.
    serial: int = 0


class Case(mesa.Agent):
    def __init__(self, model: Host, episode: Episode, strain: str) -> None:
        super().__init__(model)
        self.host, self.env = model, model.env
        self.person, self.row, self.episode, self.key, self.dies, self.number = episode
        self.strain, self.stage = strain, "sick"
        #: Infectious contacts per year, or None.
        self.infectiousness: Curve | None = None
        #: What will cut the story short if care does not end it first, and when.
        self.fate, self.fate_date = "death", self.dies
        #: Years already spent in the present stage, for somebody found in it when the run starts.
        self.elapsed = 0.0

    def begin(self, stage: Stage) -> None:
        self.process: simpy.Process | None = self.env.process(self._live(stage))

    def _live(self, stage: Stage | None) -> Generator[simpy.Event, Any, None]:
        while stage:
            try:
                stage = yield from stage()
            except simpy.Interrupt as outreach:
                stage = outreach.cause
            self.elapsed = 0.0

    def enter(self, stage: str, infectiousness: Curve | None) -> None:
        self.stage, self.infectiousness = stage, infectiousness
        self.host.staged(self)

    def until(self, date: float) -> simpy.Event:
        """Wait once for `date` or the patient's fate. The event's value is whether `date` came."""
        reached = date < self.fate_date
        if not reached:
            date = self.fate_date
        if date >= self.host.end:
            return self.env.event()  # never fires, and so never weighs on the queue
        return self.env.alarm(date, reached)

    def record(self, event: str, detail: str = "") -> None:
        self.host.log.add(self.env.now, self.person, self.episode, event, self.strain, detail)

    def leave(self, outcome: str) -> Stage | None:
        """End the episode. `outcome` is how they died, or the state that they recover into."""
        self.infectiousness, self.fate_date = None, math.inf
        self.host.release(self, outcome)
        self.process = None  # the one cycle that would keep a finished patient in memory
        self.remove()
        return None

"""What every model's patient has: one episode of TB, lived as one SimPy process."""

import math
from collections.abc import Callable, Generator
from typing import Any, Protocol, TypeAlias

import mesa
import simpy

from tbabm.engines.agents.environment import PAST, Environment, Process
from tbabm.numerics.curve import Curve
from tbabm.results.events import EventLog

#: A stage waits on the clock, and returns the stage that follows or None at the episode's end.
Stage: TypeAlias = Callable[[], "Story"]
Story: TypeAlias = Generator[simpy.Event, Any, "Stage | None"]


class Host(Protocol):
    """What a patient needs of the model that they live in."""

    env: Environment
    log: EventLog
    cases: dict[int, "Case"]
    end: float
    horizon: float
    watched: bool

    def mark(self, name: str, amount: float = 1.0) -> None: ...

    def staged(self, case: "Case", date: float) -> None: ...

    def release(self, case: "Case", outcome: str) -> None: ...


#: The person; their row in the population's arrays; 1 for their first episode in the run; the key
#: of all its random streams; the date of death from other causes; and its number in `Transmission`.
Episode: TypeAlias = tuple[int, int, int, int, float, int]


class Case(mesa.Agent):
    """A story runs ahead of the shared clock, for as long as nobody will look at the patient.

    So it reads the date from `now`. What it logs and whom it infects are dated, and take their
    turn. The result is the same as if it woke at every stage.
    """

    __slots__ = (
        "_appointments", "dies", "elapsed", "episode", "fate", "fate_date", "host", "infectiousness",
        "key", "now", "number", "person", "process", "row", "stage", "strain",
    )  # fmt: skip

    def __init__(self, model: Host, episode: Episode, strain: str) -> None:
        super().__init__(model)
        self.host, self.now = model, model.env.now
        self.person, self.row, self.episode, self.key, self.dies, self.number = episode
        model.cases[self.row] = self
        self.strain, self.stage = strain, "sick"
        #: Infectious contacts per year, or None.
        self.infectiousness: Curve | None = None
        #: What will cut the story short if care does not end it first, and when.
        self.fate, self.fate_date = "death", self.dies
        #: Years already spent in the present stage, for somebody found in it when the run starts.
        self.elapsed = 0.0
        #: The dates on which somebody will look at this patient.
        self._appointments: tuple[float, ...] = ()

    def begin(self, stage: Stage) -> None:
        self.process: Process | None = Process(self.host.env, self._live(stage))
        self.process.start()

    def _live(self, stage: Stage | None) -> Generator[simpy.Event, Any, None]:
        while stage:
            try:
                stage = yield from stage()
            except simpy.Interrupt as outreach:
                stage = outreach.cause
            self.elapsed = 0.0

    def enter(self, stage: str, infectiousness: Curve | None) -> None:
        self.stage, self.infectiousness = stage, infectiousness
        self.host.staged(self, self.now)

    def until(self, date: float) -> simpy.Event:
        """Wait once for `date` or the patient's fate. The event's value is whether `date` came."""
        host, reached = self.host, date < self.fate_date
        self.now = date = date if reached else self.fate_date
        unseen = reached and not (host.watched or (self._appointments and self._seen_by(date)))
        if unseen and date < host.horizon:
            return PAST
        if date >= host.end:
            return host.env.event()  # never fires, and so never weighs on the queue
        return host.env.park(date) if unseen else host.env.alarm(date, reached)

    def appointment(self, date: float) -> simpy.Event:
        """An event for whoever will look at the patient on `date`. Ask before the story begins,
        or during the last appointment.
        """
        self._appointments += (date,)
        return self.host.env.alarm(date)

    def _seen_by(self, date: float) -> bool:
        now = self.host.env.now
        return any(now <= appointment <= date for appointment in self._appointments)

    def record(self, event: str, detail: str = "") -> None:
        self.host.log.add(self.now, self.person, self.episode, event, self.strain, detail)

    def leave(self, outcome: str) -> Stage | None:
        """End the episode. `outcome` is how they died, or the state that they recover into."""
        self.infectiousness, self.fate_date = None, math.inf
        self.host.release(self, outcome)
        self.process = None  # the one cycle that would keep a finished patient in memory
        self.model.deregister_agent(self)
        return None

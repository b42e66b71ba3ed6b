"""A patient's story: fall sick, wait, visit, be diagnosed or leave, be treated."""

from collections.abc import Callable, Generator
from math import inf, log
from typing import Any, Protocol

from simpy import Event, Resource

from tbabm.engines.agents.case import Case, Episode, Host, Stage, Story
from tbabm.models.city.health_system import HealthSystem, Provider
from tbabm.models.city.providers.practice import Practice
from tbabm.models.city.providers.waits import Shape
from tbabm.models.city.rates import Rates
from tbabm.models.city.states import DYING_RATE, UNTREATED
from tbabm.numerics import streams
from tbabm.numerics.curve import Curve
from tbabm.numerics.jit import direct
from tbabm.numerics.streams import COURSE, DIAGNOSIS, FATALITY, FATE, SYMPTOMS, VISIT, WAIT, Draws

uniforms = direct(streams.uniforms, 0, 0, 0)

#: Each wait for a visit has one set of `WAIT` draws. These are their positions: the length of the wait,
#: the type of provider, the provider of that type, the provider of any referral, and whether to pause.
WAIT_LENGTH, PROVIDER_TYPE, PROVIDER, REFERRAL, PAUSE = range(5)


class CityHost(Host, Protocol):
    """What a patient needs from a city's model, or from a cohort's."""

    rates: Rates
    health_system: HealthSystem
    #: False in a cohort, where nobody dies or cures themselves.
    natural_history: bool
    #: Each is called with a patient who is notified, and the kind of outreach that found them, if any.
    on_notification: list[Callable[["Patient", str], object]]

    def first_diagnosed(self, patient: "Patient") -> None: ...


class Patient(Case):
    """A patient in a city. Each stage draws its competing times, waits once, and returns the next stage."""

    __slots__ = (
        "_found_by", "city", "courses", "diagnoses", "engaged", "last_seen", "practice", "provider", "rates",
        "untreated", "untreated_spells", "visits",
    )  # fmt: skip

    provider: Provider
    practice: Practice[Curve]

    def __init__(self, model: CityHost, episode: Episode) -> None:
        super().__init__(model, episode)
        self.city, self.rates = model, model.rates
        self.last_seen: Provider | None = None
        #: Which engagements covered the last visit, as an index into the provider type's practices.
        self.engaged = 0
        # How often each thing has happened, which is also the index of its next random draw.
        self.visits = self.diagnoses = self.courses = self.untreated_spells = 0
        self.untreated = False

    def asymptomatic(self) -> Story:
        """Ill without symptoms, until they appear."""
        self.enter("asymptomatic", self.rates.infects_silently[self.strain])
        now = self.now
        symptoms, cure = uniforms(self.key, SYMPTOMS, 0)[:2]
        self._add_risk("self_cure", self.rates.silent_cure.wait(now, -log(cure)))
        if not (yield self.until(self.rates.symptoms.wait(now, -log(symptoms)))):
            return self._meet_fate()
        self.record("symptoms")
        return self.sick

    def sick(self) -> Story:
        """Ill with symptoms, before the first visit."""
        self.enter("sick", self.rates.infects_before_care[self.strain])
        return self._wait_to_visit(self.rates.first_visit[self.group], self.rates.delay_shape)

    def between(self) -> Story:
        """Between one provider and the next, with no diagnosis yet."""
        self.enter("between", self.rates.infects_in_care[self.strain])
        return self._wait_to_visit(self.rates.next_visit, self.rates.gap_shape)

    def lost(self) -> Story:
        """Diagnosed, but not on treatment, until the next visit."""
        self.enter("lost", self.rates.infects_in_care[self.strain])
        return self._wait_to_visit(self.rates.return_visit, self.rates.return_shape)

    def paused(self) -> Story:
        """Has stopped seeking care for a while."""
        self.enter("paused", self.rates.infects_in_care[self.strain])
        return self._wait_to_visit(self.rates.resume_visit, self.rates.return_shape)

    def at_first_visit(self) -> Story:
        """The first stage of a patient in a cohort."""
        yield from ()  # a stage must be a generator, even if it does not wait
        return self.visit(uniforms(self.key, WAIT, 0))

    def _leave_care(self, event: str, stage: Stage) -> Stage:
        """Log an event that ends care with no cure. Returns `stage`, or `paused` if the patient gives up."""
        self.record_care(event)
        share = self.rates.pause_share
        if share.highest and uniforms(self.key, WAIT, self.visits)[PAUSE] < share.at(self.now):
            self.record_care("pause")
            return self.paused
        return stage

    def _wait_to_visit(self, rate: Curve, shape: Shape) -> Story:
        self._go_untreated()
        draws = uniforms(self.key, WAIT, self.visits)
        if not (yield self.until(self._wait_ends(rate, shape, draws[WAIT_LENGTH]))):
            return self._meet_fate()
        return self.visit(draws)

    def visit(self, draws: Draws) -> Stage:
        """Choose a provider and visit them."""
        now = self.now
        provider = self.city.health_system.choose(
            self.last_seen, now, draws[PROVIDER_TYPE], draws[PROVIDER]
        )
        self.attend(provider, provider.engagement(now, self.key, self.visits))
        self.record_care("visit")
        return self.consulting

    def attend(self, provider: Provider, engaged: int) -> None:
        """Become this provider's patient, under the practice with the index `engaged`."""
        self.provider = self.last_seen = provider
        self.engaged, self.practice = engaged, provider.kind.practices[engaged]

    def consulting(self) -> Story:
        """With a provider, until they offer a diagnosis or the patient drops out."""
        self.enter("consulting", self.rates.infects_in_care[self.strain])
        self._go_untreated()
        practice = self.practice
        offer, patience, correct = uniforms(self.key, VISIT, self.visits)[:3]
        self.visits += 1
        gives_up = self._wait_ends(practice.dropout_rate, self.rates.dropout_shape, patience)
        if self.provider.kind.testing:
            offered = yield from self._queue(self.provider.kind.testing, gives_up, offer)
        else:
            offered = self._wait_ends(practice.diagnosis_rate, self.rates.offer_shape, offer)
            yield self.until(offered if offered < gives_up else gives_up)
        if self.now == self.fate_date:
            return self._meet_fate()
        if gives_up < offered:
            return self._leave_care("dropout", self.between)
        if correct >= practice.accuracy.at(offered):
            return self._leave_care("wrong_diagnosis", self.between)
        self.record_care("diagnosis")
        return self.start_treatment()

    def _queue(
        self, testing: Resource, gives_up: float, offer: float
    ) -> Generator[Event, Any, float]:
        """Wait for a testing slot, and hold it until the visit ends.

        Returns the date on which a diagnosis would be offered, or infinity if no slot came free.
        """
        offered = inf
        with testing.request() as slot:
            if not slot.triggered:
                yield slot | self.until(gives_up)
                self.now = self.host.env.now
                if slot.triggered:
                    self.record_care("test_start")
            if slot.triggered:
                offered = self._wait_ends(
                    self.practice.diagnosis_rate, self.rates.offer_shape, offer
                )
            yield self.until(min(offered, gives_up))
        return offered

    def find(self, by: str, drug_tests: float) -> bool:
        """Outreach has detected this patient. Returns whether they were untreated, and so referred."""
        if self.process and self.stage in ("asymptomatic", *UNTREATED):
            self.now = self.host.env.now
            self.record("found", by)
            if self.stage == "asymptomatic":
                self.record("no_symptoms")
            self.stage, self._found_by = "found", (by, drug_tests)
            self.process.interrupt(self.referred)
            return True
        return False

    def referred(self) -> Story:
        """The stage that `find` jumps to: a diagnosis in the public sector."""
        self.visits += 1  # the interrupted wait has used the draws of this visit
        self.refer()
        found_by, drug_tests = self._found_by
        self.record_care("diagnosis", found_by)
        yield from ()  # a stage must be a generator, even if it does not wait
        return self.start_treatment(drug_tests, found_by)

    def start_treatment(self, drug_tests: float = 0.0, found_by: str = "") -> Stage | None:
        """Choose a regimen after a diagnosis. `drug_tests` is the lowest probability of a drug test."""
        now = self.now
        if not self.diagnoses:
            self.city.first_diagnosed(self)
        tested, starts, notified = uniforms(self.key, DIAGNOSIS, self.diagnoses)[:3]
        self.diagnoses += 1
        if self.strain == "DR" and tested < max(self.practice.drug_testing.at(now), drug_tests):
            if starts < self.rates.second_line_start.at(now):
                self._notify(notified, found_by)
                return self._start_second_line()
        elif starts < self.practice.start.at(now):
            if self.city.on_notification:
                self._notify(notified, found_by)
            self.record_care("treatment_start", "first_line")
            if self.rates.fatality.highest and self.strain == "DS":
                return self._unless_dying("first_line", self.first_line)
            return self.first_line
        return self._leave_care("lost", self.lost)

    def _notify(self, draw: float, found_by: str) -> None:
        """Tell the interventions of a start of treatment, if the provider notifies it."""
        if draw < self.practice.notification.at(self.now):
            for callback in self.city.on_notification:
                callback(self, found_by)

    def _unless_dying(self, line: str, stage: Stage) -> Stage:
        """A regimen that works has just begun. Returns its `stage`, or `dying` if it comes too late."""
        # `untreated` is false before any symptoms, and in a cohort, where nobody dies.
        risk = self.rates.fatality.at(self.now) if self.untreated else 0.0
        if risk and uniforms(self.key, FATALITY, self.courses)[0] < risk:
            self.record_care("dying", line)
            return self.dying
        return stage

    def dying(self) -> Story:
        """On a regimen that works on the strain, but too ill to survive."""
        self.enter("dying", None)
        self._go_treated()
        wait = -log(uniforms(self.key, FATALITY, self.courses)[1]) / DYING_RATE
        self._add_risk("tb_death", self.now + wait)
        yield self.until(inf)
        return self._meet_fate()

    def first_line(self) -> Story:
        """On first-line treatment. It works for DS TB, unless resistance develops, and fails for DR TB."""
        practice, now = self.practice, self.now
        length, adherence, mutation, outcome = uniforms(self.key, COURSE, self.courses)[:4]
        self.courses += 1
        ends = self._wait_ends(self.rates.first_line_ends, self.rates.course_shape, length)
        defaults = practice.default_rate.wait(now, -log(adherence))
        stops = min(ends, defaults)

        if self.strain == "DS":
            self.enter("first_line", None)
            self._go_treated()
            resists = practice.resistance_rate.wait(now, -log(mutation))
            if not (yield self.until(min(stops, resists))):
                return self._meet_fate()
            if stops <= resists:
                self.record_care("completion" if ends <= defaults else "default", "first_line")
                return self.leave("recovered_low" if ends <= defaults else "recovered_high")
            self.strain = "DR"
            self.record_care("resistance")

        self.enter("first_line", self.rates.infects_on_first_line)
        self._go_untreated()
        if not (yield self.until(stops)):
            return self._meet_fate()
        if ends <= defaults:
            self.record_care("failure", "first_line")
            if outcome < practice.switch.at(stops):
                return self._start_second_line()
        else:
            self.record_care("default", "first_line")
            if outcome >= self.rates.dr_default_stays_sick.at(stops):
                return self.leave("recovered_high")
        return self._leave_care("lost", self.lost)

    def _start_second_line(self) -> Stage:
        self.refer()
        self.record_care("treatment_start", "second_line")
        return self._unless_dying("second_line", self.second_line)

    def refer(self) -> None:
        """Pass the patient to the public sector, if the table has one."""
        system = self.city.health_system
        if system.public is None:
            self.last_seen, self.engaged = None, 0
        elif self.last_seen and self.last_seen.kind is system.public:
            self.attend(self.last_seen, 0)
        else:
            draw = uniforms(self.key, WAIT, self.visits)[REFERRAL]
            self.attend(system.one_of(system.public, draw), 0)

    def second_line(self) -> Story:
        """On second-line treatment, in the public sector."""
        self.enter("second_line", None)
        self._go_treated()
        length, outcome = uniforms(self.key, COURSE, self.courses)[:2]
        self.courses += 1
        ends = self._wait_ends(self.rates.second_line_ends, self.rates.course_shape, length)
        if not (yield self.until(ends)):
            return self._meet_fate()
        if outcome < self.rates.second_line_cure.at(ends):
            self.record_care("completion", "second_line")
            return self.leave("recovered_low")
        self.record_care("failure", "second_line")
        return self._leave_care("lost", self.lost)

    def _wait_ends(self, rate: Curve, shape: Shape, draw: float) -> float:
        """The date on which a wait of this shape ends, if its mean is 1 / `rate`."""
        if self.elapsed:  # the wait began before the run did
            return rate.wait(self.now, shape.rest(self.elapsed * rate.first, draw))
        if shape.is_exponential and rate.mean:  # the same as the last line, but three times as fast
            return self.now - log(draw) * rate.mean
        return rate.wait(self.now, shape.draw(draw))

    def _go_untreated(self) -> None:
        """Draw the dates of death from TB and of self-cure, which apply until a treatment works."""
        if self.untreated or not self.city.natural_history:
            return
        self.untreated, now = True, self.now
        death, cure = uniforms(self.key, FATE, self.untreated_spells)[:2]
        self.untreated_spells += 1
        self.fate, self.fate_date = "death", self.dies
        self._add_risk("self_cure", self.rates.self_cure.wait(now, -log(cure)))
        self._add_risk("tb_death", self.rates.tb_mortality.wait(now, -log(death)))

    def _add_risk(self, fate: str, date: float) -> None:
        """Make this the patient's fate, if it comes before their present one."""
        if date < self.fate_date:
            self.fate, self.fate_date = fate, date

    def _go_treated(self) -> None:
        """An effective treatment removes the risks of death from TB and of self-cure."""
        self.untreated, self.fate, self.fate_date = False, "death", self.dies

    def _meet_fate(self) -> Stage | None:
        """End the episode by death or self-cure."""
        self.record(self.fate, self.stage)
        # The log does not show whose course a death cuts short.
        if self.stage == "first_line" and self.last_seen and not self.engaged:
            self.city.mark(
                "unpaid_course_cut" if self.practice.unpaid.first else "public_course_cut"
            )
        return self.leave("recovered_high" if self.fate == "self_cure" else self.fate)

    def record_care(self, event: str, detail: str = "") -> None:
        """Log an event together with the provider last seen."""
        seen = self.last_seen
        self.host.log.add(
            self.now, self.person, self.episode, event, self.strain, detail,
            seen.kind.name if seen else "", seen.number if seen else -1, self.engaged,
        )  # fmt: skip

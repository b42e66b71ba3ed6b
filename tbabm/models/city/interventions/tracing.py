"""The `contact_tracing` intervention. It needs a network, so the ODE cannot run it."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import model_validator

from tbabm.engines.agents.infection import UNINFECTED
from tbabm.errors import InputError, in_a_list
from tbabm.inputs.scenarios.intervention import Listed
from tbabm.inputs.units import DAYS_PER_YEAR, Days, Share
from tbabm.models.city.interventions.contacts import Contact, ContactTeam
from tbabm.models.city.interventions.lines import Line, counted
from tbabm.models.city.interventions.outreach import Outreach, preventive_courses
from tbabm.models.city.setting import City
from tbabm.numerics.streams import TRACING, derive, one_uniform, uniforms

if TYPE_CHECKING:
    from tbabm.engines.agents.case import Case
    from tbabm.engines.agents.epidemic import EpidemicModel


class ContactTracing(Outreach):
    """The network contacts of diagnosed patients are examined."""

    AMOUNTS = ("coverage", "reach", "sensitivity", "layers")

    #: The contacts of diagnosed patients are examined. Only the agents can run it.
    kind: Literal["contact_tracing"] = "contact_tracing"
    #: The share of patients whose contacts are sought, at their first diagnosis.
    coverage: Share = 1
    #: Which contacts are sought.
    layers: Annotated[tuple[Literal["household", "neighbourhood"], ...], Listed] = ("household",)
    #: The share of those contacts who are examined.
    reach: Share = 1
    #: The time from the diagnosis until the contacts are examined.
    delay_days: Days = 14
    #: The share of infected, well contacts who take preventive treatment.
    preventive_treatment: Share = 0
    #: The chance that preventive treatment ends a latent or incubating drug-sensitive infection. It
    #: does not prevent relapse or reinfection. The default is an assumption.
    preventive_efficacy: Share = 0.6

    @model_validator(mode="after")
    def _one_way_to_test(self) -> Self:
        if self.tests:
            self._one_of("sensitivity", "tests")
        return self

    @property
    def agents_only(self) -> bool:
        return True

    def unused(self) -> Iterator[str]:
        for words in super().unused():
            if "sensitivity" not in words or not self.preventive_treatment:
                yield words
        if self.preventive_efficacy != 0.6 and not self.preventive_treatment:
            yield "has a preventive_efficacy, but its preventive_treatment is 0"

    def in_words(self, setting: Any) -> str:
        whose = "all" if self.coverage == 1 else f"{100 * self.coverage:.3g}% of"
        return f"examine the {in_a_list(self.layers)} contacts of {whose} patients"

    def check(self, p: City) -> None:
        super().check(p)
        if p.setting.contacts.mixing == "random":
            raise InputError('contact_tracing needs a network. Set contacts.mixing = "network".')

    def warnings(self, p: City) -> Iterator[str]:
        if not (p.setting.disease.progression or p.setting.disease.incubation_months):
            yield (
                "In this setting people fall ill at the moment of infection, which flatters tracing "
                f"and hides TB preventive treatment in '{p.scenario.name}'. For a delay, set "
                "disease.incubation_months and calibrate again."
            )

    def attach(self, p: City, agents: "EpidemicModel", number: int) -> None:
        scale, env, transmission = agents.curve(p.scale(self)), agents.env, agents.transmission
        team = ContactTeam(self, p, agents)

        def trace(index: "Case") -> None:
            """At a first diagnosis, decide whether to trace the patient's contacts, and list them."""
            key = derive(index.key, TRACING, number)
            if one_uniform(key, TRACING) < self.coverage * scale.at(env.now):
                env.process(visit(key, team.contacts_of(index.row, self.layers)))

        def visit(key: int, contacts: list[Contact]) -> Generator[Any, Any, None]:
            """After the delay, test each contact who is reached, and offer preventive treatment."""
            yield env.timeout(self.delay_days / DAYS_PER_YEAR)
            for contact in contacts:
                row = contact.row
                met, detected, takes, works = uniforms(key, TRACING, 1 + row)[:4]
                if met >= self.reach or not team.is_alive(contact.person):
                    continue
                team.examine(contact, detected)
                agents.mark(f"traced {number}")
                if row in team.patients:
                    continue
                team.risk_false_positive(contact)
                if transmission.status[row] != UNINFECTED and takes < self.preventive_treatment:
                    agents.log.add(env.now, contact.person, 0, "preventive_treatment", "")
                    if works < self.preventive_efficacy:
                        transmission.prevent(row)

        agents.mark(f"traced {number}", 0.0)  # so that the count exists even if nobody is traced
        agents.on_diagnosis.append(trace)

    @classmethod
    def charge(cls, p: City) -> Iterator[Line]:
        for n, item in enumerate(p.interventions(cls)):
            yield from item.testing(item.kind, counted(f"traced {n}"))
        yield preventive_courses("preventive_courses")

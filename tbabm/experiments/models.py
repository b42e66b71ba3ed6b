"""Each model's declarations, which are all that the runner needs to know of it."""

from collections.abc import Mapping
from typing import Any

from tbabm.curve import Floats
from tbabm.errors import InputError
from tbabm.experiments.programme import programme
from tbabm.ode.flows import FlowModel
from tbabm.ode.pathway import pathway_flows
from tbabm.providers.chain import expected_pathway
from tbabm.providers.recruitment import check_overlap
from tbabm.providers.timeline import Timeline
from tbabm.settings.base import Setting
from tbabm.settings.interventions import KINDS, Change, ContactTracing, Screening
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.providers import public_standard
from tbabm.settings.scenario import Scenario

Yearly = dict[str, Floats]


class Model:
    #: The kinds of intervention that it takes.
    kinds: tuple[str, ...] = ("change",)

    #: The first is the default.
    engines: tuple[str, ...] = ("ode",)

    def size(self, setting: Any, year: int) -> float:
        """The population that counts are scaled to, for a run that starts in `year`."""
        return float(setting["population.size"])

    def flows(self, timeline: Timeline[Any]) -> FlowModel:
        raise NotImplementedError

    def agents(
        self,
        timeline: Timeline[Any],
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        state: Mapping[str, float],
    ) -> Any:
        """The Mesa model. Imported only here, since Mesa takes a second that the ODE can spare."""
        raise NotImplementedError

    def varying(self, setting: Setting) -> list[str]:
        """The keys that can change from a date."""
        self.flows(timeline := Timeline(setting))
        return sorted(timeline.asked)

    def check(self, timeline: Timeline[Any]) -> None:
        """Raise `InputError` if the scenario makes no sense here."""

    def agents_only(self, timeline: Timeline[Any]) -> list[str]:
        return []

    def programme(
        self, setting: Any, scenario: Scenario, years: tuple[int, int], yearly: Yearly
    ) -> Yearly:
        return {}


class Pathway(Model):
    kinds, engines = tuple(KINDS), ("agents", "ode")
    _LAYER_SHARES = ("contacts.household_share", "contacts.neighbourhood_share")

    programme = staticmethod(programme)

    def flows(self, timeline: Timeline[Any]) -> FlowModel:
        return pathway_flows(timeline)

    def agents(
        self,
        timeline: Timeline[Any],
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        state: Mapping[str, float],
    ) -> Any:
        from tbabm.simulation.city import CityModel

        return CityModel(timeline, size, years, seed, state)

    def varying(self, setting: Setting) -> list[str]:
        # What the agents settle at infection, or take from a table by age, cannot change later.
        settled = {
            "disease.reactivation_rate": "disease.progression",
            "population.mortality_rate": "population.life_table",
        }
        keys = [
            key
            for key in super().varying(setting)
            if key not in settled or not setting[settled[key]]
        ]
        return [*keys, *self._LAYER_SHARES]

    def check(self, timeline: Timeline[PathwaySetting]) -> None:
        setting, place = timeline.setting, f"Scenario '{timeline.scenario.name}'"
        check_overlap(timeline)
        expected_pathway(setting, timeline.scenario)
        outreach = [*timeline.interventions(Screening), *timeline.interventions(ContactTracing)]
        if outreach and public_standard(setting.providers) is None:
            raise InputError(
                f"{place}: {outreach[0].kind} refers people to the public sector. Add a public type."
            )
        if timeline.interventions(ContactTracing) and setting.contacts.mixing == "random":
            raise InputError(
                f'{place}: contact_tracing needs a network. Set contacts.mixing = "network".'
            )

    def agents_only(self, timeline: Timeline[PathwaySetting]) -> list[str]:
        found = ["contact_tracing"] * bool(timeline.interventions(ContactTracing))
        found += [
            f"a change of {c.key}"
            for c in timeline.interventions(Change)
            if c.key in self._LAYER_SHARES
        ]
        return found + timeline.setting.capacities


_MODELS = {"pathway": Pathway()}


def model_of(setting: Setting) -> Model:
    return _MODELS[setting.model]

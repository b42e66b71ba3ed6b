"""Each model's declarations, which are all that the runner needs to know of it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from tbabm.ode.flows import FlowModel
from tbabm.ode.pathway import pathway_flows
from tbabm.providers.timeline import Timeline
from tbabm.settings.base import Setting


@dataclass(frozen=True)
class Model:
    flows: Callable[[Timeline[Any]], FlowModel]
    #: The module and class of its agents. Importing Mesa takes a second that the ODE can spare.
    agents: tuple[str, str]

    def agent_model(self) -> Any:
        return getattr(import_module(self.agents[0]), self.agents[1])


_MODELS = {"pathway": Model(pathway_flows, ("tbabm.simulation.city", "CityModel"))}


def model_of(setting: Setting) -> Model:
    return _MODELS[setting.model]

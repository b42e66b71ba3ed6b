"""Each model's declarations, which are all that the runner needs to know of it."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from tbabm.engines.ode import demography
from tbabm.engines.ode.flows import FlowModel
from tbabm.errors import InputError
from tbabm.inputs.scenarios.intervention import KINDS, Change, ContactTracing, Screening
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.parameters import parameters
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city import warnings as assumptions
from tbabm.models.city.costs.programme import programme
from tbabm.models.city.flows import pathway_flows
from tbabm.models.city.interventions.engagement import check_overlap, practice_shares
from tbabm.models.city.providers.capacity import slots_for
from tbabm.models.city.providers.chain import NEVER_DIAGNOSED, Chain
from tbabm.models.city.providers.choice import row_as_written, row_keys
from tbabm.models.city.setting import PathwaySetting, coupling
from tbabm.models.city.setting.table import public_standard
from tbabm.models.declared.model import declared_flows
from tbabm.models.hiv_xdr.model import hiv_xdr_flows
from tbabm.models.microsim.setting import VARYING
from tbabm.models.retreatment.model import retreatment_flows
from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import total

Yearly = dict[str, Floats]
#: How far from 1 a row of shares that were rounded may sum.
_ROUNDING = 0.011


class Model:
    #: The kinds of intervention that it takes.
    kinds: tuple[str, ...] = ("change",)

    #: `metropolis`, `resampling` or `emulation`.
    calibration = "metropolis"

    def size(self, setting: Any, year: int) -> float | None:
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

    def changed(self, timeline: Timeline[Any]) -> dict[str, float]:
        """The values that the scenario's changes ask for, at the timeline's date."""
        keys = dict.fromkeys(change.key for change in timeline.interventions(Change))
        return {key: float(f"{timeline.as_written(key):.8g}") for key in keys}

    def check_at(self, timeline: Timeline[Any], simulated: bool) -> None:
        """The same, at the timeline's date. `simulated` says that agents live through it."""

    def scenario_doubts(self, timeline: Timeline[Any]) -> Iterator[str]:
        """Warnings about how this setting takes the scenario."""
        yield from ()

    def why_harm(self, setting: Any) -> list[str]:
        """The assumptions under which better care can add cases or deaths."""
        return []

    def fitted(self, setting: Setting) -> list[str]:
        """The keys that a calibration can vary."""
        return Model.varying(self, setting)

    def doubts(self, setting: Any, population: int | None) -> Iterator[str]:
        """Warnings about a run of this many agents, or with None of the ODE."""
        yield from ()

    def agents_only(self, timeline: Timeline[Any]) -> list[str]:
        return []

    def programme(
        self,
        setting: Any,
        scenario: Scenario,
        years: tuple[int, int],
        draw: Mapping[str, float],
        yearly: Yearly,
    ) -> Yearly:
        return {}


def _city_doubts(setting: PathwaySetting, population: int | None) -> Iterator[str]:
    if shaped := setting.durations.shaped:
        yield (
            f"These waits are not exponential: {', '.join(shaped)}. The ODE has only constant "
            "hazards, and takes those that give the same mean times and exit shares. "
            "It is then approximate, as a wait's shape also changes who dies or acquires resistance during it."
        )
    if by_age := [key for key in coupling.BY_AGE if setting[key]]:
        yield f"The ODE has no ages, so it follows {' and '.join(by_age)} only on average or not at all."
    if population is None:
        return
    if coupling.is_stale(setting) and not coupling.is_the_ode(setting):
        yield (
            f"The contact factor ({coupling.contact_factor(setting):g}) is stale: contacts or "
            "durations have changed since it was fitted, so the agents may drift from the "
            "calibrated level. Fit it again with tbabm calibrate --couple-only."
        )
    for key in setting.capacities:
        wanted, slots = (
            setting[key] * population / 100_000,
            slots_for(setting[key], population),
        )
        yield (
            f"{key} gives {slots:,} slots here at the start, for {wanted:.3g}. Fewer slots queue longer at the "
            "same load, so use a population near the area that shares them. The ODE and the "
            "starting state have no queue."
        )
    network = setting["contacts.network"]
    if network and setting["contacts.mixing"] == "random":
        yield 'contacts.network is not used while contacts.mixing is "random".'
    elif network and network.nodes > population:
        yield (
            f"contacts.network has {network.nodes:,} nodes, and only the first "
            f"{population:,} hold a person at the start. Raise the population to use it all."
        )


class Pathway(Model):
    kinds = tuple(KINDS)
    _LAYER_SHARES = ("contacts.household_share", "contacts.neighbourhood_share")

    programme, doubts = staticmethod(programme), staticmethod(_city_doubts)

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
        from tbabm.models.city.simulation import CityModel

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
        return [*keys, *self._LAYER_SHARES, *cast(PathwaySetting, setting).capacities]

    def changed(self, timeline: Timeline[PathwaySetting]) -> dict[str, float]:
        setting, shares = timeline.setting, dict[str, float]()
        for after in (None, *setting.providers):
            keys = row_keys(setting, after)
            if timeline.changes(*keys.values()):
                row = row_as_written(timeline, after)
                shares |= {keys[kind]: round(cast(float, row[kind]), 8) for kind in row}
        others = dict.fromkeys(c.key for c in timeline.interventions(Change) if c.key not in shares)
        return shares | {key: float(f"{timeline.as_written(key):.8g}") for key in others}

    def check_at(self, timeline: Timeline[PathwaySetting], simulated: bool) -> None:
        setting = timeline.setting
        for after in (None, *setting.providers):
            whole = cast(float, total(row_as_written(timeline, after).values()))
            if abs(whole - 1) > _ROUNDING:
                row = f"providers.{after}.next_provider" if after else "providers.*.first_visit"
                raise InputError(
                    f"its changes make the shares of {row} sum to {whole:.3g}, with no others "
                    "left to give way. Give values that sum to 1."
                )
        check_overlap(timeline)
        chain = Chain(timeline)
        # Before the public sector was built, the baseline itself may have had no way out.
        built = cast(float, timeline.date) >= setting.history.public_full
        if (simulated and chain.spins) or (
            chain.traps and (built or not Chain(Timeline(setting, date=timeline.date)).traps)
        ):
            raise InputError(NEVER_DIAGNOSED)

    def scenario_doubts(self, timeline: Timeline[PathwaySetting]) -> Iterator[str]:
        return assumptions.at_work(timeline)

    def why_harm(self, setting: PathwaySetting) -> list[str]:
        return assumptions.why_harm(setting)

    def check(self, timeline: Timeline[PathwaySetting]) -> None:
        setting, place = timeline.setting, f"Scenario '{timeline.scenario.name}'"
        for kind in setting.providers:
            practice_shares(timeline, kind)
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


class National(Model):
    def size(self, setting: Any, year: int) -> float:
        return demography.size_in(setting.population, year)


class Retreatment(National):
    def flows(self, timeline: Timeline[Any]) -> FlowModel:
        return retreatment_flows(timeline)


class HivXdr(National):
    calibration = "resampling"

    def flows(self, timeline: Timeline[Any]) -> FlowModel:
        return hiv_xdr_flows(timeline)


class Declared(Model):
    def size(self, setting: Any, year: int) -> None:
        """Its compartments are in people already."""

    def flows(self, timeline: Timeline[Any]) -> FlowModel:
        return declared_flows(timeline)

    def check(self, timeline: Timeline[Any]) -> None:
        self.flows(timeline)


class Microsim(Model):
    calibration = "emulation"

    def size(self, setting: Any, year: int) -> float:
        return float(np.interp(year, setting.population.size_years, setting.population.sizes))

    def agents(
        self,
        timeline: Timeline[Any],
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        state: Mapping[str, float],
    ) -> Any:
        from tbabm.models.microsim.simulation import MicrosimModel

        return MicrosimModel(timeline, size, years, seed)

    def varying(self, setting: Setting) -> list[str]:
        return list(VARYING)

    def fitted(self, setting: Setting) -> list[str]:
        return [p.key for p in parameters(setting) if isinstance(p.value, float)]


_MODELS = {
    "pathway": Pathway(),
    "microsim": Microsim(),
    "retreatment": Retreatment(),
    "hiv-xdr": HivXdr(),
    "flows": Declared(),
}


def model_of(setting: Setting) -> Model:
    return _MODELS[setting.model]

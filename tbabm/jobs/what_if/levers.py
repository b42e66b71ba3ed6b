"""A city's levers, and the scenario that each position of them stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tbabm.errors import InputError, suggest, warn
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario, build_scenario
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.setting import CitySetting
from tbabm.study.planning.menus import Option, entries, options_of

NAME = "what-if"
_DEMAND = Option("demand", "Earlier care seeking", "delay_cut", 0.5, {"kind": "demand"})
#: In a city with slums, the name `screening` sets both of these.
_SCREENINGS = ("slum_screening", "other_screening")
#: The keys that say which providers an engagement approaches.
_WHOM = {"providers", "provider_share", "provider_list", "order"}

Shares = dict[str, float]


@dataclass(frozen=True)
class Lever:
    """One slider: a share from 0 to `most`, which sets `key` in `intervention`."""

    name: str
    label: str
    key: str
    most: float
    intervention: Mapping[str, Any]
    #: How many providers it is a share of, if it is one of providers.
    providers: int | None = None
    #: Whether a plan may choose it.
    planned: bool = True


def scenario_of(listed: list[dict[str, Any]]) -> Scenario:
    return build_scenario({"name": NAME, "intervention": listed}, NAME)


class Levers:
    """A lever for each of a plan's default options. Earlier care seeking is always the last."""

    def __init__(self, setting: CitySetting) -> None:
        self._setting = setting
        self._options = options = {option.name: option for option in options_of(setting)}
        planned, demand = set(options), options.pop(_DEMAND.name, _DEMAND)
        options[demand.name] = demand._replace(most=max(demand.most, _DEMAND.most))
        self.listed = [self._lever(option, option.name in planned) for option in options.values()]
        self._by_name = {lever.name: lever for lever in self.listed}
        #: Every lever at its most.
        self.everything = scenario_of(
            self.interventions({o.name: o.most for o in options.values()})
        )
        order = list(dict.fromkeys(id(option.entry) for option in options.values()))
        #: The place in `everything` of each lever's intervention.
        self._places = {name: order.index(id(option.entry)) for name, option in options.items()}

    def _lever(self, option: Option, planned: bool) -> Lever:
        listed = self.interventions({option.name: option.most})
        item = scenario_of(listed).intervention[0]
        count = len(item.eligible(self._setting)) if isinstance(item, Engagement) else None
        return Lever(option.name, option.label, option.key, option.most, listed[0], count, planned)

    def interventions(self, shares: Shares) -> list[dict[str, Any]]:
        """The interventions of a plan with these values, as a scenario's file has them."""
        listed = entries([(self._options[name], share) for name, share in shares.items() if share])
        return [{"start": self._setting.history_end, **entry} for entry in listed]

    def checked(self, given: Mapping[str, float]) -> Shares:
        """Check the given shares, and return one for every lever."""
        most = {lever.name: lever.most for lever in self.listed}
        if most.keys() >= set(_SCREENINGS):
            most["screening"] = min(most[name] for name in _SCREENINGS)
        for name, share in given.items():
            if name not in most:
                raise InputError(f"There is no lever '{name}'. {suggest(name, most)}")
            if not (isinstance(share, int | float) and 0 <= share <= most[name]):
                raise InputError(
                    f"{name} cannot be {share!r}. Give a share from 0 to {most[name]:g}."
                )
        given = dict.fromkeys(_SCREENINGS, given.get("screening", 0.0)) | dict(given)
        shares = {name: given.get(name, 0.0) for name in self._by_name}
        if shares.get("preventive_treatment") and not shares["household_visits"]:
            warn(
                "TB preventive treatment (TPT) does nothing without household visits, as it is "
                "given to those who are examined at a visit. Add some visits."
            )
            shares["preventive_treatment"] = 0.0
        return shares

    def values(self, shares: Shares) -> dict[str, float]:
        """The shares as values of the keys of `everything`. Providers are whole, as in a run."""
        found = {}
        for lever in self.listed:
            share, count = shares.get(lever.name, 0.0), lever.providers
            key = f"intervention.{self._places[lever.name]}.{lever.key}"
            found[key] = round(share * count) / count if count else share
        return found

    def nearest(self, scenario: Scenario) -> tuple[Shares, bool]:
        """The position that is nearest to a scenario, and whether it is that very scenario."""
        shares = dict.fromkeys(self._by_name, 0.0)
        for lever in self.listed:
            own = self.everything.intervention[self._places[lever.name]]
            for item in scenario.intervention:
                if _target(item) != _target(own):
                    continue
                if isinstance(item, Engagement) and item.provider_share is None:
                    share = len(item.queue(self._setting)) / (lever.providers or 1)
                else:
                    share = getattr(item, lever.key)
                shares[lever.name] = min(share, lever.most)
        ours = [self._effect(item) for item in scenario_of(self.interventions(shares)).intervention]
        theirs = [self._effect(item) for item in scenario.intervention]
        return shares, len(ours) == len(theirs) and all(item in ours for item in theirs)

    def _effect(self, item: Intervention) -> dict[str, Any]:
        """What an intervention does, whichever way its providers are written."""
        if not (isinstance(item, Engagement) and item.targeted):
            return item.model_dump()
        return item.model_dump(exclude=_WHOM) | {"queue": item.queue(self._setting).tolist()}


def _target(item: Intervention) -> tuple[Any, ...]:
    return item.kind, getattr(item, "types", None), getattr(item, "groups", None)

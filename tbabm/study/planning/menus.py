"""The options that a plan chooses from: the default menu, or a user's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tbabm.errors import InputError, suggest, warn
from tbabm.inputs.files.bundled import ROOT
from tbabm.inputs.files.toml import read_toml
from tbabm.inputs.provider_words import DESCRIPTIONS
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.models.city.setting import CitySetting, MenuItem
from tbabm.models.city.setting.roster import read_provider_list

#: The share who joined Mumbai's pilot (Indian J Tuberc 2020, 67:189).
_DOCTORS, _CHEMISTS = round(3836 / 8789, 3), round(353 / 3438, 3)
#: The yearly rates at which engaged providers leave and rejoin. They are assumed, not measured.
_TURNOVER = {"attrition_rate": 0.3, "rejoin_rate": 0.5}
_SCREENING = {"kind": "screening", "tests": ["xray_cad", "xpert_ultra"]}
_SLUM = "slum"
#: What a setting needs for each of the options that not all have.
_NEEDS = {
    "slum_screening": "has no slums",
    **dict.fromkeys(
        ("household_visits", "preventive_treatment", "food"),
        "has no care for households, which needs costs.household_visit and an incubation",
    ),
    "demand": "has no price for a campaign, costs.campaign_year",
}


class Option(NamedTuple):
    """One choice of the default menu: a share from 0 to `most`, which is the `key` of `entry`.

    Options with the same `entry` are parts of one intervention.
    """

    #: As in `plan.items`.
    name: str
    label: str
    key: str
    most: float
    entry: Mapping[str, Any]


def read_menu(path: Path) -> dict[str, Any]:
    """A menu's file as plain data, with any lists of providers read in."""
    content = read_toml(path)
    entries = content.get("intervention")
    if not isinstance(entries, list):
        return content  # build_menu reports this mistake
    for entry in entries:
        if isinstance(entry, dict) and isinstance(entry.get("provider_list"), str):
            entry["provider_list"] = read_provider_list(path.parent / entry["provider_list"])
    return content


def _bundled(scenario: str, *keys: str) -> dict[str, Any]:
    """Some keys of a bundled scenario's first intervention."""
    entry = read_toml(ROOT / "config" / "scenarios" / f"{scenario}.toml")["intervention"][0]
    return {key: entry[key] for key in keys}


def _provider_options(setting: CitySetting) -> list[Option]:
    common = {"order": "busiest"} | _TURNOVER
    if setting.groups or setting.has_household_care:
        common |= _bundled("engagement", "fidelity")
    years = setting.years[1] + 1 - setting.history_end
    if 0 < years < Intervention.model_fields["ramp_years"].default:
        common["ramp_years"] = years  # so that everyone is approached within the plan's years
    found = []
    for kind in setting.private:
        acceptance = setting.plan.items.get(kind, MenuItem()).acceptance
        if acceptance is None:
            acceptance = _CHEMISTS if kind == "chemist" else _DOCTORS
        entry = {"kind": "engagement", "types": [kind], "acceptance": acceptance} | common
        label = DESCRIPTIONS.get(kind, f"{kind} providers").capitalize()
        found.append(Option(kind, label, "provider_share", 1.0, entry))
    return found


def _possible(setting: CitySetting) -> list[Option]:
    """Every option that the setting can have, with its usual limit."""
    found = _provider_options(setting)
    if _SLUM in setting.groups:
        others = [name for name in setting.group_shares if name != _SLUM]
        found += [
            Option("slum_screening", "Screening in slums", "reach", 0.7, _SCREENING | {"groups": [_SLUM]}),
            Option("other_screening", "Screening elsewhere", "reach", 0.3, _SCREENING | {"groups": others}),
        ]  # fmt: skip
    else:
        found.append(Option("screening", "Screening", "reach", 0.3, _SCREENING))
    if setting.has_household_care:
        care = _bundled(
            "household-care", "kind", "reach", "tests", "preventive_efficacy", "food_efficacy"
        )
        found += [
            # India's programme reaches about a third of households already.
            Option("household_visits", "Household visits", "coverage", 0.65, care),
            Option(
                "preventive_treatment", "Preventive treatment", "preventive_treatment", 0.8, care
            ),
            Option("food", "Food for households", "food", 1.0, care),
        ]
    if setting.costs and setting.costs.campaign_year:
        found.append(Option("demand", "Earlier care seeking", "delay_cut", 0.3, {"kind": "demand"}))
    return found


def option_labels(setting: CitySetting) -> dict[str, str]:
    """The label of each option, by name. A user's menu may hold some that the default one lacks."""
    others = ("screening", "household_visits", "preventive_treatment", "food", "demand")
    return {name: name.replace("_", " ").capitalize() for name in others} | {
        option.name: option.label for option in _possible(setting)
    }


def _limits(setting: CitySetting, name: str) -> list[MenuItem]:
    """The items that limit an option, with the most specific first. `screening` covers both kinds."""
    names = [name]
    if name.endswith("screening"):
        names = ["other_screening" if name == "screening" else name, "screening"]
    return [setting.plan.items[each] for each in names if each in setting.plan.items]


def _check_items(setting: CitySetting, possible: list[str]) -> None:
    known = list(dict.fromkeys([*possible, "screening", "other_screening", *_NEEDS]))
    for name, item in setting.plan.items.items():
        if name not in known:
            raise InputError(
                f"plan.items: the default menu has no '{name}'. {suggest(name, known)}"
            )
        if name in _NEEDS and name not in possible and item.allowed and item.at_most != 0:
            raise InputError(
                f"plan.items.{name} is allowed, but '{setting.name}' {_NEEDS[name]}. Remove the "
                "option, or do not allow it."
            )
        if item.acceptance is not None and name not in setting.private:
            warn(
                f"plan.items.{name}.acceptance is not used: its at_most is the share who take part."
            )


def options_of(setting: CitySetting) -> list[Option]:
    """The options that the setting can have and that its `plan.items` allow, with their limits."""
    possible, found = _possible(setting), {}
    _check_items(setting, [option.name for option in possible])
    for option in possible:
        limits = _limits(setting, option.name)
        most = next((item.at_most for item in limits if item.at_most is not None), option.most)
        if most and all(item.allowed for item in limits):
            found[option.name] = option._replace(most=most)
    if "household_visits" not in found:  # it is given to those who are examined at a visit
        found.pop("preventive_treatment", None)
    return list(found.values())


def entries(values: list[tuple[Option, Any]]) -> list[dict[str, Any]]:
    """The interventions that set these options to these values, as a scenario's file has them."""
    found: dict[int, dict[str, Any]] = {}
    for option, value in values:
        found.setdefault(id(option.entry), dict(option.entry))[option.key] = value
    return list(found.values())


def default_menu(setting: CitySetting) -> dict[str, Any]:
    """A blank for each of the setting's options."""
    if not (options := options_of(setting)):
        raise InputError("plan.items allows nothing, so there is nothing to plan. Allow one item.")
    listed = entries([(option, {"between": [0, option.most]}) for option in options])
    return {"description": "The usual options", "intervention": listed}

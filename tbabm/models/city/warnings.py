"""Warnings that a city's result depends on an assumption or an approximation."""

from collections.abc import Iterator

from tbabm.inputs.scenarios.intervention import Change
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.providers.capacity import slots_for
from tbabm.models.city.setting import City, CitySetting, coupling

_DEFAULT_CURES = (
    "this setting counts resistant patients lost to follow-up as cured (treatment.dr_default_stays_sick "
    "is below 1)"
)
_FIRST_LINE_PROTECTS = (
    "in this setting first-line drugs make resistant patients less infectious, though they do not "
    "cure them (transmission.dr_first_line_infectiousness is below 1)"
)


def why_harm(setting: CitySetting) -> list[str]:
    """Return the setting's assumptions under which better care can add cases or deaths."""
    found = []
    if setting.treatment.dr_default_stays_sick < 1:
        found.append(_DEFAULT_CURES)
    if setting.transmission.dr_first_line_infectiousness < 1:
        found.append(_FIRST_LINE_PROTECTS)
    return found or ["more people on first-line drugs means more who acquire resistance"]


def about_scenario(p: City) -> Iterator[str]:
    setting, name = p.setting, p.scenario.name
    completion = any(
        key.endswith(".completion") for c in p.proposed if isinstance(c, Change) for key in c.keys
    )
    if completion and setting.treatment.dr_default_stays_sick < 1:
        yield (
            f"'{name}' changes completion, and {_DEFAULT_CURES}. So more loss to follow-up can look like "
            "a gain, and less like a loss."
        )
    for item in p.proposed:
        if isinstance(item, CityIntervention):
            yield from item.warnings(p)
    if setting.costs is None and any(item.cost_per_year for item in p.scenario.intervention):
        yield f"'{setting.name}' has no unit costs, so cost_per_year in '{name}' is not used."


def about_run(setting: CitySetting, population: int | None) -> Iterator[str]:
    """Yield warnings about a run of `population` agents, or about an ODE run if that is None."""
    shaped = setting.durations.shaped
    only_fixed_courses = shaped == ["treatment"] and setting.durations.treatment.family == "fixed"
    if shaped and not only_fixed_courses:
        yield (
            f"These waits are not exponential: {', '.join(shaped)}. The equations have only constant "
            "rates, and take those that give the same mean times and exit shares. "
            "They are then approximate, as a wait's shape also changes who dies or acquires resistance during it."
        )
    if by_age := [key for key in coupling.BY_AGE if setting[key]]:
        yield f"The equations have no ages, so they follow {' and '.join(by_age)} only on average or not at all."
    if population is None:
        return
    if coupling.is_stale(setting) and not coupling.is_the_ode(setting):
        yield (
            f"The contact factor ({coupling.contact_factor(setting):g}) is stale: contacts or "
            "durations have changed since it was fitted, so the agents may drift from the "
            "calibrated level. Fit it again with tbabm calibrate --couple-only."
        )
    for key in setting.capacities:
        wanted, slots = (setting[key] * population / 100_000, slots_for(setting[key], population))
        yield (
            f"{key} gives {slots:,} slots here at the start, for {wanted:.3g}. Fewer slots queue longer at the "
            "same load, so use a population near the area that shares them. The equations and the "
            "starting state have no queue."
        )
    network = setting["contacts.network"]
    if network and setting["contacts.mixing"] == "random":
        yield 'contacts.network is not used while contacts.mixing is "random".'
    elif network and setting.groups:
        name, share = min(setting.group_shares.items(), key=lambda item: item[1])
        if network.nodes > (size := round(share * population)):
            yield (
                f"contacts.network has {network.nodes:,} nodes, and each group has its own copies of "
                f"it. In '{name}' only the first {size:,} hold a person at the start. Raise the "
                "population to use it all."
            )
    elif network and network.nodes > population:
        yield (
            f"contacts.network has {network.nodes:,} nodes, and only the first "
            f"{population:,} hold a person at the start. Raise the population to use it all."
        )

"""Warnings about a city's setting: values that are allowed, but may not be what the user meant."""

from collections.abc import Iterator, Sequence

from tbabm.inputs.settings.load import FROM_WORKBOOK
from tbabm.inputs.settings.note import DEFAULT
from tbabm.inputs.settings.setting import Setting, some
from tbabm.inputs.units import ROUNDING
from tbabm.models.city.setting.coupling import is_stale, is_the_ode
from tbabm.models.city.setting.table import share_rows


def unused_keys(setting: Setting) -> Iterator[tuple[Sequence[str], str]]:
    """Yield the keys that have no effect because of other values, each with the reason.

    A reason completes the sentence "KEY has no effect ...".
    """
    contacts, care, providers = setting["contacts"], setting["care"], setting["providers"]
    small_world = ["contacts.neighbours", "contacts.rewiring"]
    if contacts.mixing == "random":
        # With groups, these shares still say how much contact is within a group.
        layers = (
            []
            if setting["groups"]
            else ["contacts.household_share", "contacts.neighbourhood_share"]
        )
        yield [*layers, *small_world, "contacts.age_matrix"], 'while contacts.mixing is "random"'
    elif contacts.network:
        yield small_world, "beside contacts.network, which replaces the small world"
    elif not contacts.neighbours:
        yield ["contacts.rewiring"], "while contacts.neighbours is 0"
    if not (care.pause_share or setting.notes.get("care.pause_share", DEFAULT).range):
        yield ["care.pause_months"], "while care.pause_share is 0"
    if not care.others_per_100k:
        keys = [f"treatment.{sector}.specificity" for sector in ("public", "private")]
        yield keys, "while care.others_per_100k is 0"
    if setting["population.life_table"]:
        yield ["population.mortality_rate"], "on when agents die: they follow the life table"
    if setting["workforce.roster"]:
        counts = [f"providers.{name}.per_100k" for name in providers]
        yield [*counts, "workforce.caseload_skew"], "beside workforce.roster, which lists them"
    if all(kind.sector == "public" for kind in providers.values()):
        yield ["treatment.private"], "while no provider type is private"
    for name, kind in providers.items():
        if kind.accuracy and not kind.diagnosis_rate_per_day:
            yield [f"providers.{name}.accuracy"], "while its diagnosis_rate_per_day is 0"


def _about_providers(setting: Setting) -> Iterator[str]:
    """Warn of shares that do not sum to 1, and of provider types with no count."""
    for key, row in share_rows(setting["providers"]).items():
        if abs(sum(row.values()) - 1) > ROUNDING:
            yield f"{key} sums to {sum(row.values()):.3g}, and is rescaled to sum to 1."
    counts = [f"providers.{name}.per_100k" for name in setting["providers"]]
    uncounted = [key for key in counts if setting.notes.get(key, DEFAULT) == DEFAULT]
    if uncounted and not setting["workforce.roster"]:
        each = setting[uncounted[0]]
        yield (
            f"No value is given for {some(uncounted)}, so each such type has {each:g} "
            f"providers per 100,000, or {each * setting['population.size'] / 1e5:,.0f} in all. "
            "The number engaged and their cost rest on it. Give the counts."
        )


def _about_workbook(setting: Setting) -> Iterator[str]:
    """Warn if a value that a workbook's figures were derived from is changed outside it."""
    if not setting.notes.get("population.size", DEFAULT).source.startswith(FROM_WORKBOOK):
        return
    for key, item in (("history.end", "First year"), ("population.growth_rate", "Growth rate")):
        if setting.is_own(key) and not setting.notes[key].source.startswith(FROM_WORKBOOK):
            yield (
                f"{key} is changed, but the population and the notification rates are still "
                f"those of the workbook. To move them too, give it there, as {item}."
            )


def city_warnings(setting: Setting) -> Iterator[str]:
    """Yield the warnings that only a city's setting can have."""
    yield from _about_providers(setting)
    yield from _about_workbook(setting)
    parent = setting.notes.get("coupling.factor", DEFAULT).borrowed_from
    # A run gives its own warnings about a stale factor and about an inherited posterior.
    if parent and not (is_the_ode(setting) or is_stale(setting) or setting.run.posterior):
        yield (
            f"'{setting.name}' has the coupling.factor of '{parent}' "
            f"({setting['coupling.factor']:g}), so its agents may drift from its equations. "
            "Fit its own with tbabm calibrate."
        )
    if fault := setting.fault():
        yield fault

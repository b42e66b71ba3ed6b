"""Who gains: each group's share of the deaths averted, for the brief and the report."""

import math
from collections.abc import Iterator, Mapping

from tbabm.errors import in_a_list
from tbabm.models.city.setting import city_setting
from tbabm.models.city.setting.groups import REST, group_in_words
from tbabm.results.groups import Share, shares_averted
from tbabm.results.report.blocks import Section, Table, capital, percent
from tbabm.study.brief.output import RunOutput

#: The brief gives no share whose standard error is larger than this.
_LARGEST_ERROR = 0.1


def _people(run: RunOutput, share: Share) -> str:
    """A group's share of people, as the setting gives it. The simulated share drifts a little."""
    if "point" in run.tables["groups"]:  # a sweep may change it
        return percent(100 * share.people)
    return f"{100 * city_setting(run.setting).group_shares[share.group]:.4g}%"


def describe_groups(run: RunOutput, name: str) -> str:
    """A sentence such as 'Of the deaths averted, 62% are among slum residents (41% of people).'"""
    if "groups" not in run.tables or "point" in run.tables["groups"]:
        return ""
    shares = [s for s in shares_averted(run.tables["groups"], name) if s.group != REST]
    agents = run.options.get("engine") == "agents"  # a plan has no such option
    if math.isnan(shares[0].averted) and not agents:
        return ""
    if agents and not all(s.error <= _LARGEST_ERROR and 0 <= s.averted <= 1 for s in shares):
        whom = in_a_list([group_in_words(s.group) for s in shares])
        return f"This run is too small to tell what share of those deaths are among {whom}."
    parts = [
        f"{'about ' * agents}{100 * s.averted:.0f}% are among {group_in_words(s.group)} "
        f"({_people(run, s)} of people)"
        for s in shares
    ]
    return f"Of the deaths averted, {in_a_list(parts)}."


def group_sections(run: RunOutput, names: Mapping[str, str] | None = None) -> Iterator[Section]:
    """Yield the report's table of who gains, if the setting has groups."""
    if "groups" not in run.tables or not run.scenarios[1:]:
        return
    groups, rows = run.tables["groups"], []
    caption = (
        "Over all runs together, with the standard error in points where there are several. "
        "A dash means that the scenario cannot be told to avert any deaths. groups.csv has each "
        "group's yearly measures."
    )
    if "point" in groups:
        groups = groups[groups["point"] == groups["point"].max()]
        caption = f"At the last point of the sweep. {caption}"
    names = names or {}
    for scenario in run.scenarios[1:]:
        for s in shares_averted(groups, scenario.name):
            share = "–" if math.isnan(s.averted) else f"{100 * s.averted:.0f}%"
            share += "" if math.isnan(s.error) else f" ±{100 * s.error:.1f}"
            group = capital(group_in_words(s.group))
            rows.append([names.get(scenario.name, scenario.name), group, _people(run, s), share])
    header = ["Scenario", "Group", "Share of people", "Share of deaths averted"]
    yield Section("Who gains", [Table(header, rows, caption, words=2)])

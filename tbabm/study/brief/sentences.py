"""What a scenario does and what it achieves, in sentences."""

import re
from collections.abc import Iterable
from itertools import groupby

import pandas as pd

from tbabm.errors import in_a_list
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.schedule import schedule
from tbabm.inputs.settings.setting import Setting
from tbabm.results.report.blocks import capital
from tbabm.results.report.quote import count, figure_of, quote, quoted_values
from tbabm.results.report.terms import abbreviating
from tbabm.study.brief.groups import describe_groups
from tbabm.study.brief.output import RunOutput

#: The endings that several actions of a kind may share.
_ENDING = re.compile(r"(?:, improving | every )[^,]*$")


def _joined(phrases: list[str]) -> str:
    """Join phrases into a list, and give a verb or an ending once where it would repeat."""
    verbs = [phrase.split()[0] + " " for phrase in phrases]
    endings = ["".join(_ENDING.findall(phrase)) for phrase in phrases]
    if len(set(endings)) == 1:
        phrases = [*(p.removesuffix(endings[0]) for p in phrases[:-1]), phrases[-1]]
    return in_a_list([p.removeprefix(verb) for p, verb in zip(phrases, ["", *verbs], strict=False)])


def _by_activity(items: Iterable[Intervention], setting: Setting) -> str:
    """Describe interventions, with the programme's name after those of each activity."""
    return "; ".join(
        _joined([item.in_words(setting) for item in own]) + (activity and f", through {activity}")
        for activity, own in groupby(items, lambda item: item.ACTIVITY)
    )


def describe_actions(scenario: Scenario, setting: Setting) -> str:
    """Say what a scenario does, and from when."""
    listed = [item for item in schedule(scenario.intervention) if item.applies_to(setting)]
    by_date = groupby(listed, lambda item: (item.start, item.end))
    parts = [
        f"from {start:g}{f' until {end:g}' if end else ''}, {_by_activity(items, setting)}"
        for (start, end), items in by_date
    ]
    return abbreviating()(capital("; ".join(parts))) + "." if parts else "Nothing changes."


def describe_count(row: pd.Series, what: str) -> str:
    """Describe a summary row, as in 'averts 1,230 cases (912 to 1,640)'."""
    verb, sign = ("adds", -1) if figure_of(row) < 0 else ("averts", 1)
    found = quote(row, sign=sign)
    return f"{verb} {found.figure} {what}{found.brackets}"


def _describe_spending(rows: pd.DataFrame, currency: str) -> str:
    each, peak = rows.loc["extra_spending_per_year"], rows.loc["peak_extra_spending"]
    word, sign = ("less", -1) if figure_of(each) < 0 else ("more", 1)
    yearly, most = quote(each, currency, sign), quote(peak, currency)
    text = f"The programme spends {yearly.figure} {word} a year{yearly.brackets}"
    if figure_of(peak) > 1.05 * abs(figure_of(each)):
        text += f", and {most.figure} more in its costliest year{most.brackets}"
    return f"{text}."


def describe_effects(run: RunOutput, name: str) -> str:
    """What a scenario averts and spends, and how many more it treats in error."""
    options, summary = run.options, run.tables["summary"]
    rows = summary[summary["scenario"] == name].set_index("measure")
    period = f"Over {'–'.join(map(str, sorted({options['start'], options['end']})))}"
    if "point" in rows:
        cases, deaths = (
            quoted_values(rows).loc[[f"{m}_averted"], "value"] for m in ("cases", "tb_deaths")
        )
        return (
            f"{period}, across the {len(cases):,} variants that were tried, this averts {count(cases.min())} to "
            f"{count(cases.max())} cases and {count(deaths.min())} to {count(deaths.max())} deaths from TB."
        )
    cases, deaths = (
        describe_count(rows.loc["cases_averted"], "cases"),
        describe_count(rows.loc["tb_deaths_averted"], "deaths from TB"),
    )
    text = f"{period} this {cases} and {deaths.removeprefix(cases.split()[0] + ' ')}."
    text = f"{text} {describe_groups(run, name)}".rstrip()
    if "extra_spending_per_year" in rows.index:
        text += f" {_describe_spending(rows, run.setting['costs.currency'])}"
    if "extra_false_treatments" in rows.index:
        row = rows.loc["extra_false_treatments"]
        if max(abs(row.low), abs(row.high)) >= 1:
            ends = [
                f"{count(abs(n))} {'more' if n >= 0 else 'fewer'}"
                for n in (figure_of(row), row.low, row.high)
            ]
            spread = f" ({ends[1]} to {ends[2]})" if ends[1] != ends[2] else ""
            text += f" Of those with presumptive TB who do not have it, {ends[0]} are treated in error{spread}."
    return text

"""The page that opens the report of a run or a plan: the answer, one chart, and what it rests on."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

import numpy as np
import pandas as pd

from tbabm.engines.model import meanings
from tbabm.errors import in_a_list
from tbabm.inputs.amounts import money
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.schedule import schedule
from tbabm.inputs.settings.setting import Setting
from tbabm.models.city import words
from tbabm.models.city.setting import CitySetting
from tbabm.results.contents import Contents
from tbabm.results.report.blocks import Brief, Chart, capital, number, with_range

#: More scenarios than this would not fit on the page.
_MOST = 4
_LEAST_DRAWS = 20


def _joined(phrases: list[str]) -> str:
    """As a list, without repeating a verb."""
    verbs = [phrase.split()[0] + " " for phrase in phrases]
    return in_a_list([p.removeprefix(verb) for p, verb in zip(phrases, ["", *verbs], strict=False)])


def deeds(scenario: Scenario, setting: Setting) -> str:
    """What is done, and from when."""
    by_date = groupby(schedule(scenario.intervention), lambda item: (item.start, item.end))
    parts = [
        f"from {start:g}{f' until {end:g}' if end else ''}, {_joined([item.in_words(setting) for item in items])}"
        for (start, end), items in by_date
    ]
    return capital("; ".join(parts)) + "." if parts else "Nothing changes."


def _count(row: pd.Series, what: str) -> str:
    """As 'averts 1,200 cases (900 to 1,600)'."""
    sign = -1 if row.value < 0 else 1
    low, high = sorted((sign * row.low, sign * row.high))
    spread = f" ({number(low, 2)} to {number(high, 2)})" if low < high else ""
    return f"{'averts' if sign > 0 else 'adds'} {number(abs(row.value), 2 if spread else 3)} {what}{spread}"


def consequences(contents: Contents, name: str) -> str:
    """What a scenario averts and spends, and how many more it treats in error."""
    options, summary = contents.manifest.options, contents.table("summary")
    rows = summary[summary["scenario"] == name].set_index("measure")
    period = f"Over {'–'.join(map(str, sorted({options['start'], options['end']})))}"
    if "point" in rows:
        cases, deaths = (rows.loc[[f"{m}_averted"], "value"] for m in ("cases", "tb_deaths"))
        return (
            f"{period}, across the {len(cases):,} variants that were tried, this averts {number(cases.min(), 2)} to "
            f"{number(cases.max(), 2)} cases and {number(deaths.min(), 2)} to {number(deaths.max(), 2)} deaths from TB."
        )
    cases, deaths = (
        _count(rows.loc["cases_averted"], "cases"),
        _count(rows.loc["tb_deaths_averted"], "deaths from TB"),
    )
    text = f"{period} this {cases} and {deaths.removeprefix(cases.split()[0] + ' ')}."
    if "extra_spending_per_year" in rows.index:
        mean, peak = (
            rows.at[m, "value"] for m in ("extra_spending_per_year", "peak_extra_spending")
        )
        each, most = (
            money(abs(amount), contents.setting["costs.currency"]) for amount in (mean, peak)
        )
        text += f" The programme spends {each} {'more' if mean >= 0 else 'less'} a year"
        text += f", and {most} more in its dearest year." if peak > 1.05 * abs(mean) else "."
    if "extra_false_treatments" in rows.index:
        row = rows.loc["extra_false_treatments"]
        if max(abs(row.low), abs(row.high)) >= 1:
            ends = [
                f"{number(abs(n), 2)} {'more' if n >= 0 else 'fewer'}"
                for n in (row.value, row.low, row.high)
            ]
            spread = f" ({ends[1]} to {ends[2]})" * (ends[1] != ends[2])
            text += f" Of people who do not have TB, {ends[0]} are treated in error{spread}."
    return text


def _note(contents: Contents) -> str:
    options = contents.manifest.options
    if isinstance(options.get("posterior"), Mapping):
        return "In brackets is the range that holds 95% of the results that fit what is known."
    if options.get("engine") == "agents" and options["replicates"] > 1:
        return "The ranges show chance alone. They leave out doubt about the figures below, so the true ones are wider."
    return "These are single estimates, with no range. They are only as sure as the figures below."


def _observed(setting: Setting, measure: str) -> dict[int, float]:
    """The setting's own targets, by year. Public and private notifications are added up."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for target in setting.targets.values():
        if not target.borrowed_from:
            found[target.measure][target.year] = target.median
    public, private = found[f"public_{measure}"], found[f"private_{measure}"]
    return {year: public[year] + private[year] for year in public.keys() & private} | found[measure]


def _chart(contents: Contents, labels: Mapping[str, str]) -> Chart:
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band, quantiles

    yearly, past = contents.table("yearly"), contents.tables.get("past")
    if (
        past is not None
    ):  # the past is the ODE's, and the agents' noise would show as a jump from it
        yearly = contents.tables.get("ode", yearly)
    yearly = yearly[yearly["point"] == yearly["point"].max()] if "point" in yearly else yearly
    measure = "incidence" if past is None else "notifications"
    what = "People falling ill with TB" if past is None else "People notified with TB"
    figure, colours = style.figure(height=270), style.colours(s.name for s in contents.scenarios)
    for panel, (shown, before) in enumerate(((measure, past), ("tb_mortality", None))):
        first, history = len(figure.data), [] if before is None else [before.set_index("year")]
        for name, label in {"baseline": "As things are", **labels}.items():
            earlier = history if name == "baseline" else [table.tail(1) for table in history]
            line = pd.concat([*earlier, quantiles(yearly, name, shown)])
            if name != "baseline" and len(labels) > 1:  # their bands would hide each other
                line = line.assign(low=np.nan, high=np.nan)
            add_band(figure, line, label, colours[name])
        for trace in figure.data[first:] if panel else ():
            trace.update(xaxis="x2", yaxis="y2", showlegend=False)
    figure.update_traces(mode="lines", selector={"mode": "lines+markers"})
    if seen := _observed(contents.setting, measure):
        marker = {"color": "#000000", "size": 8}
        figure.add_scatter(
            x=list(seen), y=list(seen.values()), mode="markers", name="Reported", marker=marker
        )
    figure.update_xaxes(tickformat="d", nticks=6).update_yaxes(rangemode="tozero")
    x, y = figure.layout.xaxis.to_plotly_json(), figure.layout.yaxis.to_plotly_json()
    figure.update_layout(
        xaxis={"domain": [0, 0.62], "title_text": what.removesuffix(" with TB")},
        xaxis2=x
        | {
            "domain": [0.72, 1],
            "anchor": "y2",
            "nticks": 3,
            "title": {"text": "Deaths", "standoff": 8},
        },
        yaxis2=y | {"anchor": "x2"},
    )
    caption = "Shading is the range of results. " * bool(yearly["replicate"].max())
    if past is not None and "ode" in contents.tables:
        caption += "Chance is smoothed out. "
    if past is not None and labels:
        caption += "Notifications can rise at first, as more of the ill are found, while fewer die."
    return Chart("brief", f"{what}, and deaths, per 100,000 a year", figure, caption.strip())


def _targets(setting: Setting) -> dict[str | None, list[str]]:
    """In words, by whose they are."""
    years, found = defaultdict(list), defaultdict(list)
    for target in setting.targets.values():
        years[target.borrowed_from, target.measure].append(target.year)
    for (lender, measure), listed in years.items():
        label = words.MEASURES.get(measure) or meanings(setting)[measure].label
        when = f"{min(listed)}–{max(listed)}" if listed[1:] else str(listed[0])
        found[lender].append(
            f"{label[0].lower() + label[1:] if label[1].islower() else label} ({when})"
        )
    return found


def _most_wanted(contents: Contents) -> list[str]:
    """Where nothing of the city's own fixes its incidence: how unsure that is, and what would help."""
    own = {t.measure for t in contents.setting.targets.values() if not t.borrowed_from}
    table = contents.tables.get("ode", contents.table("yearly"))
    table = table[(table["scenario"] == "baseline") & (table["year"] == table["year"].min())]
    draws = table.pivot_table(index="replicate", columns="measure", values="value")
    missing = [m for m in words.FINDABLE if m in draws and m not in own]
    if (
        "incidence" in own
        or len(draws) < _LEAST_DRAWS
        or not missing
        or "posterior" not in contents.manifest.options
    ):
        return []
    best = draws[missing].corrwith(draws["incidence"]).abs().fillna(0).idxmax()
    value, low, high = draws["incidence"].quantile([0.5, 0.025, 0.975])
    spread = with_range(value, low, high, lambda x: number(x, 2))
    return [
        f"These figures do not fix how many fall ill, which comes to {spread} per 100,000 in {table['year'].min()}.",
        f"{words.FINDABLE[best]} would narrow the ranges most.",
    ]


def _basis(contents: Contents) -> list[tuple[str, list[str]]]:
    setting, targets = contents.setting, _targets(contents.setting)
    own, borrowed = (
        targets.pop(None, []),
        [f"from {lender}, {in_a_list(listed)}" for lender, listed in targets.items()],
    )
    if not isinstance(setting, CitySetting):
        return [
            ("Fitted to", [capital(in_a_list(own)) + "."] * bool(own)),
            ("The model", [setting.description]),
        ]
    mine, others = words.own_and_borrowed(setting)
    ranked = contents.tables.get("assumptions")
    keys = words.usual_assumptions(setting) if ranked is None else ranked["parameter"].tolist()
    busiest = any(
        getattr(item, "order", "") == "busiest"
        for s in contents.scenarios
        for item in s.intervention
    )
    keys = ["workforce.caseload_skew"] * (busiest and not setting.workforce.roster) + keys
    assumed = list(dict.fromkeys(map(words.parameter_in_words, keys)))[:3]
    return [
        ("The city's figures", [capital("; ".join(own + mine)) + "."] * bool(own + mine)),
        ("Borrowed", [capital("; ".join(borrowed + others)) + "."]),
        (
            "Assumptions that matter most"
            if ranked is not None
            else "Assumptions that often matter",
            [capital("; ".join(assumed)) + "."],
        ),
        ("What is missing", _most_wanted(contents)),
    ]


def brief_of(
    contents: Contents, title: str, findings: list[tuple[str, str]], labels: Mapping[str, str]
) -> Brief:
    """`labels` names the scenarios to draw."""
    names = {name: label.lower().removeprefix("with ") for name, label in labels.items()}
    chart = _chart(contents, labels)
    return Brief(title, findings, _note(contents), chart, _basis(contents), names)


def brief(contents: Contents) -> Brief:
    setting, listed = contents.setting, contents.scenarios[1:]
    place, labels, findings = capital(setting.name), {}, []
    for n, scenario in enumerate(listed[:_MOST], 1):
        option, start = (
            f"Option {n}" if listed[1:] else "",
            min((i.start for i in scenario.intervention), default=0),
        )
        labels[scenario.name] = option or "With the change"
        what = deeds(scenario, setting)
        if scenario.description:
            what = scenario.description.rstrip(".") + (f", from {start:g}." if start else ".")
        findings.append(
            (f"{option}{': ' * bool(option)}{what}", consequences(contents, scenario.name))
        )
    if listed[_MOST:]:
        findings.append(("", f"{len(listed) - _MOST} more are set out after this page."))
    if not listed:
        rows = (
            contents.table("summary").drop_duplicates("measure", keep="last").set_index("measure")
        )
        cases, deaths = (
            _count(rows.loc[m], what).partition(" ")[2]
            for m, what in (("cases", "cases"), ("tb_deaths", "deaths from TB"))
        )
        period = f"{contents.manifest.options['start']}–{contents.manifest.options['end']}"
        findings.append(("", f"If care goes on as it is, {period} will see {cases} and {deaths}."))
    question = (
        f"What would {'these options' if listed[1:] else 'this'} do for TB in {place}?"
        if listed
        else f"Where is TB heading in {place}?"
    )
    return brief_of(contents, contents.manifest.description or question, findings, labels)

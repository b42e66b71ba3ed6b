"""The report's sections on patients: the cascade, pathways, delays, spread and single stories."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from tbabm.inputs.provider_words import REFERRERS, provider_in_words
from tbabm.results.contents import Contents
from tbabm.results.report import style
from tbabm.results.report.blocks import Chart, Explorer, Section, Table, number, percent
from tbabm.results.report.explorer import sample
from tbabm.results.traces import care
from tbabm.results.traces.episodes import sequence_in_words
from tbabm.results.traces.overview import Overview
from tbabm.results.traces.real_names import note_if
from tbabm.results.traces.story import Wording

Overviews = dict[str, Overview]

_MOST_SCENARIOS = 6
#: For each delay: its title, the event at which it starts, and the label of the y axis.
_DELAYS = {
    "patient_delay_days": ("Patient delay", "the first symptoms", "Yet to make a visit"),
    "diagnostic_delay_days": ("Diagnostic delay", "the first visit", "Yet to be diagnosed"),
    "treatment_delay_days": ("Treatment delay", "the diagnosis", "Yet to start treatment"),
}


def _bars(series: dict[str, pd.Series], unit: str) -> go.Figure:
    """A group of bars for each label, and a bar for each scenario."""
    table = (
        pd.DataFrame(series)
        .reindex(list(dict.fromkeys(k for s in series.values() for k in s.index)))
        .fillna(0)
    )
    figure = style.figure(unit, height=120 + len(table) * (14 + 14 * len(series)))
    colours = style.colours(series)
    for name, column in table.items():
        figure.add_bar(
            x=column.tolist(), y=list(map(style.escape, table.index)), orientation="h", name=style.escape(name),
            marker_color=colours[name], showlegend=len(series) > 1, texttemplate="%{x:.0f}",
            textposition="outside", textfont_size=11, cliponaxis=False, xhoverformat=".1f",
        )  # fmt: skip
    return figure.update_yaxes(autorange="reversed").update_layout(margin_r=30)


def _shares(overviews: Overviews, table: str, label: str, count: str) -> dict[str, pd.Series]:
    """Return, for each scenario, the percent of the column `count` in each group of `label`."""
    totals = {
        name: each.tables[table].groupby(label)[count].sum() for name, each in overviews.items()
    }
    return {name: 100 * total / max(total.sum(), 1) for name, total in totals.items()}


def _route_in_words(sequence: str) -> str:
    return sequence if sequence == care.NO_VISIT else sequence_in_words(sequence)


def _cascade(overviews: Overviews, cohort: bool) -> Iterator[Chart | Table]:
    tables = {name: each.tables["cascade"].set_index("step") for name, each in overviews.items()}
    shares = {
        name: 100 * t["patients"] / max(t["patients"].iloc[0], 1) for name, t in tables.items()
    }
    caption = (
        "Some of those who are missing from a step were still on their way when the run ended."
    )
    if care.NOTICED in shares["baseline"]:
        caption += " TB begins without symptoms, and some recover before they have any."
    unit = "Of those who fell ill, %"
    if cohort:
        shares = {name: each.tail(1) for name, each in shares.items()}
        unit = "Of those who sought care, %"
        caption = "Every patient here is followed until they start treatment, so the earlier steps are left out."
    yield Chart("cascade", "The care cascade", _bars(shares, unit), caption)
    routes = overviews["baseline"].tables["sequences"].head(8)
    rows = [
        [_route_in_words(r.sequence), percent(100 * r.share), number(r.mean_days, 2)]
        for r in routes.itertuples()
    ]
    yield Table(
        ["Commonest routes to diagnosis", "Share", "Mean days"],
        rows,
        "Under the baseline.",
        wide=False,
    )


def _node_positions(
    flows: pd.DataFrame, kinds: list[str]
) -> tuple[list[str], list[float], list[float]]:
    """Return the labels, x and y of the Sankey diagram's nodes, in the same order in each column."""
    order = [*kinds, *care.OUTCOMES.values()]
    labels, x, y = [], [], []
    for across, step, end in ((0.001, 1, "from"), (0.5, 1, "to"), (0.999, 2, "to")):
        sizes = flows[flows["step"] == step].groupby(end)["patients"].sum()
        names = [label.partition(": ")[2] or label for label in sizes.index]
        sizes = sizes.iloc[
            np.argsort([order.index(n) if n in order else len(order) for n in names])
        ]
        gap = min(0.04, 0.3 / len(sizes))
        heights = sizes / sizes.sum() * (1 - gap * len(sizes)) + gap
        labels += list(sizes.index)
        x += [across] * len(sizes)
        y += (heights.cumsum() - heights / 2).tolist()
    return labels, x, y


def _node_in_words(label: str) -> str:
    step, _, kind = label.partition(": ")
    if step == "Diagnosed" and kind in REFERRERS:
        step = "Referred by"
    return f"{step}: {provider_in_words(kind)}" if kind else label


def _sankey(name: str, flows: pd.DataFrame, position: int, kinds: list[str]) -> Chart:
    labels, x, y = _node_positions(flows, kinds)
    colours = [
        style.PROVIDER_COLOURS[kinds.index(k) % len(style.PROVIDER_COLOURS)]
        if (k := label.partition(": ")[2])
        else style.GREY
        for label in labels
    ]
    sources = list(map(labels.index, flows["from"]))
    figure = style.figure(height=420).add_sankey(
        node={
            "label": [style.escape(_node_in_words(label)) for label in labels], "color": colours, "x": x, "y": y,
            "pad": 14, "thickness": 12, "line_width": 0,
        },
        link={
            "source": sources, "target": list(map(labels.index, flows["to"])), "value": flows["patients"].tolist(),
            "color": [style.translucent(colours[source], 0.3) for source in sources],
        },
        valueformat=",d", valuesuffix=" patients", arrangement="fixed",
    )  # fmt: skip
    total = flows.loc[flows["step"] == 1, "patients"].sum()
    caption = f"{total:,} simulated patients, from their first provider, to who found the TB, to how it ended."
    return Chart(
        f"pathways-{position}",
        f"Pathways under '{name}'",
        figure.update_layout(margin_b=20),
        caption,
        True,
        roomy=True,
    )


def _delays(overviews: Overviews) -> Iterator[Chart | Table]:
    colours, rows = style.colours(overviews), []
    for delay, (title, since, waiting) in _DELAYS.items():
        curves = {name: care.waiting(each.episodes, delay) for name, each in overviews.items()}
        if not len(curves["baseline"].times):
            continue
        longest = np.nan_to_num(curves["baseline"].quantile(0.97), nan=curves["baseline"].times[-1])
        days = np.linspace(0, max(longest, 1), 121)
        figure = style.figure(f"Days since {since}", f"{waiting}, %", 320)
        for i, (name, curve) in enumerate(curves.items()):
            figure.add_scatter(
                x=days.round(1).tolist(), y=(100 * curve.at(days)).round(2).tolist(), mode="lines",
                name=style.escape(name), line={"color": colours[name], "dash": style.dash(i)}, showlegend=len(curves) > 1,
            )  # fmt: skip
            rows.append(
                [title, name, number(curve.mean(care.MOST_LEFT)[0]), number(curve.quantile(0.5))]
            )
        if not any(curve.times.any() for curve in curves.values()):
            continue  # nobody waits
        yield Chart(
            delay,
            title,
            figure.update_yaxes(rangemode="tozero"),
            "A curve that falls sooner is a shorter wait.",
        )
    caption = (
        "Kaplan–Meier estimates, which allow for waits cut short by death, recovery or the end of the run. "
        "There is no mean where over a tenth are never seen to end."
    )
    if overviews["baseline"].episodes["pauses"].any():
        caption += " The delays include pauses, which pathway surveys do not show."
    yield Table(["Days", "Scenario", "Mean", "Median"], rows, caption, words=2, wide=False)


#: For each table: the column to group by, the column to count, a title, a unit and a caption.
_SPLITS = {
    "resistance": (
        "origin", "cases", "Where resistance comes from", "New drug-resistant cases, %",
        "Caught from others, acquired through treatment, or a relapse of either.",
    ),
    "notifications": (
        "sector", "patients", "Who treats patients", "First treatments, %",
        ("Each patient's first treatment. These are not notifications, which leave out the "
         "unreported, and take in repeated courses and people treated in error."),
    ),
}  # fmt: skip


def _spread(overviews: Overviews, wording: Wording) -> Iterator[Chart]:
    for by, title, caption in (
        (
            "stage",
            "When patients infect others",
            "Better providers can cut only what follows the first visit.",
        ),
        (
            "layer",
            "Where patients infect others",
            "This follows from the assumed shares of contact.",
        ),
    ):
        tables = {
            n: each.tables["transmission"].query("by == @by", local_dict={"by": by})
            for n, each in overviews.items()
        }
        shares = {
            n: 100 * t.set_index("where")["share"].rename(lambda k: wording.stages.get(k, k))
            for n, t in tables.items()
        }
        yield Chart(f"transmission-{by}", title, _bars(shares, "Infections, %"), caption)
    for name, (by, count, title, unit, caption) in _SPLITS.items():
        yield Chart(name, title, _bars(_shares(overviews, name, by, count), unit), caption)


def sections(contents: Contents, wording: Wording) -> Iterator[Section]:
    """Yield the sections on patients, from the first replicate and the first point of a sweep."""
    logged = {log.labels for log in contents.events.logs}
    names = [s.name for s in contents.scenarios if (s.name, 0, 0) in logged][:_MOST_SCENARIOS]
    overviews = {
        name: Overview(contents.events.select(name), contents.setting.sectors) for name in names
    }
    overviews = {
        name: each for name, each in overviews.items() if each.tables["cascade"]["patients"].any()
    }
    if "baseline" not in overviews:
        return
    source = "From one replicate." if contents.manifest.command == "run" else ""
    if "sweep" in contents.manifest.options:
        source += " At the first point of the sweep."
    if len(contents.scenarios) > _MOST_SCENARIOS:
        source += f" For the first {_MOST_SCENARIOS} scenarios."
    sankeys = [
        _sankey(name, each.tables["flows"], i, list(contents.setting.sectors))
        for i, (name, each) in enumerate(overviews.items())
    ]
    yield Section(
        "Where patients go",
        [source, *_cascade(overviews, contents.manifest.command == "pathways"), *sankeys],
    )
    yield Section("Where time is lost", list(_delays(overviews)))
    if len(overviews["baseline"].tables["transmission"]):
        yield Section("How TB spreads", list(_spread(overviews, wording)))
    providers = contents.setting.provider_names()
    people = [(name, sample(each, name, providers, wording)) for name, each in overviews.items()]
    yield Section("One patient at a time", [*note_if(bool(providers)).values(), Explorer(people)])

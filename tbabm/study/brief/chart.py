"""The brief's one chart: the fitted past, and the future with and without each scenario."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tbabm.inputs.settings.setting import Setting
from tbabm.results.report.blocks import Chart
from tbabm.results.report.quote import average_in
from tbabm.study.brief.output import RunOutput


def _observed(setting: Setting, measure: str) -> dict[int, float]:
    """The setting's own targets, by year. Public and private notifications are added up."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for target in setting.targets.values():
        if not target.borrowed_from:
            found[target.measure][target.year] = target.median
    public, private = found[f"public_{measure}"], found[f"private_{measure}"]
    return {year: public[year] + private[year] for year in public.keys() & private} | found[measure]


def brief_chart(run: RunOutput, labels: Mapping[str, str]) -> Chart:
    """Draw notifications (or incidence) on the left and deaths on the right."""
    from tbabm.results.report import style
    from tbabm.results.report.curves import add_band, band

    yearly, past = run.tables["yearly"], run.tables.get("past")
    # The past is the ODE's, and the agents' noise would show as a jump from it. But the ODE has
    # no line for a scenario that only agents can run.
    ode = run.tables.get("ode")
    smoothed = past is not None and ode is not None and set(labels) <= set(ode["scenario"])
    yearly = run.tables["ode"] if smoothed else yearly
    yearly = yearly[yearly["point"] == yearly["point"].max()] if "point" in yearly else yearly
    measure = "incidence" if past is None else "notifications"
    what = "People falling ill with TB" if past is None else "People notified with TB"
    figure, colours = style.figure(height=270), style.colours(s.name for s in run.scenarios)
    average = average_in(run.tables["summary"])
    for panel, (shown, before) in enumerate(((measure, past), ("tb_mortality", None))):
        first, history = len(figure.data), [] if before is None else [before.set_index("year")]
        for name, label in {"baseline": "As things are", **labels}.items():
            earlier = history if name == "baseline" else [table.tail(1) for table in history]
            line = pd.concat([*earlier, band(yearly, name, shown, average)])
            if name != "baseline" and len(labels) > 1:  # their bands would hide each other
                line = line.assign(low=np.nan, high=np.nan)
            add_band(figure, line, label, colours[name])
        if panel:
            for trace in figure.data[first:]:
                trace.update(xaxis="x2", yaxis="y2", showlegend=False)
    figure.update_traces(mode="lines", selector={"mode": "lines+markers"})
    if seen := _observed(run.setting, measure):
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
    caption = (
        f"Lines are {average}s, and shading is the 95% range. " if yearly["replicate"].max() else ""
    )
    if smoothed:
        caption += "Chance is smoothed out. "
    if past is not None and labels:
        caption += "Notifications, as in Ni-kshay, can rise at first as more of the ill are found."
    elif past is not None:
        caption += "The left shows notifications, as in Ni-kshay."
    return Chart("brief", f"{what}, and deaths, per 100,000 a year", figure, caption.strip())

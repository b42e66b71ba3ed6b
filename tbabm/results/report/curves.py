"""Yearly curves, with their bands."""

import pandas as pd
import plotly.graph_objects as go

from tbabm.results.measures import MEANINGS
from tbabm.results.report import style


def quantiles(yearly: pd.DataFrame, scenario: str, measure: str) -> pd.DataFrame:
    rows = yearly[(yearly["scenario"] == scenario) & (yearly["measure"] == measure)]
    table = rows.groupby("year")["value"].quantile([0.025, 0.5, 0.975]).unstack()
    return table.set_axis(["low", "value", "high"], axis=1)


def add_band(figure: go.Figure, table: pd.DataFrame, name: str, colour: str, mark: int = 0) -> None:
    """A line through `value` over the table's index, shaded from `low` to `high`."""
    x, label = table.index.tolist(), style.plain(name)
    if (known := table.dropna()).eval("high > low").any():
        figure.add_scatter(
            x=[*known.index, *known.index[::-1]],
            y=[*known["high"], *known["low"][::-1]],
            mode="none", fill="toself", fillcolor=style.faint(colour),
            legendgroup=label, showlegend=False, hoverinfo="skip",
        )  # fmt: skip
    figure.add_scatter(
        x=x, y=table["value"].tolist(), name=label, legendgroup=label, showlegend=True,
        mode="lines+markers", line={"color": colour, "width": 2},
        marker={"symbol": style.symbol(mark), "size": 6 if len(x) < 30 else 3},
        yhoverformat=".4~g",
    )  # fmt: skip


def curve(
    yearly: pd.DataFrame, measure: str, ode: pd.DataFrame | None = None, unit: str = ""
) -> go.Figure:
    figure = style.figure("Year", (unit or MEANINGS[measure].unit).capitalize())
    scenarios = list(yearly["scenario"].unique())
    colours = style.colours(scenarios)
    for i, scenario in enumerate(scenarios):
        add_band(figure, quantiles(yearly, scenario, measure), scenario, colours[scenario], i)
        if ode is not None and scenario in set(ode["scenario"]):
            line = quantiles(ode, scenario, measure)["value"]
            figure.add_scatter(
                x=line.index.tolist(), y=line.tolist(), name=f"{style.plain(scenario)}, ODE",
                legendgroup=style.plain(scenario), showlegend=False, mode="lines",
                line={"color": colours[scenario], "dash": "dot", "width": 1.5}, yhoverformat=".4~g",
            )  # fmt: skip
    years = yearly["year"].nunique()
    figure.update_xaxes(tickformat="d", dtick=1 if years < 5 else None)
    return figure.update_yaxes(rangemode="tozero").update_layout(hovermode="x unified")

"""Yearly curves, with their bands."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from tbabm.results.measures import MEANINGS
from tbabm.results.report import style

#: With more scenarios than this, bands would hide each other, so only the baseline has one.
MOST_BANDS = 3


def band(yearly: pd.DataFrame, scenario: str, measure: str, average: str = "mean") -> pd.DataFrame:
    """Return a measure's mean (or "median") and central 95% over replicates, by year."""
    rows = yearly[(yearly["scenario"] == scenario) & (yearly["measure"] == measure)]
    years = rows.groupby("year")["value"]
    return pd.DataFrame(
        {"low": years.quantile(0.025), "value": years.agg(average), "high": years.quantile(0.975)}
    )


def add_band(figure: go.Figure, table: pd.DataFrame, name: str, colour: str, mark: int = 0) -> None:
    """A line through `value` over the table's index, shaded from `low` to `high`."""
    x, label = table.index.tolist(), style.escape(name)
    if (known := table.dropna()).eval("high > low").any():
        figure.add_scatter(
            x=[*known.index, *known.index[::-1]],
            y=[*known["high"], *known["low"][::-1]],
            mode="none", fill="toself", fillcolor=style.translucent(colour),
            legendgroup=label, showlegend=False, hoverinfo="skip",
        )  # fmt: skip
    figure.add_scatter(
        x=x, y=table["value"].tolist(), name=label, legendgroup=label, showlegend=True,
        mode="lines+markers", line={"color": colour, "width": 2},
        marker={"symbol": style.symbol(mark), "size": 6 if len(x) < 30 else 3},
        yhoverformat=".4~g",
    )  # fmt: skip


def curve(
    yearly: pd.DataFrame,
    measure: str,
    ode: pd.DataFrame | None = None,
    unit: str = "",
    average: str = "mean",
) -> go.Figure:
    """Plot a measure by year under each scenario. `ode` adds the ODE's values as dotted lines."""
    figure = style.figure("Year", (unit or MEANINGS[measure].unit).capitalize())
    scenarios = list(yearly["scenario"].unique())
    colours, crowded = style.colours(scenarios), len(scenarios) > MOST_BANDS
    for i, scenario in enumerate(scenarios):
        table, no_band = (
            band(yearly, scenario, measure, average),
            crowded and scenario != "baseline",
        )
        add_band(
            figure, table.assign(low=np.nan) if no_band else table, scenario, colours[scenario], i
        )
        if ode is not None and scenario in set(ode["scenario"]) and not no_band:
            line = band(ode, scenario, measure, average)["value"]
            figure.add_scatter(
                x=line.index.tolist(), y=line.tolist(), name=f"{style.escape(scenario)}, equations",
                legendgroup=style.escape(scenario), showlegend=False, mode="lines",
                line={"color": colours[scenario], "dash": "dot", "width": 1.5}, yhoverformat=".4~g",
            )  # fmt: skip
    years = yearly["year"].nunique()
    figure.update_xaxes(tickformat="d", dtick=1 if years < 5 else None)
    return figure.update_yaxes(rangemode="normal" if crowded else "tozero").update_layout(
        hovermode="x unified"
    )

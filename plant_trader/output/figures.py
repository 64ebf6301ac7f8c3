"""Plotly figures, drawn from the results' own DataFrames."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from plant_trader.output.study_report import Chart
from trader.inputs.timeline import Series
from trader.site import Site
from trader.site.currency import EURO
from trader.site.names import EV

# The dashboard's colours.
_COLOURS = {
    "pv": "#e0a100",
    "load": "#8a94a6",
    "grid": "#a05fd6",
    "wind": "#2aa7c9",
    "ev": "#d65f9a",
    "heat": "#d63b3b",
}
_MACHINE_COLOURS = ("#17a673", "#e2622f", "#6fb52c", "#b5452a", "#0f8080", "#f08f5a")
_MONEY_COLOUR, _PLAIN_COLOUR = "#3b82f6", "#1f2937"
_PANEL_PIXELS = 150
_FEW_DAYS = 8

Trace = Any  # Plotly has no type annotations


def _text(text: str) -> str:
    """Plotly reads tags in labels."""
    return escape(text, quote=False)


def _styled(figure: go.Figure, title: str) -> go.Figure:
    figure.update_layout(title=_text(title), template="plotly_white", hovermode="x unified")
    return figure


def _tick_days(figure: go.Figure, days: int) -> None:
    if days < _FEW_DAYS:  # or the axis would show hours
        figure.update_xaxes(dtick="D1")


def _line(name: str, x: Iterable[Any], y: Iterable[float], colour: str, **line: str) -> Trace:
    style = {"color": colour, "width": 1.5, **line}
    return go.Scatter(name=_text(name), x=list(x), y=list(y), mode="lines", line=style)


def _band(
    name: str,
    x: Sequence[Any],
    low: Iterable[float],
    high: Iterable[float],
    colour: str,
    shape: str,
) -> list[Trace]:
    unseen = {
        "x": list(x),
        "mode": "lines",
        "line": {"width": 0, "shape": shape},
        "hoverinfo": "skip",
    }
    tint = "rgba({}, {}, {}, 0.15)".format(*hex_to_rgb(colour))
    return [
        go.Scatter(y=list(low), showlegend=False, **unseen),
        go.Scatter(
            y=list(high), name=name, showlegend=bool(name), fill="tonexty", fillcolor=tint, **unseen
        ),
    ]


def costs_figure(title: str, days: pd.DataFrame, currency: str = EURO) -> go.Figure:
    figure, x = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.06), list(days.index)
    figure.add_traces(
        _band("10% to 90%", x, days.low_eur, days.high_eur, _MONEY_COLOUR, "linear"), 1, 1
    )
    for row, costs in enumerate((days, days.cumsum()), 1):
        lines = [
            _line("realized", x, costs.realized_cost_eur, _PLAIN_COLOUR),
            _line("expected", x, costs.expected_cost_eur, _MONEY_COLOUR, dash="dot"),
        ]
        for line in lines:
            line.update(
                mode="lines+markers", marker_size=4, legendgroup=line.name, showlegend=row == 1
            )
        figure.add_traces(lines, row, 1)
    _tick_days(figure, len(days))
    figure.update_layout(
        yaxis_title=f"Cost of the day, {currency}", yaxis2_title=f"Added up, {currency}", height=520
    )
    return _styled(figure, title)


def day_figure(title: str, site: Site, actual: pd.DataFrame, forecast: pd.DataFrame) -> go.Figure:
    """Both tables have a row for each interval of the day. What is forecast is dotted."""
    # The axis counts hours from midnight, so a day of 23 or 25 hours needs no special case.
    hours = [n * site.market.interval_hours for n in range(len(forecast) + 1)]

    def held(values: pd.Series) -> list[float]:
        return [*values, values.iloc[-1]]

    def traces(name: str, column: str, colour: str, ahead: str = "") -> list[Trace]:
        found = []
        if ahead in forecast:
            low, high = held(forecast[f"low_{ahead}"]), held(forecast[f"high_{ahead}"])
            found += _band("", hours, low, high, colour, "hv")
            found += [
                _line(
                    f"{name} forecast", hours, held(forecast[ahead]), colour, shape="hv", dash="dot"
                )
            ]
        if column in actual:
            sign = -1 if name == EV else 1  # to match its forecast, which is a demand
            found += [_line(name, hours, held(sign * actual[column]), colour, shape="hv")]
        for trace in found:  # one entry stands for an asset's band, forecast and reading
            trace.update(legendgroup=name, showlegend=trace is found[-1])
        return found

    colours = {
        n: _MACHINE_COLOURS[i % len(_MACHINE_COLOURS)]
        for i, n in enumerate([*site.machine_names, *site.passive_heat_names])
    }
    position = traces("position", "position_kw", _PLAIN_COLOUR)
    panels = {
        f"Price, {site.currency}/MWh": traces("price", Series.PRICE, _MONEY_COLOUR, Series.PRICE)
        * (Series.PRICE in site.price_series),
        "Site, kW": [
            t for n, s in site.uncertain.items() for t in traces(n, f"{n}_kw", _COLOURS[n], s)
        ],
        "Supply, kW": [t for n in site.machine_names for t in traces(n, f"{n}_kw", colours[n])],
        "Heat, kW": traces("demand", Series.HEAT, _COLOURS["heat"], Series.HEAT)
        + [t for n in site.heat_names for t in traces(n, f"{n}_heat_kw", colours[n])],
        "Stored, kWh": [
            _line(b.name, hours[1:], actual[column], colours[b.name])
            for b in site.stores
            if (column := f"{b.name}_soc_kwh") in actual
        ],
        "Import, kW": traces(
            "grid", "grid_kw", _COLOURS["grid"], "" if len(actual.columns) else "grid_kw"
        )
        + [line.update(line_dash="dash") for line in position if site.market.access],
    }
    panels = {label: own for label, own in panels.items() if own}
    figure = make_subplots(rows=len(panels), shared_xaxes=True, vertical_spacing=0.03)
    for row, (label, own) in enumerate(panels.items(), 1):
        legend = "legend" if row == 1 else f"legend{row}"
        figure.add_traces([trace.update(legend=legend) for trace in own], row, 1)
        figure.update_yaxes(title=label, row=row, col=1)
        top = figure.get_subplot(row, 1).yaxis.domain[1]
        figure.update_layout(
            {legend: {"y": top, "yanchor": "top", "traceorder": "normal", "tracegroupgap": 0}}
        )
    every = round(3 / site.market.interval_hours)
    clock = pd.DatetimeIndex(forecast.index).tz_convert(site.timezone).strftime("%H:%M")
    figure.update_xaxes(
        tickvals=hours[:-1:every], ticktext=list(clock[::every]), range=[0, hours[-1]]
    )
    figure.update_xaxes(title=f"Time in {site.timezone}", row=len(panels), col=1)
    figure.update_layout(height=_PANEL_PIXELS * (len(panels) + 1))
    return _styled(figure, title)


def charts_figure(title: str, charts: Sequence[Chart]) -> go.Figure:
    """A study's charts, side by side."""
    figure = make_subplots(cols=max(1, len(charts)))
    for column, chart in enumerate(charts, 1):
        for name, (x, y) in chart.lines.items():
            line = go.Scatter(name=_text(name), x=list(x), y=list(y), showlegend=len(charts) == 1)
            figure.add_trace(line, 1, column)
            if isinstance(x[0], str):
                _tick_days(figure, len(x))
        figure.update_xaxes(title=chart.x_label, row=1, col=column)
        figure.update_yaxes(title=f"{chart.title}, {chart.y_label}", row=1, col=column)
    return _styled(figure, title)

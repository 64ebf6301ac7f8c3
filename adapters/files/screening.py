"""Checks values against what the site and its market make possible."""

from dataclasses import replace

import numpy as np

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Track, format_time
from adapters.formats.hints import is_temperature
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period, iso
from trader.inputs.plausibility import contradicted_days, is_screened
from trader.inputs.timeline import FORECAST_OF, Series
from trader.markets.rules import Market
from trader.site import Site
from trader.site.flows import Flow
from trader.site.names import HEAT, LOAD

# Bright, cold days can take PV somewhat past its rating. More than this is a wrong unit or site.
_OVER_RATING = 1.5
_OVER_CONNECTION = 3.0  # a load may overload it, which a run then reports
_AIR_C = 60.0
_DEAREST_GAS_EUR_MWH = 2000.0
# More impossible values than both of these are no slips of a meter.
_FEW_VALUES, _FEW_SHARE = 4, 0.02
_METERS = (Series.LOAD, Series.LOAD_FORECAST, Series.GRID, GRID_IMPORT, GRID_EXPORT)
_OVER_CAP = 3.0  # later markets and tariffs may exceed the day-ahead auction's cap
_USUAL_CAP = Market().price_cap_eur_mwh
_PRICES: tuple[Series, ...] = (
    Series.IMPORT_PRICE,
    Series.EXPORT_PRICE,
    Series.PRICE_FORECAST,
    Series.EXAA,
    Series.IDA1,
    Series.IDA2,
    Series.IDA3,
    Series.INTRADAY_INDEX,
)
_PRICES += tuple(FORECAST_OF[series] for series in _PRICES if series in FORECAST_OF)


def screened(site: Site, track: Track) -> tuple[Track, list[str]]:
    """Without the odd value that cannot be true, and with a note on it. Raises for a wrong unit."""
    _refuse_misfits(site, track)
    if not (possible := _possible(site, track.name)):
        return track, []
    low, high, limit = possible
    if not len(bad := np.flatnonzero((track.values < low) | (track.values > high))):
        return track, []
    first = f"{track.values[bad[0]]:g}"
    if len(bad) > _tolerated(track):
        raise InputError(
            f"{track.place(bad[0])}: {track.name} {first} is impossible {limit}, as are "
            f"{len(bad) - 1} more values; correct the site file, or name the unit with --unit"
        )
    values = track.values.copy()
    values[bad] = np.nan
    note = (
        f"left out {len(bad)} value(s) of {track.name} that are impossible {limit}, "
        f"first {first} at {format_time(track.starts_s[bad[0]])}"
    )
    return replace(track, values=values), [note]


def _possible(site: Site, series: str) -> tuple[float, float, str] | None:
    if series in _METERS:
        most_kw = _OVER_CONNECTION * site.rating_kw(LOAD)
        return -most_kw, most_kw, f"with import_limit_kw = {site.grid.import_limit_kw:g}"
    if flow := _flow_of(site, series):
        return *_range_kw(flow), f"with {_rating(flow)}"
    if site.heat and series in (Series.HEAT, Series.HEAT_FORECAST):
        rating_kw = site.rating_kw(HEAT)
        return -0.1 * rating_kw, _OVER_CONNECTION * rating_kw, f"for {rating_kw:g} kW of heating"
    if series in _PRICES:
        most = _OVER_CAP * max(site.market.price_cap_eur_mwh, _USUAL_CAP * site.money_scale)
        return -most, most, f"as a price in {site.currency}/MWh"
    return (-_AIR_C, _AIR_C, "for the air, in °C") if site.heat and is_temperature(series) else None


def _refuse_misfits(site: Site, track: Track) -> None:
    """A meter may slip now and then, but a price is never left out."""
    if track.name == Series.GAS and site.burns_gas:
        low, high, tolerated = 0.0, _DEAREST_GAS_EUR_MWH * site.money_scale, 0.0
        problem = f"is negative or above {high:g}; correct it"
    elif flow := _flow_of(site, track.name):
        low, high = _range_kw(flow)
        tolerated = min(_tolerated(track), len(track.values) / 10)
        problem = (
            f"kW does not fit {_rating(flow)}; "
            "it must be positive and near that at most, and another unit is named with --unit"
        )
    else:
        return
    if len(bad := np.flatnonzero((track.values < low) | (track.values > high))) > tolerated:
        raise InputError(f"{track.place(bad[0])}: {track.name} {track.values[bad[0]]:g} {problem}")


def _tolerated(track: Track) -> float:
    return max(_FEW_VALUES, _FEW_SHARE * len(track.values))


def _flow_of(site: Site, series: str) -> Flow | None:
    return next(
        (f for f in site.metered_flows if series in (f.series, FORECAST_OF[f.series])), None
    )


def _range_kw(flow: Flow) -> tuple[float, float]:
    return -0.1 * flow.rating_kw, _OVER_RATING * flow.rating_kw


def _rating(flow: Flow) -> str:
    return f"{flow.name}.{'peak' if flow.sign > 0 else 'max'}_kw = {flow.rating_kw:g}"


def screen_history(history: History, period: Period | None) -> list[str]:
    """Blanks the earlier days whose prices cannot be right, and returns notes."""
    notes = _notes_on_inverter(history.site, history.columns.get(Series.PV, np.zeros(0)))
    if np.nansum(history.columns.get(Series.LOAD, 0.0)) < 0:
        notes.append("load_kw is negative on average, and consumption is positive: check its sign")
    if (prices := history.columns.get(Series.PRICE)) is not None:
        notes += _beyond_limits(history, prices, period)
    for series in filter(is_screened, history.columns):
        notes += _contradicted(history, series, period)
    return notes


def _contradicted(history: History, series: Series, period: Period | None) -> list[str]:
    site, calendar = history.site, history.site.calendar
    faults = contradicted_days(site, series, history.start, history.columns[series])
    traded = [day for day in faults if period and day in period]
    others = [day for day in faults if day not in traded]
    for day in others:
        history.between(series, calendar.start_of(day), calendar.end_of(day)).fill(np.nan)
    name = "the day-ahead price" if series is Series.PRICE else series
    return [
        f"{name} on {days[0]} {faults[days[0]]}: {outcome} {len(days)} such day(s)"
        for days, outcome in ((others, "left out"), (traded, "check it, as the run trades"))
        if days
    ]


def _beyond_limits(history: History, prices: Floats, period: Period | None) -> list[str]:
    notes = []
    site, calendar, market = history.site, history.site.calendar, history.site.market
    floor, cap = market.price_floor_eur_mwh, market.price_cap_eur_mwh
    cells = np.flatnonzero((prices < floor) | (prices > cap)).tolist()
    by_day = {calendar.day_of(history.start + n * calendar.step): n for n in reversed(cells)}
    for day, cell in sorted(by_day.items()):
        fault = (
            f"the price of {prices[cell]:g} at {iso(history.start + cell * calendar.step)} is "
            f"beyond the market's limits of {floor:g} to {cap:g} {site.currency}/MWh"
        )
        if period and day in period:
            raise InputError(
                f"{fault}; correct it, or set currency, or set price_floor_eur_mwh and "
                "price_cap_eur_mwh under [market]"
            )
        history.between(Series.PRICE, calendar.start_of(day), calendar.end_of(day)).fill(np.nan)
        notes += [f"{fault}: left out {len(by_day)} such day(s)"] * (day == min(by_day))
    return notes


def _notes_on_inverter(site: Site, pv_kw: Floats) -> list[str]:
    if not (site.pv and site.pv.inverter_kw) or not (pv_kw > 1.02 * site.pv.most_on_offer_kw).any():
        return []
    if site.shared_inverter_kw:
        return []
    note = (
        f"pv_kw reaches {np.nanmax(pv_kw):g} kW, above inverter_kw, and is taken as metered; "
        "if a battery shares that inverter, set shares_inverter_with"
    )
    return [note]

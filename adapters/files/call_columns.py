"""Recorded calls on reserves, as the shares of what was held that were called each way."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from adapters.formats.document import Document
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import Series
from trader.site import Site

_ROUNDING = 0.01


def with_setpoint_shared(site: Site, documents: Mapping[str, Document]) -> dict[str, Document]:
    """Each way by itself, before any mean is taken, since calls change sign within an interval."""
    tendered_mw, shared = site.venue("afrr_up").tendered_mw, dict(documents)
    for name, document in documents.items():
        if setpoint := document.track(Series.AFRR_SETPOINT):
            ways = (
                replace(
                    setpoint, name=series, values=(sign * setpoint.values / tendered_mw).clip(0, 1)
                )
                for series, sign in ((Series.AFRR_UP_CALLED, 1), (Series.AFRR_DOWN_CALLED, -1))
            )
            others = (track for track in document.tracks if track is not setpoint)
            shared[name] = replace(document, tracks=[*others, *ways])
    return shared


def with_calls_decided(site: Site, present: Collection[str]) -> Site:
    """Unless the site file says, giving a reserve's calls asks for them to be simulated."""
    reserves = site.market.reserves
    for table, name in (("fcr", "fcr"), ("afrr", "afrr_up")):
        settings, series = getattr(reserves, table), site.venue(name).call_series
        if settings and settings.simulate_calls is None and any(s in present for s in series):
            asked = settings.model_copy(update={"simulate_calls": True})
            reserves = reserves.model_copy(update={table: asked})
    if reserves is site.market.reserves:
        return site
    return site.model_copy(update={"market": site.market.model_copy(update={"reserves": reserves})})


def call_series(site: Site) -> list[Series]:
    return [
        series for name in site.called_names for series in site.venue(name).call_series if series
    ]


def check_calls(history: History, series: Series, period: Period) -> list[str]:
    calendar, last_day = history.site.calendar, period.last_day or period.first_day
    shares = history.columns[series]
    if len(odd := shares[(shares < -_ROUNDING) | (shares > 1 + _ROUNDING)]):
        raise InputError(f"{series} holds {odd[0]:g}; give the share that was called, from 0 to 1")
    traded = history.between(series, calendar.start_of(period.first_day), calendar.end_of(last_day))
    if not len(traded) or (missing := int(np.isnan(traded).sum())) == len(traded):
        raise InputError(
            f"the data have no {series} from {period.first_day} to {last_day}; choose other days, "
            "or leave the calls out"
        )
    note = f"{series} is missing for {missing:,} of {len(traded):,} intervals, which get no calls"
    return [note] * bool(missing)

"""Makes a site's own series out of what a file or a service holds."""

from dataclasses import replace

import numpy as np

from adapters.files.outage_columns import check_limit_column
from adapters.files.resampling import Resampler
from adapters.files.screening import screened
from adapters.formats.document import PLANE_IRRADIANCE, PV_PER_PEAK, Document, Track
from adapters.formats.exchange import NO_RATES, Rates, converted
from adapters.formats.hints import SHORT_NAMES, Hints, is_price
from adapters.formats.weather import OPEN_METEO, TEMPERATURE
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.history import IssuedForecast
from trader.inputs.timeline import (
    Series,
    is_forecast,
    is_regressor,
)
from trader.markets.zones import MARKET_TIMEZONE, find_zone
from trader.site import Site
from trader.site.currency import EURO


def hints_for(site: Site, hints: Hints) -> Hints:
    zone, own_rate = find_zone(site.market.zone), site.currency_per_eur
    is_market_clock = site.timezone == MARKET_TIMEZONE
    return replace(
        hints,
        zone=hints.zone or site.market.zone or None,
        likely_timezone=site.local_timezone
        or (zone.timezone if zone and is_market_clock else site.timezone),
        rates={**({site.currency: own_rate} if own_rate else {}), **hints.rates},
        currency=site.currency,
        price_series=tuple(site.price_series),
        needed=tuple(site.ambient.values()),
    )


def for_site(site: Site, document: Document, hints: Hints) -> Document:
    """With weather turned into the site's PV, and the values checked against the site."""
    document = dated(_with_temperature(site, _with_pv(site, document, hints), hints), hints)
    document, known = (
        in_site_currency(site, document, hints.rates),
        (*SHORT_NAMES.values(), *hints.own_headings),
    )
    for track in (t for t in document.tracks if t.name in hints.own_headings):
        check_limit_column(site, track)
    checked = [
        screened(site, t) for t in document.tracks if t.name in known or is_regressor(t.name)
    ]
    notes = [*document.notes, *(note for _, own in checked for note in own)]
    return replace(document, tracks=[track for track, _ in checked], notes=notes)


def _with_temperature(site: Site, document: Document, hints: Hints) -> Document:
    if not (site.heat and document.kind == OPEN_METEO and (air := document.track(TEMPERATURE))):
        return document
    name = Series.TEMPERATURE if hints.weather_is_history else Series.TEMPERATURE_FORECAST
    return replace(document, tracks=[*document.tracks, replace(air, name=name)])


def _with_pv(site: Site, document: Document, hints: Hints) -> Document:
    origins = (Series.PV, PV_PER_PEAK, PLANE_IRRADIANCE)
    origin = next((track for track in document.tracks if track.name in origins), None)
    if not site.pv or (document.kind != OPEN_METEO and (not origin or origin.name == Series.PV)):
        return document
    if origin and origin.name == PV_PER_PEAK:
        pv = replace(origin, name=Series.PV, values=(origin.values * site.pv.peak_kw).round(9))
    else:
        from adapters import solar  # pvlib takes a second to load

        if origin:
            pv = solar.power_in_plane(site.pv, document)
        else:
            members = solar.power_from_weather(site.pv, document)
            name = Series.PV if hints.weather_is_history else Series.PV_FORECAST
            pv = replace(members[0], name=name, values=np.mean([m.values for m in members], axis=0))
    note = f"its PV was worked out for pv.peak_kw = {site.pv.peak_kw:g}"
    others = [track for track in document.tracks if track.name != pv.name]
    return replace(document, tracks=[pv, *others], notes=[*document.notes, note])


def dated(document: Document, hints: Hints) -> Document:
    """With the user's time of issue on the forecasts that state none."""
    if not hints.issued_at:
        return document
    issued_at_s = hints.issued_at.timestamp()
    return replace(document, tracks=[_issued(track, issued_at_s) for track in document.tracks])


def _issued(track: Track, issued_at_s: float) -> Track:
    if not is_forecast(track.name) or track.issued_at_s is not None:
        return track
    return replace(track, issued_at_s=np.full(len(track.values), issued_at_s))


def in_site_currency(
    site: Site, document: Document, rates: Rates = NO_RATES, salvage: bool = False
) -> Document:
    """With any prices in euros converted."""
    in_euros = [t for t in document.tracks if is_price(t.name) and not t.in_own_currency]
    if site.currency == EURO or not in_euros:
        return document
    if not (rate := rates.get(site.currency, site.currency_per_eur)):
        raise InputError(
            f"its prices are in euros, and the site counts in {site.currency}; set "
            "currency_per_eur in the site file, or name daily rates under [exchange_rates]"
        )
    return converted(document, site.currency, rate, to_euros=False, salvage=salvage)


def forecast_versions(track: Track, grid: Resampler) -> list[IssuedForecast]:
    """Splits a forecast so that each part holds a time at most once."""
    track, versions = track.given(), []
    for member in [0] if track.members is None else np.unique(track.members).tolist():
        own = track if track.members is None else track.where(track.members == member)
        version = np.arange(len(own.starts_s)) - np.searchsorted(own.starts_s, own.starts_s)
        for part in (own.where(version == number) for number in np.unique(version)):
            issued_at_s = grid.issue_times_s(part)
            versions.append(IssuedForecast(Series(part.name), grid.fit(part), issued_at_s, member))
    return versions


def price_by_product(site: Site, prices: Floats) -> list[str]:
    """A product has one price. Data that are finer than the product give it their mean."""
    per_product = site.market.intervals_per_product
    if len(prices) % per_product:
        raise InputError(
            f"clock changes in {site.timezone} split a product; shorten product_minutes"
        )
    by_product = prices.reshape(-1, per_product)
    varied = (by_product != by_product[:, :1]).any(axis=1)
    by_product[varied] = by_product[varied].mean(axis=1, keepdims=True)
    if np.isfinite(by_product[varied]).any():
        return [f"prices were averaged over each {site.market.product_minutes}-minute product"]
    return []

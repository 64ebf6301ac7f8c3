"""Tries each thing that the service depends on, and explains each failure. Commands nothing."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal, NamedTuple

import numpy as np

from adapters.clocks import WallClock
from adapters.devices.profile import profile_of
from adapters.devices.settings import Device
from adapters.feeds.archive import IMBALANCE_PRICES
from adapters.feeds.catalogue import open_feeds
from adapters.feeds.feed import Delivery
from adapters.feeds.settings import FeedSettings
from adapters.ledger.database import describe, ledger_url, open_database, probe
from adapters.mqtt.broker_link import BrokerLink, client_id
from adapters.mqtt.link import Outgoing
from adapters.mqtt.skew import NOTABLE_SKEW_S
from adapters.mqtt.telemetry import TelemetryInbox
from plant_trader.inputs.pool_file import Pool
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import missing_watchdog
from plant_trader.service.run import allow_many_connections
from plant_trader.service.wiring import feed_link
from trader.errors import InputError
from trader.inputs.timeline import Series, Timeline
from trader.markets.order_limits import notes_on_lots
from trader.markets.timetable import auction_faults
from trader.markets.venues import CONTINUOUS, unknown_rules
from trader.markets.zones import find_zone
from trader.site import Site
from trader.site.assumptions import warnings_for
from trader.site.currency import EURO

_RETAINED_S = 1.0  # for a topic's retained message to arrive


class CheckResult(NamedTuple):
    verdict: Literal["ok", "note", "FAILED"]
    part: str
    detail: str


async def check(
    settings: SiteFile, broker: str | None, ledger: str, wait_s: float
) -> AsyncIterator[CheckResult]:
    members = (
        [own[-1].settings for own in settings.members.values()]
        if isinstance(settings, Pool)
        else []
    )
    for result in (*_files(settings, members), *_markets(settings.site)):
        yield result
    secrets = {
        "http.token": settings.http.token,
        "alarms.webhook_url": settings.alarms.webhook_url,
        "handover.token": settings.handover and settings.handover.token,
    }
    for name, secret in secrets.items():
        try:
            if secret and secret.reveal():
                yield CheckResult("ok", name, "is set")
        except InputError as error:
            yield CheckResult("FAILED", name, str(error))
    for result in await _feeds(settings, broker):
        yield result
    trying = _members(members, broker, wait_s) if members else _broker(settings, broker, wait_s)
    for result in await trying:
        yield result
    if settings.handover and (folder := settings.handover.folder):
        yield _folder(folder)
    yield _ledger(ledger)


def _files(settings: SiteFile, members: Sequence[SiteFile]) -> Iterator[CheckResult]:
    if isinstance(settings, Pool):
        yield CheckResult("ok", "pool file", f"{settings.name}, members: {len(members)}")
        problems = settings.shared_tokens | settings.problems
        yield from (CheckResult("FAILED", name, why) for name, why in problems.items())
        for one in (one for own in settings.members.values() for one in own):
            for path in (path for path in one.listing.data if not path.is_file()):
                yield CheckResult("FAILED", one.settings.name, f"{path}: no such file; check data")
    else:
        yield CheckResult(
            "ok", "site file", f"{settings.name}: {', '.join(settings.metered_names)}"
        )
    for site in members or [settings]:
        if problem := missing_watchdog(site):
            yield CheckResult("note", site.name if members else "site file", problem)
    yield from map(_profile, settings.devices)
    yield from (CheckResult("note", "lots", note) for note in notes_on_lots(settings.site))


def _profile(device: Device) -> CheckResult:
    """The device itself is left alone, as it may take only the bridge's connection."""
    try:
        return CheckResult("ok", device.url, f"the profile for {profile_of(device).title} is sound")
    except InputError as error:
        return CheckResult("FAILED", device.url, str(error))


async def _members(
    members: Sequence[SiteFile], broker: str | None, wait_s: float
) -> list[CheckResult]:
    """Only what is wrong is listed, and what is wrong for all of them only once."""
    allow_many_connections()
    each = await asyncio.gather(*(_broker(member, broker, wait_s) for member in members))
    faults = [[result for result in own if result.verdict != "ok"] for own in each]
    common = [
        result for result in faults[0] if members[1:] and all(result in own for own in faults)
    ]
    sound = sum(not own for own in faults)
    return [
        *[CheckResult("ok", "telemetry", f"{sound} of {len(members)} members report in full")]
        * bool(sound),
        *(result._replace(part=f"every member: {result.part}") for result in common),
        *(
            result._replace(part=f"{member.name}: {result.part}")
            for member, own in zip(members, faults, strict=True)
            for result in own
            if result not in common
        ),
    ]


def _markets(site: Site) -> Iterator[CheckResult]:
    yield from (CheckResult("FAILED", "day-ahead", fault) for fault in auction_faults(site))
    yield from (CheckResult("note", "afrr", warning) for warning in warnings_for(site))
    zone = find_zone(site.market.zone)
    if site.market.access and not zone:
        detail = f"zone = {site.market.zone!r} is no known bidding zone, so the gate is not checked"
        yield CheckResult("note", "day-ahead", detail)
    if site.market.access and zone and zone.auction.currency not in (EURO, site.currency):
        detail = f'{zone.name} bids in {zone.auction.currency}; set currency = "{zone.currency}"'
        yield CheckResult("FAILED", "day-ahead", detail)
    for venue in map(site.venue, site.further_markets):
        if site.market.zone and not venue.is_known_in(site.market.zone):
            yield CheckResult("note", venue.name, unknown_rules(venue, site.market.zone))
        if venue.is_reserve and (CONTINUOUS not in site.venues or venue.power_factor == 1):
            detail = (
                "calls will move the charge, and restoring it needs [market.intraday.continuous] "
                "and a power_factor above 1"
            )
            yield CheckResult("note", venue.name, detail)


def _folder(folder: Path) -> CheckResult:
    try:
        TemporaryFile(dir=next(p for p in (folder, *folder.parents) if p.exists())).close()
    except OSError as error:
        return CheckResult("FAILED", "handover", f"{folder} cannot be written ({error.strerror})")
    return CheckResult("ok", "handover", f"{folder} can be written")


async def _try_feed(
    settings: SiteFile, entry: FeedSettings, broker: str | None
) -> tuple[CheckResult, Delivery | None]:
    part = f"feed {entry.source}"
    site = settings.site.model_copy(update={"history_days": 1})  # spares the service
    try:
        async with open_feeds(
            site, [entry], partial(feed_link, settings, broker, "check"), settings.exchange_rates
        ) as feeds:
            if not feeds:
                return CheckResult("note", part, "is used only by `trader fetch`"), None
            part = f"feed {feeds[0].name}"
            await asyncio.sleep(_RETAINED_S if entry.source == "mqtt" else 0)
            delivery = await feeds[0].fetch(WallClock().now())
    except InputError as error:
        return CheckResult("FAILED", part, str(error)), None
    if delivery and delivery.problem:
        return CheckResult("FAILED", part, delivery.problem), delivery
    if not delivery or not delivery.columns:
        return CheckResult("note", part, "answers, but has published nothing for now"), None
    return CheckResult(
        "ok", part, "; ".join([", ".join(delivery.columns), *delivery.notes[:3]])
    ), delivery


async def _feeds(settings: SiteFile, broker: str | None) -> list[CheckResult]:
    site, now = settings.site, WallClock().now()
    if not settings.feeds:
        return [
            CheckResult(
                "note", "feeds", "none; a replay needs none, other modes need [[feeds]] for prices"
            )
        ]
    timeline, results = Timeline(site.calendar), []
    for entry in settings.feeds:
        result, delivery = await _try_feed(settings, entry, broker)
        results.append(result)
        if delivery:
            for series, values in delivery.columns.items():
                timeline.add(series, delivery.start, values, now)
    return results + _lacking_prices(site, timeline, now)


def _lacking_prices(site: Site, timeline: Timeline, now: datetime) -> list[CheckResult]:
    start, results = site.calendar.interval_of(now), []
    for series in site.price_series:
        if np.isnan(timeline.value(series, start, now)):
            price = "day-ahead price" if series is Series.PRICE else series
            detail = f"no feed has the present {price}; add or renew one"
            results.append(CheckResult("FAILED", "prices", detail))
    for venue in map(site.venue, site.further_markets):
        if timeline.latest(venue.series, start, now) is None:
            detail = f"no feed has a recent {venue.series}, which forecasts and paper trades need"
            results.append(CheckResult("note", venue.name, detail))
    is_recorded = site.market.access and site.market.imbalance.rule == "recorded"
    if is_recorded and all(timeline.latest(s, start, now) is None for s in IMBALANCE_PRICES):
        detail = "no feed has a recent price, so costs are provisional until one does"
        results.append(CheckResult("note", "imbalance", detail))
    if site.needs_gas_prices and timeline.latest(Series.GAS, start, now) is None:
        results.append(
            CheckResult(
                "FAILED", "gas", "no feed has a recent price; add one, or set [gas] price_eur_mwh"
            )
        )
    return results


async def _broker(settings: SiteFile, broker: str | None, wait_s: float) -> list[CheckResult]:
    if not (url := broker or settings.mqtt.url):
        return [
            CheckResult("note", "broker", "none; a real plant needs url under [mqtt], or --broker")
        ]
    site = settings.site
    try:
        link = BrokerLink(url, settings.mqtt, client_id(site.name, settings.mqtt.prefix, "check"))
    except InputError as error:
        return [CheckResult("FAILED", "broker", str(error))]
    max_age = timedelta(seconds=site.control.stale_seconds)
    inbox = TelemetryInbox(site, settings.mqtt, link, WallClock().now, max_age)
    async with link.running():
        if link.problem:
            remedy = "check its address, the username and password, and the certificates"
            return [CheckResult("FAILED", "broker", f"{link.problem}; {remedy}")]
        for keepalive in settings.mqtt.keepalives:
            link.send(Outgoing(keepalive.topic, keepalive.payload.encode()))
        give_up_s = asyncio.get_running_loop().time() + wait_s
        while any(inbox.problems().values()) and asyncio.get_running_loop().time() < give_up_s:
            inbox.excuse_silences()
            await asyncio.sleep(0.1)
    problems = inbox.problems()
    samples, results = inbox.samples(problems), [CheckResult("ok", "broker", "connected")]
    for action, reason in link.refused.items():
        results.append(CheckResult("FAILED", "broker", f"{action} is refused ({reason})"))
    if abs(skew_s := inbox.skews.of_plant(WallClock().now()) or 0.0) > NOTABLE_SKEW_S:
        detail = f"the plant's is {skew_s:+.0f} s from this machine's; put both on NTP"
        results.append(CheckResult("note", "clocks", detail))
    for name, problem in problems.items():
        if sample := samples[name]:
            values = [*zip(sample._fields, sample[:4], strict=False), ("heat_kw", sample.heat_kw)]
            detail = ", ".join(f"{key} = {value}" for key, value in values if value is not None)
            detail = "silent, and taken to be asleep" if sample.is_inferred else detail
            results.append(CheckResult("ok", f"telemetry {name}", detail))
        else:
            remedy = "check the controller's topic and payload, and the broker's permissions"
            remedy = "check that `trader bridge` runs, and its log" if settings.devices else remedy
            results.append(CheckResult("FAILED", f"telemetry {name}", f"{problem}; {remedy}"))
    return results


def _ledger(location: str) -> CheckResult:
    try:
        url = ledger_url(location)
        path = Path(url.database or "")
        if url.get_backend_name() == "sqlite" and not path.exists():
            if os.access(path.parent, os.W_OK):
                return CheckResult("ok", "ledger", f"{path} will be created")
            return CheckResult(
                "FAILED", "ledger", f"{path.parent} is not a writable folder; create it"
            )
        with open_database(location, create=True) as database:
            probe(database)
    except InputError as error:
        return CheckResult("FAILED", "ledger", str(error))
    return CheckResult("ok", "ledger", f"{describe(url)} can be written")

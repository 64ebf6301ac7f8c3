"""Tries each thing that the service depends on, and explains each failure. Commands nothing."""

import asyncio
import os
from collections.abc import AsyncIterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Literal, NamedTuple

import numpy as np

from adapters.clocks import WallClock
from adapters.feeds.catalogue import open_feeds
from adapters.feeds.feed import Delivery
from adapters.feeds.settings import FeedSettings
from adapters.ledger.database import describe, ledger_url, open_database, probe
from adapters.mqtt.broker_link import BrokerLink, client_id
from adapters.mqtt.link import Outgoing
from adapters.mqtt.skew import NOTABLE_SKEW_S
from adapters.mqtt.telemetry import TelemetryInbox
from trader.errors import InputError
from trader.timeline import Series, Timeline
from trader_app.modes import missing_watchdog
from trader_app.site_file import SiteFile
from trader_app.wiring import feed_link

_RETAINED_S = 1.0  # for a topic's retained message to arrive


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAILED"]
    part: str
    detail: str


async def check(
    settings: SiteFile, broker: str | None, ledger: str, wait_s: float
) -> AsyncIterator[Finding]:
    yield Finding("ok", "site file", f"{settings.name}: {', '.join(settings.metered_names)}")
    if problem := missing_watchdog(settings):
        yield Finding("note", "site file", problem)
    secrets = {
        "http.token": settings.http.token,
        "alarms.webhook_url": settings.alarms.webhook_url,
        "handover.token": settings.handover and settings.handover.token,
    }
    for name, secret in secrets.items():
        try:
            if secret and secret.reveal():
                yield Finding("ok", name, "is set")
        except InputError as error:
            yield Finding("FAILED", name, str(error))
    for finding in await _feeds(settings, broker):
        yield finding
    for finding in await _broker(settings, broker or settings.mqtt.url, wait_s):
        yield finding
    if settings.handover and (folder := settings.handover.folder):
        yield _folder(folder)
    yield _ledger(ledger)


def _folder(folder: Path) -> Finding:
    try:
        TemporaryFile(dir=next(p for p in (folder, *folder.parents) if p.exists())).close()
    except OSError as error:
        return Finding("FAILED", "handover", f"{folder} cannot be written ({error.strerror})")
    return Finding("ok", "handover", f"{folder} can be written")


async def _try_feed(
    settings: SiteFile, entry: FeedSettings, broker: str | None
) -> tuple[Finding, Delivery | None]:
    part = f"feed {entry.source}"
    site = settings.site.model_copy(update={"history_days": 1})  # spares the service
    try:
        async with open_feeds(
            site, [entry], partial(feed_link, settings, broker, "check")
        ) as feeds:
            if not feeds:
                return Finding("note", part, "is used only by `trader fetch`"), None
            part = f"feed {feeds[0].name}"
            await asyncio.sleep(_RETAINED_S if entry.source == "mqtt" else 0)
            delivery = await feeds[0].fetch(WallClock().now())
    except InputError as error:
        return Finding("FAILED", part, str(error)), None
    if delivery and delivery.problem:
        return Finding("FAILED", part, delivery.problem), delivery
    if not delivery or not delivery.columns:
        return Finding("note", part, "answers, but has published nothing for now"), None
    return Finding(
        "ok", part, "; ".join([", ".join(delivery.columns), *delivery.notes[:3]])
    ), delivery


async def _feeds(settings: SiteFile, broker: str | None) -> list[Finding]:
    site, now = settings.site, WallClock().now()
    if not settings.feeds:
        return [
            Finding(
                "note", "feeds", "none; a replay needs none, other modes need [[feeds]] for prices"
            )
        ]
    timeline, findings = Timeline(site.calendar), []
    for entry in settings.feeds:
        finding, delivery = await _try_feed(settings, entry, broker)
        findings.append(finding)
        if delivery:
            for series, values in delivery.columns.items():
                timeline.add(series, delivery.start, values, now)
    start = site.calendar.interval_of(now)
    if site.market.access and np.isnan(timeline.value(Series.PRICE, start, now)):
        findings.append(
            Finding("FAILED", "prices", "no feed has the present day-ahead price; add or renew one")
        )
    if site.engines and not site.gas and timeline.latest(Series.GAS, start, now) is None:
        findings.append(
            Finding(
                "FAILED", "gas", "no feed has a recent price; add one, or set [gas] price_eur_mwh"
            )
        )
    return findings


async def _broker(settings: SiteFile, url: str | None, wait_s: float) -> list[Finding]:
    if not url:
        return [Finding("note", "broker", "none; a real plant needs url under [mqtt], or --broker")]
    site = settings.site
    try:
        link = BrokerLink(url, settings.mqtt, client_id(site.name, settings.mqtt.prefix, "check"))
    except InputError as error:
        return [Finding("FAILED", "broker", str(error))]
    max_age = timedelta(seconds=site.control.stale_seconds)
    inbox = TelemetryInbox(site, settings.mqtt, link, WallClock().now, max_age)
    async with link.running():
        if link.problem:
            remedy = "check its address, the username and password, and the certificates"
            return [Finding("FAILED", "broker", f"{link.problem}; {remedy}")]
        for keepalive in settings.mqtt.keepalives:
            link.send(Outgoing(keepalive.topic, keepalive.payload.encode()))
        give_up_s = asyncio.get_running_loop().time() + wait_s
        while any(inbox.problems().values()) and asyncio.get_running_loop().time() < give_up_s:
            inbox.excuse_silences()
            await asyncio.sleep(0.1)
    problems = inbox.problems()
    samples, findings = inbox.samples(problems), [Finding("ok", "broker", "connected")]
    for action, reason in link.refused.items():
        findings.append(Finding("FAILED", "broker", f"{action} is refused ({reason})"))
    if abs(skew_s := inbox.skews.of_plant(WallClock().now()) or 0.0) > NOTABLE_SKEW_S:
        detail = f"the plant's is {skew_s:+.0f} s from this machine's; put both on NTP"
        findings.append(Finding("note", "clocks", detail))
    for name, problem in problems.items():
        if sample := samples[name]:
            values = zip(sample._fields, sample[:4], strict=False)
            detail = ", ".join(f"{key} = {value}" for key, value in values if value is not None)
            detail = "silent, and taken to be asleep" if sample.is_inferred else detail
            findings.append(Finding("ok", f"telemetry {name}", detail))
        else:
            remedy = "check the controller's topic and payload, and the broker's permissions"
            findings.append(Finding("FAILED", f"telemetry {name}", f"{problem}; {remedy}"))
    return findings


def _ledger(location: str) -> Finding:
    try:
        url = ledger_url(location)
        path = Path(url.database or "")
        if url.get_backend_name() == "sqlite" and not path.exists():
            if os.access(path.parent, os.W_OK):
                return Finding("ok", "ledger", f"{path} will be created")
            return Finding("FAILED", "ledger", f"{path.parent} is not a writable folder; create it")
        with open_database(location, create=True) as database:
            probe(database)
    except InputError as error:
        return Finding("FAILED", "ledger", str(error))
    return Finding("ok", "ledger", f"{describe(url)} can be written")

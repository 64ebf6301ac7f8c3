"""Downloads history from each service in turn, until no day is missing."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

import aiohttp
from pydantic import TypeAdapter, ValidationError

from adapters.clocks import WallClock
from adapters.feeds.archive import Archive, Days, runs_of_days
from adapters.feeds.catalogue import PRICE_SERVICES, ArchiveSettings, make_archive
from adapters.feeds.download import Download
from adapters.feeds.http import Web
from adapters.files.site_series import hints_for
from adapters.formats.exchange import Rates
from adapters.formats.zones import MARKET_CALENDAR, require_zone
from plant_trader.inputs.site_file import SiteFile
from plant_trader.output.console import progress_bar, results
from trader.errors import InputError
from trader.inputs.market_time import DAY, Period
from trader.site.currency import EURO
from trader.site.flows import Pv

log = logging.getLogger(__name__)

_SOURCES = (*PRICE_SERVICES, "pvgis")
_KEYLESS_DEFAULT = "energy-charts"
_PATIENCE_S = 900.0


@dataclass(frozen=True)
class Order:
    zone: str
    sources: Sequence[ArchiveSettings]
    pv: Pv | None
    rates: Rates = field(default_factory=dict)

    @classmethod
    def of(
        cls, site: SiteFile | None, zone: str | None, names: Sequence[str], base_url: str | None
    ) -> Self:
        if not (zone := zone or (site.market.zone if site else None)):
            raise InputError("no bidding zone is given; add --zone, as in --zone DE-LU")
        listed = [
            feed for feed in (site.feeds if site else ()) if isinstance(feed, ArchiveSettings)
        ]
        if unknown := [name for name in names if name not in _SOURCES]:
            raise InputError(
                f"--source: {unknown[0]!r} has no history; use one of {', '.join(_SOURCES)}"
            )
        by_name = {feed.source: feed.model_dump() for feed in reversed(listed)}
        tables = [by_name.get(name, {"source": name}) for name in names]  # type: ignore[call-overload]
        tables = tables or [feed.model_dump() for feed in listed] or [{"source": _KEYLESS_DEFAULT}]
        address = {"base_url": base_url} if base_url else {}
        try:
            sources = TypeAdapter(list[ArchiveSettings]).validate_python(
                [t | address for t in tables]
            )
        except ValidationError:
            raise InputError("--base-url must start with https:// or http://") from None
        rates = hints_for(site, site.hints).rates if site else {}
        return cls(require_zone(zone).name, sources, site.pv if site else None, rates)


async def fetch(order: Order, period: Period, out: Path) -> bool:
    """Returns whether the file now has every day that can have been published."""
    clock = WallClock()
    today = MARKET_CALENDAR.day_of(clock.now())
    if period.first_day > today + DAY:
        raise InputError(f"--from {period.first_day} is not published yet; choose an earlier day")
    days = Days(period.first_day, min(period.last_day or today, today + DAY))
    download = Download(out, order.zone, days)
    async with aiohttp.ClientSession() as session:
        web = Web(session, _PATIENCE_S)
        archives = [make_archive(web, source, order.zone, order.pv) for source in order.sources]
        kinds = list(dict.fromkeys(archive.series for archive in archives))
        with progress_bar() as progress:
            bar = progress.add_task("", total=sum(len(download.missing(kind)) for kind in kinds))
            for archive in archives:
                progress.update(bar, description=archive.name)
                archive.convert_with(EURO, order.rates)
                try:
                    await download.take_from(
                        archive, today, partial(progress.advance, bar), clock.now
                    )
                except InputError as error:
                    log.warning("%s failed: %s", archive.name, error)
    is_complete = True
    for kind in kinds:
        missing = download.missing(kind)
        count = len(list(days))
        line = f"{out}: {kind[0].heading} for {count - len(missing)} of {count} days"
        # Today's imbalance and tomorrow's auction are not to be expected yet.
        if overdue := runs_of_days(day for day in missing if day < today):
            is_complete = False
            line += f"; missing {', '.join(map(str, overdue[:5]))}{'...' * (len(overdue) > 5)}"
            line += f". {_remedy([a for a in archives if a.series == kind], overdue)}"
        elif missing:
            line += "; the rest is not published yet"
        results.print(line, soft_wrap=True)
    return is_complete


def _remedy(archives: Sequence[Archive], missing: Sequence[Days]) -> str:
    for archive in archives:
        covers = archive.covers
        if any(days.first <= covers.last and days.last >= covers.first for days in missing):
            return "Mend any fault above and run it again, or add another --source"
    return f"{archives[0].name} has only {archives[0].covers}; choose days within those"

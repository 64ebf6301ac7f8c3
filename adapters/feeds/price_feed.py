"""Follows a price service, asking only for the days that are still wanted."""

from dataclasses import replace
from datetime import date, datetime, timedelta

from adapters.feeds.archive import Archive
from adapters.feeds.feed import Delivery, Feed
from adapters.feeds.http import FeedError
from adapters.files.site_series import in_site_currency
from adapters.formats.document import Document
from adapters.formats.recognise import join
from adapters.formats.zones import MARKET_CALENDAR, QUARTER_HOURS_SINCE
from trader.errors import InputError
from trader.inputs.history import MORNING_AUCTION_KNOWN
from trader.inputs.market_time import DAY, Period
from trader.inputs.timeline import Series
from trader.markets.timetable import gate_time
from trader.markets.venues import DAY_AHEAD, USUAL_RULES, Venue
from trader.site import Site

_EARLIEST_RESULTS = timedelta(minutes=40)  # after the gate
_LATEST_RESULTS = timedelta(hours=6)  # after they were due


class PriceFeed(Feed):
    """Each poll looks at the days around today, and one a day at all that the agent remembers."""

    def __init__(self, archive: Archive, site: Site) -> None:
        super().__init__(archive.name, archive.poll_seconds, group=archive.series[0])
        self._archive, self._site = archive, site
        # Imbalance prices are revised, so those that are known are asked for again.
        self.fills_in = self.group != Series.IMBALANCE
        brought = archive.series + archive.extras
        self._further = [
            site.venue(n)
            for n, venue in USUAL_RULES.items()
            if n != DAY_AHEAD and venue.series in brought
        ]
        self._caught_up_on: date | None = None

    async def fetch(self, now: datetime) -> Delivery | None:
        today = MARKET_CALENDAR.day_of(now)
        first = today - (1 if self._caught_up_on == today else self._site.history_days) * DAY
        documents, failure = [], None
        # The newest first: the present matters more than the history behind it.
        for span in reversed(self._archive.spans(self._wanted(first, today, now))):
            try:
                documents.append(self._checked(await self._archive.download(span, today)))
            except InputError as error:
                if not documents:
                    raise
                failure = f"{span}: {error}"
                break
        if not failure:
            self._caught_up_on = today
        if not documents:
            return None
        delivery = Delivery.of(self._site, in_site_currency(self._site, join(documents)), now)
        return replace(delivery, problem=delivery.problem or failure)

    def _wanted(self, first: date, today: date, now: datetime) -> list[date]:
        if not self.fills_in:
            return list(Period(first, today).days())
        if self._further:
            days = Period(first, today + DAY).days()
            return [day for day in days if any(self._awaits(v, day, now) for v in self._further)]
        tomorrow, gate = today + DAY, gate_time(self._site, today + DAY)
        has_cleared = now >= gate + _EARLIEST_RESULTS
        days = Period(first, today + has_cleared * DAY).days()
        wanted = [day for day in days if not self._has(Series.PRICE, day)]
        is_morning = MARKET_CALENDAR.at(today, MORNING_AUCTION_KNOWN) <= now < gate
        if is_morning and self._has(Series.EXAA, today) and not self._has(Series.EXAA, tomorrow):
            wanted += [tomorrow] * (Series.EXAA in self._archive.extras)
        return wanted

    def _awaits(self, venue: Venue, day: date, now: datetime) -> bool:
        """An auction that was not held is given up on, except in the day's one look at all days."""
        calendar = self._site.calendar
        opening = venue.opening(calendar, day)
        is_fresh = now < venue.results(calendar, opening) + _LATEST_RESULTS
        return (
            venue.gate(calendar, opening) <= now
            and (is_fresh or self._caught_up_on != MARKET_CALENDAR.day_of(now))
            and not self.supplied(
                venue.series, opening, calendar.count(opening, calendar.end_of(day))
            ).all()
        )

    def _has(self, series: Series, day: date) -> bool:
        start, end = MARKET_CALENDAR.start_of(day), MARKET_CALENDAR.end_of(day)
        return bool(self.supplied(series, start, self._site.calendar.count(start, end)).all())

    def _checked(self, document: Document) -> Document:
        if any(
            track.name not in self._archive.series + self._archive.extras
            for track in document.tracks
        ):
            raise FeedError("the reply holds other data than were asked for")
        prices, since_s = (
            document.track(Series.PRICE),
            MARKET_CALENDAR.start_of(QUARTER_HOURS_SINCE).timestamp(),
        )
        market = self._site.market
        product_s = 60 * market.interval_minutes * market.intervals_per_product
        if prices and (prices.lengths_s[prices.starts_s >= since_s] > product_s).any():
            note = "its prices are coarser than the site's products, so they are only means"
            return replace(document, notes=[*document.notes, note])
        return document

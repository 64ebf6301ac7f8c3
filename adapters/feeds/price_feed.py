"""Follows a service of prices or of forecasts, asking only for the days that are still wanted."""

from dataclasses import replace
from datetime import date, datetime, timedelta

from adapters.feeds.archive import Archive, Days, left_out_notes, received_at
from adapters.feeds.feed import Delivery, Feed
from adapters.feeds.http import NotNowError, is_outage
from adapters.files.site_series import in_site_currency
from adapters.formats.document import Document
from adapters.formats.joining import join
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
        # Imbalance prices and forecasts are revised, so those that are known are asked for again.
        self.fills_in = self.group != Series.IMBALANCE and not archive.is_of_forecasts
        brought = archive.series + archive.extras
        self._further = [
            site.venue(n)
            for n, venue in USUAL_RULES.items()
            if n != DAY_AHEAD and venue.series in brought
        ]
        self._looked_on: date | None = None
        self._seen: set[date] = set()  # the days that were asked for on that day
        self._history_goes_first = False

    async def fetch(self, now: datetime) -> Delivery | None:
        today = MARKET_CALENDAR.day_of(now)
        if self._looked_on != today:
            self._looked_on, self._seen = today, set()
        history = Period(today - self._site.history_days * DAY, today - DAY).days()
        first = next((day for day in history if day not in self._seen), today - DAY)
        wanted = [
            d for d in self._wanted(first, today, now) if d >= today - DAY or d not in self._seen
        ]
        documents, failures = await self._download(wanted, today)
        if not documents:
            if failures:
                raise failures[0]
            return None
        document = received_at(join(list(documents.values()), salvage=True), now)
        document = in_site_currency(self._site, document, self._archive.hints.rates, salvage=True)
        delivery = Delivery.of(self._site, document, now)
        self._seen.update(day for span, own in documents.items() if not own.problem for day in span)
        # Older days that must wait for the rate limit are no fault: the next poll asks for them.
        faults = (str(f) for f in failures if not isinstance(f, NotNowError) or f.status)
        problem = delivery.problem or next(faults, None) or document.problem
        return replace(
            delivery, problem=problem, notes=[*delivery.notes, *left_out_notes(document)]
        )

    async def _download(
        self, days: list[date], today: date
    ) -> tuple[dict[Days, Document], list[InputError]]:
        """The newest first, since the present matters more than the history behind it."""
        documents: dict[Days, Document] = {}
        failures = []
        spans = self._archive.spans(days)[::-1]
        if self._history_goes_first:
            spans = [*spans[1:], *spans[:1]]
        self._history_goes_first = False
        async for span, outcome in self._archive.download_apart(spans, days, today):
            if isinstance(outcome, Document):
                documents[span] = self._with_coarseness_noted(outcome)
            elif is_outage(outcome):
                failures.append(outcome)
                # Where the limit is one request a poll, the history would never get its turn.
                is_crowded_out = isinstance(outcome, NotNowError) and len(documents) == 1
                self._history_goes_first = is_crowded_out and span in spans and span.last < today
            else:
                failures.append(InputError(f"{span}: {outcome}"))
                # An old day that is bad by itself waits for tomorrow's look at all days.
                self._seen.update(span if documents and span.first == span.last else ())
        return documents, failures

    def _wanted(self, first: date, today: date, now: datetime) -> list[date]:
        if self._archive.is_of_forecasts:
            days, series = Period(first, today + DAY).days(), self._archive.series[0]
            return [day for day in days if day >= today or not self._has(series, day)]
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
            and (is_fresh or day not in self._seen)
            and not self.supplied(
                venue.series, opening, calendar.count(opening, calendar.end_of(day))
            ).all()
        )

    def _has(self, series: Series, day: date) -> bool:
        start, end = MARKET_CALENDAR.start_of(day), MARKET_CALENDAR.end_of(day)
        return bool(self.supplied(series, start, self._site.calendar.count(start, end)).all())

    def _with_coarseness_noted(self, document: Document) -> Document:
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

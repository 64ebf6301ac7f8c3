"""Settles each metered interval, closes each day, and corrects both when late data arrive."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from trader.accounting.book import Book
from trader.accounting.charges import activation_eur, party_charges
from trader.accounting.costs import DayResult, Settlement, add_costs
from trader.accounting.counters import Count
from trader.accounting.entries import Event
from trader.accounting.heat import LACKS_HEAT, unserved_kw, with_heat_filled
from trader.accounting.known_prices import known_prices
from trader.accounting.late_forecasts import late_forecasts
from trader.accounting.owed import missed_kw
from trader.accounting.premium import PremiumAccount
from trader.accounting.settlement import settle
from trader.inputs.timeline import AMBIENT, FORECAST_OF, Arrival, Series
from trader.markets.venues import DAY_AHEAD
from trader.ports import Ports
from trader.site import Site
from trader.site.names import GRID, HEAT
from trader.site.readings import FULL_COVERAGE, POWER_DECIMALS, Metered, Reading

log = logging.getLogger(__name__)

_SOC_TOLERANCE, _HEAT_TOLERANCE = 0.005, 0.02
_NOTICEABLE_KW = 0.01
_SAME = 1e-7  # amounts that differ by less differ only by rounding
_BY_PERIOD = ("demand_eur", "premium_eur")  # the lines that depend on earlier intervals
_SETTLED_ON = frozenset(Series) - {*FORECAST_OF.values(), *AMBIENT, Series.EXAA, Series.TEMPERATURE}


class Accountant:
    def __init__(self, site: Site, ports: Ports, book: Book) -> None:
        self._site, self._ports, self._book = site, ports, book
        self._premium = PremiumAccount(book.settlement, book.reading)

    async def close_interval(self, start: datetime, commanded_kw: Mapping[str, float]) -> None:
        assets = dict((await self._ports.plant.meter(start)).assets) | self._counted(start)
        assets |= {
            n: assets[n]._replace(commanded_kw=kw) for n, kw in commanded_kw.items() if n in assets
        }
        if self._site.heat:
            assets = with_heat_filled(self._site, assets, self._book.state.soc)
            self._check_heat(assets.get(HEAT))
        if self._book.settlement(start):  # ahead of its time, under a clock that was wrong
            known = self._book.locate(start)[0].readings.get(start, Reading(start, {})).assets
            self._book.enter(Reading(start, {n: m for n, m in assets.items() if n not in known}))
            self.revise([start])
            return
        self._book.enter(Reading(start, assets))
        settlement = self._with_period_costs(self._settle(start))
        if self._site.demand_charges and not self._book.settled_until:
            self._note_earlier_peaks(settlement)
        self._book.enter(settlement)
        if start + self._site.calendar.step == self._site.calendar.end_of(settlement.day):
            self._close_day(settlement.day)
            self._check_day_end(settlement.day)
            for note in late_forecasts(self._site, self._ports.timeline, settlement.day):
                self._book.enter(Event(self._ports.clock.now(), "note", note))
        for name, kw in missed_kw(self._site, self._book.reading, start).items():
            if kw > _NOTICEABLE_KW:
                message = f"{name} will lack energy at its deadline, which is booked as shortfall"
                self._book.enter(Event(self._ports.clock.now(), "note", message))

    def take_arrivals(self, arrivals: Iterable[Arrival], are_stored: bool = False) -> None:
        """Those that `are_stored` already are a pool's, which keeps them for all its members."""
        touched, history_from = set[datetime](), []
        for arrival in arrivals:
            if arrival.series in _SETTLED_ON and not arrival.member:
                touched.update(self._changed_by(arrival))
            if arrival.series in (*AMBIENT, Series.GRID) and not self._book.settlement(
                arrival.start
            ):
                history_from.append(arrival.start)
            (self._book.recall if are_stored else self._book.enter)(arrival)
        self.revise(touched)
        if history_from and self._site.demand_charges:
            self._close_again(set(self._revise_period_costs(min(history_from))))

    def take_count(self, count: Count) -> None:
        """One that ends a gap tells the energy of the intervals in it."""
        calendar, since = self._site.calendar, self._book.counters.time_before(count.time)
        self._book.enter(count)
        if since and count.continues:
            first = calendar.interval_of(since)
            ended = range(calendar.count(first, count.time))
            self.revise(first + number * calendar.step for number in ended)

    def revise(self, starts: Iterable[datetime]) -> None:
        """Settle these intervals again, and enter whatever comes out differently."""
        changed: dict[datetime, date] = {}
        for start in sorted(starts):
            if old := self._book.settlement(start):
                new = self._settle(start)
                costs = new.costs._replace(**{key: old.costs.line(key) for key in _BY_PERIOD})
                new = replace(new, costs=costs, earlier_peaks_kw=old.earlier_peaks_kw)
                if new.grid_kw != old.grid_kw or self._book.site_at(start).premium:
                    new = self._with_period_costs(new)
                changed |= {start: old.day} if self._correct(old, new) else {}
        if changed:
            self._close_again({*changed.values(), *self._revise_period_costs(min(changed))})

    def _close_again(self, days: set[date]) -> None:
        for day in sorted(days):
            if self._book.record(day).result:
                self._close_day(day)

    def _changed_by(self, arrival: Arrival) -> Iterator[datetime]:
        """The settled intervals for which it brings a new fact."""
        start, values = arrival.start, arrival.values
        known = self._ports.timeline.read(arrival.series, start, len(values), arrival.known_at)
        for number, (value, before) in enumerate(zip(values, known.tolist(), strict=True)):
            if math.isnan(value) or value == before:
                continue
            settled = self._book.settlement(start + number * self._site.calendar.step)
            if settled and not (
                arrival.series is Series.GRID
                and not settled.missing
                and math.isclose(value, settled.grid_kw, abs_tol=_SAME)
            ):
                yield settled.start

    def _correct(self, old: Settlement, new: Settlement) -> bool:
        if replace(new, revision=old.revision) == old:
            return False
        self._book.enter(replace(new, revision=old.revision + 1))
        return True

    def _revise_period_costs(self, since: datetime) -> Iterator[date]:
        """A change alters what later intervals add to a peak or a premium, and nothing else."""
        if not any(site.demand_charges or site.premium for site in self._book.sites):
            return
        first_day = self._site.calendar.day_of(since)
        records = [self._book.record(day) for day in self._book.days if day >= first_day]
        for start, old in [item for r in records for item in sorted(r.settlements.items())]:
            new = self._with_period_costs(old) if start >= since else old
            has_moved = any(abs(new.costs.line(k) - old.costs.line(k)) > _SAME for k in _BY_PERIOD)
            if has_moved or (new.earlier_peaks_kw != old.earlier_peaks_kw and self._is_first(old)):
                self._correct(old, new)
                yield old.day

    def _is_first(self, settled: Settlement) -> bool:
        return not self._book.settlement(settled.start - self._site.calendar.step)

    def _with_period_costs(self, settled: Settlement) -> Settlement:
        start, site = settled.start, self._book.site_at(settled.start)
        if site.premium:
            premium_eur = self._premium.cost_eur(site, settled)
            settled = replace(settled, costs=settled.costs._replace(premium_eur=premium_eur))
        if not site.demand_charges:
            return settled
        now, peaks, earlier_kw = self._ports.clock.now(), self._book.peaks, dict[str, float]()
        charges = zip(peaks.before(site, start, now), site.contract.billing(start, 1), strict=True)
        demand_eur = sum(
            peak.follow(billing, np.array([settled.grid_kw]))[0].item() * peak.charge.eur_kw
            for peak, billing in charges
        )
        if self._is_first(settled):
            for number, peak in enumerate(peaks.set_otherwise(site, start, now)):
                earlier_kw |= peak.as_numbers(str(number))
        costs = settled.costs._replace(demand_eur=demand_eur)
        return replace(settled, costs=costs, earlier_peaks_kw=earlier_kw)

    def _note_earlier_peaks(self, first: Settlement) -> None:
        now, site = self._ports.clock.now(), self._site
        names = site.tariff.demand_names if site.tariff else []
        for name, peak in zip(names, self._book.peaks.before(site, first.start, now), strict=True):
            charge, kw = peak.charge, peak.billed_kw
            message = f"the {charge.period}'s peak already stood at {kw:,.1f} kW"
            if peak.set_by == "ratchet":
                message = (
                    f"the ratchet bills at least {kw:,.1f} kW for earlier peaks; to count only "
                    "peak_kw and none in the data, set counts_earlier_data = false"
                )
            elif peak.set_by == "minimum" or not kw:
                continue
            elif kw != charge.peak_kw:
                message += ", going by the data; if the bill says otherwise, set peak_kw"
            self._book.enter(Event(now, "note", f"{name}: " * (len(names) > 1) + message))

    def _counted(self, start: datetime) -> dict[str, Metered]:
        counted = self._book.counters.mean(start, start + self._site.calendar.step)
        return (
            {GRID: Metered(counted.power_kw, coverage=float(counted.is_exact))} if counted else {}
        )

    def _partly_counted(self, start: datetime, seen: Metered | None) -> dict[str, Metered]:
        """Where the counts begin within the interval, they may still bridge a gap in it."""
        share, counted_kw = self._book.counters.part(start, start + self._site.calendar.step)
        if FULL_COVERAGE * share <= (seen.coverage if seen else 0.0):
            return {}
        rest_kw = seen.power_kw if seen else counted_kw / share
        return {
            GRID: Metered(round(counted_kw + (1 - share) * rest_kw, POWER_DECIMALS), coverage=0.0)
        }

    def _metered(self, start: datetime) -> dict[str, Metered]:
        reading = self._book.reading(start)
        assets = dict(reading.assets) if reading else {}
        return assets | (self._counted(start) or self._partly_counted(start, assets.get(GRID)))

    def _settle(self, start: datetime) -> Settlement:
        """Without the lines that depend on earlier intervals."""
        record, index = self._book.locate(start)
        position_kw = float(record.position_kw[index])
        payment_eur_per_hour = float(record.payment_eur_per_hour[index])
        day_ahead_kw = float(record.volume_kw(DAY_AHEAD)[index]) if record.further else position_kw
        is_traded = abs(day_ahead_kw) > _SAME
        traded_eur_mwh = 1000 * payment_eur_per_hour / day_ahead_kw if is_traded else 0.0
        site, now = self._book.site_at(start), self._ports.clock.now()
        prices, published, missing = known_prices(
            site, self._ports.timeline, start, now, traded_eur_mwh
        )
        assets = self._metered(start)
        billed_kw = self._ports.timeline.value(Series.GRID, start, now)
        if not math.isnan(billed_kw):
            assets[GRID] = Metered(billed_kw)
        missed = missed_kw(site, self._book.reading, start)
        settled = settle(site, prices, position_kw, Reading(start, assets), math.inf, missed)
        paid_eur = payment_eur_per_hour * self._site.market.interval_hours
        lines_eur = {"day_ahead_eur": paid_eur}
        volumes_kw = dict[str, float]()
        for name in site.further_markets:
            value = self._ports.timeline.value(site.venue(name).series, start, now)
            published |= {} if math.isnan(value) else {name: value}
        for name, traded in record.further.items():
            venue, at_index_kw = site.venue(name), float(traded.at_index_kw[index])
            if at_index_kw and name not in published:
                missing.append(venue.series.value)
            eur_per_hour = float(traded.payment_eur_per_hour[index])
            eur_per_hour += at_index_kw * published.get(name, prices.day_ahead_eur_mwh) / 1000
            lines_eur[venue.cost_key] = eur_per_hour * self._site.market.interval_hours
            volumes_kw |= {name: kw} if (kw := float(traded.volume_kw[index])) else {}
        lines_eur |= party_charges(site, {DAY_AHEAD: day_ahead_kw, **volumes_kw}, lines_eur)
        if settled.activated_kw:
            called = volumes_kw, settled.activated_kw, prices.day_ahead_eur_mwh
            lines_eur["activation_eur"] = activation_eur(site, *called)
        return replace(
            settled,
            costs=settled.costs._replace(**lines_eur),
            missing=", ".join(filter(None, [settled.missing, *missing])),
            volumes_kw=volumes_kw,
            prices=published,
        )

    def _check_heat(self, network: Metered | None) -> None:
        if network and network.available_kw is not None and network.heat_kw is not None:
            lacking_kw = unserved_kw(network.available_kw, network.heat_kw)
            is_short = lacking_kw > max(_HEAT_TOLERANCE * network.available_kw, 1e-3)
            self._ports.alarms.set("heat", LACKS_HEAT if is_short else None)

    def _check_day_end(self, day: date) -> None:
        for battery in (battery for battery in self._site.batteries if battery.has_day_end_band):
            soc = self._book.state.soc[battery.name]
            if (
                not battery.day_end_min_soc - _SOC_TOLERANCE
                <= soc
                <= battery.day_end_max_soc + _SOC_TOLERANCE
            ):
                message = f"{battery.name} ended a day outside its band of charge"
                log.info("%s: %s, at %.0f%%", day, message, 100 * soc)
                self._book.enter(Event(self._ports.clock.now(), "note", message))

    def _close_day(self, day: date) -> None:
        record = self._book.record(day)
        settlements = record.settlements.values()
        result = DayResult(
            day=day,
            intervals=len(settlements),
            realized=add_costs(settlement.costs for settlement in settlements),
            expected=add_costs(record.expectation.intervals if record.expectation else ()),
            provisional_intervals=sum(bool(settlement.missing) for settlement in settlements),
            revision=record.result.revision + 1 if record.result else 0,
        )
        self._book.enter(result)
        provisional, currency = result.provisional_intervals, self._site.currency
        log.info(
            "%s: realized %s, expected %s%s%s",
            day,
            f"{result.realized.total_eur:.2f} {currency}",
            f"{result.expected.total_eur:.2f} {currency}"
            if record.expectation
            else "nothing (no bid)",
            f"; {provisional} intervals provisional" if provisional else "",
            f"; correction {result.revision}" if result.revision else "",
        )

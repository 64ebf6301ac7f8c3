"""What a backtest would have cost with nothing dispatched."""

import math

import numpy as np

from plant_trader.runs.trials import run_trial
from strategies.catalogue import IDLE
from trader.accounting.costs import Expectation
from trader.accounting.entries import Entry, Event
from trader.accounting.frame import Frame
from trader.accounting.idle import idle_costs_eur
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import Series
from trader.markets.rules import Bidding
from trader.site.trading_settings import Limits


def idle_cost(history: History, period: Period) -> float:
    """By a backtest of `idle`."""
    return math.fsum(run_trial(history, IDLE.name, period).daily_eur)


class IdleArithmetic:
    """The same cost on arrays, from the forecasts of the run itself, where nothing has a state."""

    def __init__(self, history: History, period: Period) -> None:
        site = history.site
        self._frame = frame = Frame(site, period.first_day, period.last_day or period.first_day, {})
        end = site.calendar.end_of(frame.last_day)
        for series in (*site.price_series, *site.signs):
            name = next((n for n, own in site.uncertain.items() if own is series), series)
            values = history.between(series, frame.start, end)
            for heading in (series, f"{series}.price", f"{name}.power_kw", f"{name}.available_kw"):
                frame.columns[heading] = values
        for series in site.signs:
            frame.columns[f"forecast.{series}.mean"] = np.full(frame.length, np.nan)
        for unused in (Series.PRICE, Series.IMBALANCE):  # by a site without market access
            frame.columns.setdefault(unused, np.zeros(frame.length))
        self.applies = (
            history.arrivals is None and Series.GRID not in history.columns and self._is_plain()
        )

    def take(self, entry: Entry) -> None:
        calendar, columns = self._frame.site.calendar, self._frame.columns
        if isinstance(entry, Event) and entry.message.startswith("no history"):
            self.applies = False
        elif isinstance(entry, Expectation):
            if entry.day not in Period(self._frame.first_day, self._frame.last_day):
                return
            first = calendar.count(self._frame.start, calendar.start_of(entry.day))
            for series in self._frame.site.signs.keys() & entry.forecasts.keys():
                mean_kw = entry.forecasts[series].mean
                columns[f"forecast.{series}.mean"][first : first + len(mean_kw)] = mean_kw

    def cost_eur(self) -> float | None:
        daily_eur = self.daily_eur()
        return None if daily_eur is None else math.fsum(daily_eur)

    def daily_eur(self) -> list[float] | None:
        """None if it takes a backtest after all."""
        if not self.applies or any(np.isnan(kw).any() for kw in self._frame.columns.values()):
            return None
        return list(map(float, self._frame.by_day(idle_costs_eur(self._frame))))

    def _is_plain(self) -> bool:
        """Whether a resting plant needs no guard, and its bid is the forecast and nothing else."""
        frame, site, grid = self._frame, self._frame.site, self._frame.site.grid
        net_kw = np.array([-sign * frame[series] for series, sign in site.signs.items()]).sum(
            axis=0
        )
        has_state = site.heat or site.standby_kw or site.shared_inverter_kw or site.counts_periods
        has_rules = site.outages or site.limits != Limits() or site.bidding != Bidding()
        is_spread = site.market.imbalance.rule == "spread" and not site.market.fee_eur_mwh
        is_carried = np.all((-grid.export_limit_kw <= net_kw) & (net_kw <= grid.import_limit_kw))
        return bool(is_spread and is_carried and not (has_state or has_rules or site.sinks))

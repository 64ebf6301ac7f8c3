"""The one loop that backtests, paper trading and live trading all run."""

from trader.accountant import Accountant
from trader.book import Book
from trader.desk import Desk
from trader.dispatcher import Dispatcher
from trader.market_time import Period
from trader.ports import Ports
from trader.site import Site
from trader.strategy import Strategy


class Agent:
    def __init__(self, site: Site, strategy: Strategy, period: Period, ports: Ports) -> None:
        self._site, self._period, self._ports = site, period, ports
        self.book = Book(site, ports.timeline, ports.ledger)
        self._accountant = Accountant(site, ports, self.book)
        self._dispatcher = Dispatcher(site, strategy, ports, self.book)
        self._desk = Desk(site, strategy, period, ports, self.book, self._dispatcher.expected_state)

    async def run(self) -> None:
        # In a tie, a plan sees the new trades, and a bid sees the new plan.
        await self._ports.clock.run([self._desk.collect_daily, self._operate, self._desk.bid_daily])

    async def _operate(self) -> None:
        calendar, clock = self._site.calendar, self._ports.clock
        start = calendar.start_of(self._period.first_day)
        await clock.sleep_until(start)
        while calendar.day_of(start) in self._period:
            await self._dispatcher.dispatch(start)
            await clock.sleep_until(start + calendar.step)
            await self._accountant.close_interval(start)
            await self._ports.ledger.commit()
            start += calendar.step

from datetime import UTC, datetime
from itertools import permutations

import numpy as np

from trader.accounting.day_record import DayRecord
from trader.markets.bids import Trade


def test_sums_over_markets_do_not_depend_on_the_order_in_which_trades_are_recalled():
    now, totals_kw = datetime(2025, 6, 2, tzinfo=UTC), set()
    for sales in permutations({"fcr": 0.1, "afrr_up": 0.2, "afrr_down": 0.3}.items()):
        record = DayRecord(*np.zeros((2, 1)))
        for market, kw in sales:
            record.add_trade(Trade("1", market, now, 60, -kw, 10.0, now, market), slice(0, 1))
        totals_kw.add(sum(record.sold_kw.values()).item())
    assert totals_kw == {0.1 + 0.2 + 0.3}

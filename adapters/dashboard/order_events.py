"""What became of the orders, as events and by day."""

from collections import defaultdict
from datetime import date
from typing import Any

import sqlalchemy as sa

from adapters.ledger import schema
from adapters.ledger.queries import Record, rows_of_run
from trader.inputs.market_time import iso
from trader.markets.bids import STATUSES
from trader.markets.venues import USUAL_RULES

_STEPS = {
    "sent": "has left",
    "doubtful": "may or may not have arrived",
    "partial": "is confirmed in part",
    "missed": "missed its gate",
    "rejected": "was rejected",
    "cancelled": "ended, as its auction was not held",
    "cleared": "is answered",
}


def order_events(connection: sa.Connection, run_id: int, count: int) -> list[dict[str, str]]:
    """The latest steps in the orders' lives."""
    statuses = schema.bid_statuses.c
    newest = rows_of_run(schema.bid_statuses, run_id).order_by(statuses.time.desc()).limit(count)
    steps = sorted(
        connection.execute(newest), key=lambda s: (-s.time.timestamp(), STATUSES.index(s.status))
    )
    orders = {
        order["id"]: order
        for order in _orders(connection, run_id, schema.bids.c.id.in_({s.bid_id for s in steps}))
    }
    return [
        {"time": iso(step.time), "kind": "order", "message": _message(orders[step.bid_id], step)}
        for step in steps
        if step.bid_id in orders
    ]


def orders_by_day(
    connection: sa.Connection, run_id: int, first_day: date, last_day: date
) -> dict[date, list[dict[str, Any]]]:
    found = defaultdict(list)
    for order in _orders(connection, run_id, schema.bids.c.day.between(first_day, last_day)):
        found[order.pop("day")].append(order)
    return found


def _orders(
    connection: sa.Connection, run_id: int, chosen: sa.ColumnElement[bool]
) -> list[dict[str, Any]]:
    """Each with its last step, and the energy of its trades."""
    bids, trades = rows_of_run(schema.bids, run_id).where(chosen), schema.trades.c
    ids, kwh = bids.with_only_columns(schema.bids.c.id), trades.volume_kw * trades.minutes / 60.0
    sums = (sa.func.sum(sa.case((way * kwh > 0, way * kwh), else_=0.0)) for way in (1, -1))
    traded = rows_of_run(schema.trades, run_id, trades.bid_id, *sums).where(trades.bid_id.in_(ids))
    energies_kwh = {row[0]: row[1:] for row in connection.execute(traded.group_by(trades.bid_id))}
    steps = rows_of_run(schema.bid_statuses, run_id).where(schema.bid_statuses.c.bid_id.in_(ids))
    ranked = sorted(connection.execute(steps), key=lambda step: -STATUSES.index(step.status))
    last = {step.bid_id: step for step in ranked}
    return [
        {
            "id": bid.id,
            "day": bid.day,
            "market": bid.market,
            "made_at": iso(bid.made_at),
            "status": last[bid.id].status if bid.id in last else "made",
            "reason": last[bid.id].reason if bid.id in last else "",
            "bought_kwh": round(energies_kwh.get(bid.id, (0.0, 0.0))[0], 1),
            "sold_kwh": round(energies_kwh.get(bid.id, (0.0, 0.0))[1], 1),
        }
        for bid in connection.execute(bids.order_by(schema.bids.c.made_at, schema.bids.c.id))
    ]


def _message(order: dict[str, Any], step: Record) -> str:
    venue, outcome = USUAL_RULES[order["market"]], step.reason
    if step.status == "cleared":
        ways = [
            f"{way} {kwh:,.1f} kWh" for way in ("bought", "sold") if (kwh := order[f"{way}_kwh"])
        ]
        ways = ["reserve was sold"] if ways and venue.is_reserve else ways
        outcome = "; ".join(filter(None, [" and ".join(ways) or "nothing was traded", step.reason]))
    about = f"{venue.label}: the order for {order['day']} {_STEPS[step.status]}"
    return f"{about}: {outcome}" if outcome else about

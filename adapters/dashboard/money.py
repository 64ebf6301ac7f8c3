"""A run's costs, day by day, beside what was expected and what doing nothing would have cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.dashboard.markets import market_totals
from adapters.dashboard.values import listed
from adapters.ledger import schema
from adapters.ledger.queries import rows_of_run
from trader.accounting.entries import SettingsChange
from trader.accounting.frame import Frame
from trader.accounting.heat import heat_totals
from trader.accounting.idle import idle_as_it_was
from trader.arrays import Floats


def money_object(
    connection: sa.Connection,
    run_id: int,
    frame: Frame,
    hindsight_eur: Floats | None,
    settings: Sequence[SettingsChange] = (),
) -> dict[str, Any]:
    site, hours = frame.site, frame.site.market.interval_hours
    settled = ~np.isnan(frame["total_eur"])
    kept = frame.by_day(1.0 * settled) > 0
    days = [day for day, is_kept in zip(frame.days, kept, strict=True) if is_kept]
    bands = {
        row.day: row for row in connection.execute(rows_of_run(schema.expected_days, run_id)).all()
    }
    is_whole = (frame.by_day(1.0 * ~settled) == 0)[kept]

    def daily(values: Floats) -> list[float | None]:
        return listed(frame.by_day(np.where(settled, values, np.nan))[kept], 4)

    def edge(name: str) -> list[float | None]:
        return [
            round(getattr(bands[day], name), 2) if whole and day in bands else None
            for day, whole in zip(days, is_whole, strict=True)
        ]

    return {
        "days": list(map(str, days)),
        "realized_eur": daily(frame["total_eur"]),
        "expected_eur": daily(frame.expected_eur),
        "provisional_intervals": frame.by_day(frame["provisional"])[kept].astype(int).tolist(),
        "low_eur": edge("low_eur"),
        "high_eur": edge("high_eur"),
        "idle_eur": daily(idle_as_it_was(frame, settings)),
        "hindsight_eur": None if hindsight_eur is None else daily(hindsight_eur),
        "items": {
            item: {
                "realized_eur": float(np.nansum(frame[item])),
                "expected_eur": float(np.nansum(frame[f"expected.{item}"][settled])),
            }
            for item in frame.cost_keys
        },
        "markets": market_totals(frame),
        "causes": {name: daily(part) for name, part in frame.causes()._asdict().items()},
        "intervals_without_bid": int(np.count_nonzero(settled & np.isnan(frame.expected_eur))),
        "battery_cycles": {
            b.name: b.cycles(float(np.nansum(frame[f"{b.name}.power_kw"].clip(0)) * hours))
            for b in site.batteries
        },
        "engine_hours": {
            name: float(np.nansum(frame[f"{name}.running_share"]) * hours)
            for name in site.switched_names
        },
        **(heat_totals(frame) if site.heat else {}),
        "engine_starts": {
            name: int(np.nansum(frame[f"{name}.starts"])) for name in site.switched_names
        },
    }

"""A run's costs, day by day, beside what was expected and what doing nothing would have cost."""

from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.dashboard.bills import monthly_bills
from adapters.dashboard.markets import market_totals
from adapters.dashboard.values import listed
from adapters.ledger.reader import RunReader
from adapters.ledger.remarks import cautions_of, notes_of, warnings_of
from trader.accounting.frame import Frame
from trader.accounting.heat import heat_totals
from trader.arrays import Bools, Floats
from trader.economics.estimate import estimate, holding_back_eur, left_out
from trader.inputs.market_time import Period
from trader.site.assumptions import part_periods


def money_object(
    connection: sa.Connection,
    run_id: int,
    frame: Frame,
    hindsight_eur: Floats | None,
    chosen_days: Period | None = None,
) -> dict[str, Any]:
    reader = RunReader(connection, run_id, days=chosen_days)
    site, hours, settled = frame.site, frame.site.market.interval_hours, frame.is_settled
    kept = frame.by_day(settled) > 0
    days = [day for day, is_kept in zip(frame.days, kept, strict=True) if is_kept]
    bands = reader.bands_eur()
    is_whole = (frame.by_day(~settled) == 0)[kept]

    def daily(values: Floats) -> list[float | None]:
        return listed(frame.by_day(np.where(settled, values, np.nan))[kept], 6)

    def edge(side: int) -> list[float | None]:
        return [
            round(bands[day][side], 6) if whole and day in bands else None
            for day, whole in zip(days, is_whole, strict=True)
        ]

    return {
        **_against_idle(reader, frame, kept),
        **_remarks(reader, frame),
        "days": list(map(str, days)),
        "realized_eur": daily(frame["total_eur"]),
        "expected_eur": daily(frame.expected_eur),
        "provisional_intervals": frame.by_day(frame["provisional"])[kept].astype(int).tolist(),
        "low_eur": edge(0),
        "high_eur": edge(1),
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
        "battery_cycles": {b.name: b.cycles(frame.discharged_kwh(b)) for b in site.batteries},
        "engine_hours": {
            name: float(np.nansum(frame[f"{name}.running_share"]) * hours)
            for name in site.switched_names
        },
        **(heat_totals(frame) if site.heat else {}),
        "engine_starts": {
            name: int(np.nansum(frame[f"{name}.starts"])) for name in site.switched_names
        },
    }


def _against_idle(reader: RunReader, frame: Frame, kept: Bools) -> dict[str, Any]:
    idle_eur = reader.daily_idle_eur(frame)
    if frame.site.pool:
        return {"idle_eur": idle_eur, "bills": [], "purchase": None, "holding_back_eur": None}
    wide, idle, span = reader.with_idle(frame)
    ends = frame.first_day, frame.last_day
    chosen_idle = idle.between(*ends)
    found = estimate(wide.between(*ends), chosen_idle) if kept.any() else None
    verdict = found and found.verdict
    answer = verdict.as_keys() | {"sentence": verdict.sentence} if verdict else {}
    return {
        "idle_eur": listed(np.array(idle_eur)[kept], 6),
        "bills": monthly_bills(wide, idle, span, reader.settings),
        "holding_back_eur": holding_back_eur(chosen_idle),
        "purchase": found and answer | {"grounds": found.grounds},
    }


def _remarks(reader: RunReader, frame: Frame) -> dict[str, Any]:
    summary = reader.summary(frame)
    imbalance = summary.imbalance.as_keys(summary.realized.total_eur)
    return {
        "imbalance": imbalance if frame.site.market.access else None,
        "heat_unserved_kwh": summary.heat_unserved_kwh,
        "warnings": warnings_of(summary),
        "cautions": cautions_of(summary),
        "part_periods": part_periods(frame.site, summary.first_day, summary.last_day),
        "notes": notes_of(summary),
        "left_out": left_out(frame.site, summary.days),
    }

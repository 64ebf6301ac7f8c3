"""A run's totals, in words for a person or as an object for JSON."""

from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from adapters.formats.hints import short_name
from adapters.ledger.reader import Summary
from adapters.ledger.remarks import cautions_of, notes_of, warnings_of
from plant_trader.output.formatting import euros
from trader.accounting.costs import CAUSE_LABELS, ITEM_LABELS
from trader.accounting.frame import Frame
from trader.accounting.heat import NOTICEABLE_KWH, heat_totals
from trader.accounting.imbalance import ImbalanceTotals
from trader.economics.estimate import left_out
from trader.inputs.timeline import Series
from trader.site.assumptions import warnings_for
from trader.site.currency import EURO

_MAX_NOTES, _MAX_LEFT_OUT = 10, 3


def _insight(frame: Frame) -> dict[str, Any]:
    causes = frame.causes()._asdict()
    by_day = zip(
        frame.days, *(frame.by_day(part).tolist() for part in causes.values()), strict=True
    )
    worth = frame.price_forecast_worth()
    return {
        "price_forecast_worth": worth and worth._asdict() | {"share": worth.share},
        "gap_causes": {name: float(np.nansum(part)) for name, part in causes.items()},
        "gap_causes_by_day": {
            str(day): dict(zip(causes, parts, strict=True)) for day, *parts in by_day
        },
        "forecast_skill": {
            name: s._asdict() | {"score": s.score} for name, s in frame.skills().items()
        },
    }


def _explanations(insight: dict[str, Any]) -> list[str]:
    parts = (
        f"{CAUSE_LABELS[name]} {round(eur, 2) + 0.0:+,.2f}"
        for name, eur in insight["gap_causes"].items()
        if round(eur, 2)
    )
    worth = insight["price_forecast_worth"]
    scores = [
        f"{short_name(name)} {s['score']:.0%}"
        for name, s in insight["forecast_skill"].items()
        if s["score"] is not None and not (worth and name == Series.PRICE)
    ]
    skill = [f"Pinball loss saved against a naive forecast: {', '.join(scores)}."] if scores else []
    if worth and worth["share"] is not None:
        skill.append(
            f"Scheduled by the price forecast alone, the batteries would earn "
            f"{worth['earned_eur']:,.2f}, or {worth['share']:.0%} of what the true prices bring."
        )
    causes = ", ".join(parts)
    return [f"Realized less expected, by cause: {causes}."] * bool(causes) + skill


def summary_object(summary: Summary, frame: Frame) -> dict[str, Any]:
    return {
        "site": summary.site.name,
        "currency": summary.site.currency,
        "run": summary.run_id,
        "mode": summary.mode,
        "strategy": summary.strategy,
        "synthetic": summary.synthetic,
        "from": str(summary.first_day),
        "to": str(summary.last_day),
        "days": summary.days,
        "realized_cost_eur": summary.realized.total_eur,
        "expected_cost_eur": summary.expected.total_eur,
        "coverage_80": summary.coverage_80,
        "idle_cost_eur": summary.idle_cost_eur,
        "hindsight_cost_eur": summary.hindsight_cost_eur,
        "capture": summary.capture,
        **summary.imbalance.as_keys(summary.realized.total_eur),
        "realized": summary.realized.lines(summary.site.further_markets),
        "expected": summary.expected.lines(summary.site.further_markets),
        "stored_energy_change_kwh": summary.stored_energy_change_kwh,
        "stored_energy_value_eur": summary.stored_energy_value_eur,
        **({"owed_kwh": round(summary.owed_kwh, 3)} if summary.site.waiting_flows else {}),
        "grid_overload_kwh": summary.grid_overload_kwh,
        "provisional_intervals": summary.provisional_intervals,
        "intervals_without_bid": summary.intervals_without_bid,
        "alarms": summary.alarms,
        "fallbacks": summary.fallbacks,
        "warnings": warnings_for(summary.site),
        "notes": list(summary.notes),
        "cautions": cautions_of(summary),
        "left_out": left_out(summary.site, summary.days),
        **(heat_totals(frame) if summary.site.heat else {}),
        **_insight(frame),
    }


def _cost_table(summary: Summary) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(f"Cost in {summary.site.currency} (negative: earned)")
    table.add_column("Realized", justify="right")
    table.add_column("Expected", justify="right")
    for item, label in ITEM_LABELS.items():
        amounts_eur = [costs.line(item) for costs in (summary.realized, summary.expected)]
        if any(amounts_eur):
            table.add_row(label, *map(euros, amounts_eur))
    totals = (euros(costs.total_eur) for costs in (summary.realized, summary.expected))
    label = "Total, provisional" if summary.provisional_intervals else "Total"
    table.add_row(label, *totals, style="bold", end_section=True)
    if summary.idle_cost_eur is not None:
        table.add_row("Idle: nothing dispatched", euros(summary.idle_cost_eur))
    if summary.hindsight_cost_eur is not None:
        table.add_row("Hindsight: everything foreseen", euros(summary.hindsight_cost_eur))
    return table


def print_summary(console: Console, summary: Summary, insight: dict[str, Any]) -> None:
    label = ", on SYNTHETIC data" if summary.synthetic else ""
    console.print(
        f"{summary.site.name}: {summary.mode} of {summary.strategy}, "
        f"{summary.first_day} to {summary.last_day}{label}",
        style="bold",
    )
    console.print(_cost_table(summary))
    for line in _remarks(summary) + _heat_lines(insight) + _explanations(insight) + _notes(summary):
        console.print(line, soft_wrap=True)


def _remarks(summary: Summary) -> list[str]:
    currency = summary.site.currency
    lines = [f"Warning: {warning}" for warning in warnings_of(summary)]
    if summary.idle_cost_eur is not None:
        saved_eur = round(summary.idle_cost_eur, 2) - round(summary.realized.total_eur, 2)
        share = (
            "" if summary.capture is None else f", {summary.capture:.0%} of what hindsight saves"
        )
        verb = "Saved" if saved_eur > -0.005 else "Lost"
        lines.append(f"{verb} {euros(abs(saved_eur))} {currency} against idle{share}.")
    if summary.coverage_80 is not None:
        lines.append(
            f"The stated 10-90% band held {summary.coverage_80:.0%} of {summary.days} days."
        )
    if summary.site.market.access:
        lines += describe_imbalance(summary.imbalance, summary.realized.total_eur, currency)
    lines += cautions_of(summary)
    return lines + [
        f"Left out: {line}" for line in left_out(summary.site, summary.days)[:_MAX_LEFT_OUT]
    ]


def _heat_lines(totals: dict[str, Any]) -> list[str]:
    if "heat_kwh" not in totals:
        return []
    sources = ", ".join(f"{name} {kwh:,.0f}" for name, kwh in totals["heat_supplied_kwh"].items())
    dumped_kwh = totals["heat_dumped_kwh"]
    dumped = f" {dumped_kwh:,.0f} kWh were dumped." if dumped_kwh >= 0.5 else ""
    return [
        f"Heat: {totals['heat_kwh']:,.0f} kWh delivered, from {sources}.{dumped}",
        *["No heat went unserved."] * (totals["heat_unserved_kwh"] < NOTICEABLE_KWH),
    ]


def describe_imbalance(
    imbalance: ImbalanceTotals, realized_eur: float, currency: str = EURO
) -> list[str]:
    total_mwh, planned_mwh = imbalance.total_mwh, imbalance.planned_mwh
    if total_mwh < 0.0005:
        return ["Imbalance: 0.000 MWh, so no imbalance price would change the total."]
    share = (
        f" ({total_mwh / imbalance.moved_mwh:.1%} of the energy moved)"
        if imbalance.moved_mwh
        else ""
    )
    parts = f"{planned_mwh:,.3f} planned and {max(total_mwh - planned_mwh, 0):,.3f} not"
    dearer = " and ".join(
        f"{euros(realized_eur + eur)} {currency} at {least}"
        for least, eur in imbalance.extra_eur.items()
    )
    distance = f"{currency}/MWh or more from the day-ahead price"
    return [
        f"Imbalance: {total_mwh:,.3f} MWh{share}, of which {parts}.",
        f"If it cost more, the total would be {dearer} {distance}.",
    ]


def _notes(summary: Summary) -> list[str]:
    lines = [f"Note: {note}" for note in notes_of(summary)[:_MAX_NOTES]]
    if len(summary.notes) > _MAX_NOTES:
        lines.append(
            f"The ledger's events table holds {len(summary.notes) - _MAX_NOTES} more notes."
        )
    return lines

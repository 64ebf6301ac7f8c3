"""The rule by which a pool shares its gain among its members' bills."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trader.accounting.bill import Amount, Bill, Line, in_cents
from trader.accounting.costs import OWN_KEYS
from trader.accounting.frame import Frame
from trader.arrays import Floats

CORRECTIONS, GAIN, FEE = "Corrections for the pool", "Share of the pool's gain", "Pool's fee"


class Deviations(NamedTuple):
    """What the sharing needs to know of a member, by interval of the month."""

    imbalance_kw: Floats
    correction_kw: Floats
    owed_eur: float  # what the corrections have cost it
    own_eur: float  # what it pays to others than the pool


def deviations(
    frame: Frame, month: slice, correction_kw: Floats, asked_eur_mwh: Floats
) -> Deviations:
    """Corrections must leave the member no worse off than if it had kept its own position."""
    imbalance_kw, price = (
        np.nan_to_num(frame[n][month]) for n in ("imbalance_kw", "da_price_eur_mwh")
    )
    short, long = frame.site.market.imbalance.spread_prices(price)
    if frame.site.market.imbalance.rule == "recorded":
        short = long = np.nan_to_num(frame["imbalance_price_eur_mwh"][month])

    def cost(kw: Floats) -> Floats:
        return np.asarray(kw * np.where(kw > 0, short, long))

    lost = cost(imbalance_kw) - cost(imbalance_kw - correction_kw) - correction_kw * asked_eur_mwh
    owed_eur = max(float(lost.sum()), 0.0) * frame.site.market.interval_hours / 1000
    own_eur = math.fsum(float(np.nansum(frame[key][month])) for key in OWN_KEYS)
    return Deviations(imbalance_kw, correction_kw, owed_eur, own_eur)


def shared_out(
    bills: Sequence[Bill],
    members: Mapping[str, Deviations],
    whole_cents: int,
    fee_share: float,
    hours: float,
) -> list[Bill]:
    """The gain goes to the members by how much of each one's imbalance cancelled another's.

    No line of it is a charge, apart from a fee on the gain. A loss stays in the pool's account.
    """
    own = [members[bill.site] for bill in bills]
    offset_kwh = np.zeros(len(own))
    short_kw, long_kw = (sum((way * one.imbalance_kw).clip(0) for one in own) for way in (1, -1))
    for way, all_kw in ((1, short_kw), (-1, long_kw)):
        cancelled = np.minimum(short_kw, long_kw) / np.maximum(all_kw, 1e-9)
        offset_kwh += [(way * one.imbalance_kw).clip(0) @ cancelled * hours for one in own]
    owed_cents = [round(100 * one.owed_eur) for one in own]
    gain_cents = max(0, sum(bill.cents for bill in bills) - sum(owed_cents) - whole_cents)
    weights = offset_kwh if offset_kwh.any() else np.ones(len(bills))
    gains_cents = in_cents((gain_cents / 100 * weights / weights.sum()).tolist(), gain_cents)
    shared = []
    for bill, one, kwh, owed, gain in zip(
        bills, own, offset_kwh.tolist(), owed_cents, gains_cents, strict=True
    ):
        moved_kwh = round(float(np.abs(one.correction_kw).sum()) * hours, 3)
        lines = [_line(CORRECTIONS, moved_kwh, "kWh either way", -owed)] * bool(moved_kwh or owed)
        lines += [_line(GAIN, round(kwh, 3), "kWh cancelled", -gain)]
        lines += [_line(FEE, gain / 100, "of gain", round(fee_share * gain))] * bool(fee_share)
        in_order = sorted((*bill.lines, *lines), key=lambda line: not line.is_billed)
        shared.append(replace(bill, lines=tuple(in_order), alone_cents=bill.cents - owed))
    return shared


def _line(name: str, quantity: float, unit: str, cents: int) -> Line:
    return Line(name, unit, Amount(quantity, cents, cents / 100 / quantity if quantity else None))

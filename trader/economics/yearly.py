"""What some days of a run would cost in a whole year."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from trader.accounting.bill_items import billed_peaks
from trader.accounting.frame import Frame
from trader.accounting.metrics import bootstrap_interval
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.markets.venues import USUAL_RULES
from trader.site.finance import STREAMS

WEAR = "wear"
Yearly = dict[str, float]  # by stream, and with the wear
_STREAM_OF = {
    **{v.cost_key: "reserves" if v.is_reserve else "trading" for v in USUAL_RULES.values()},
    **dict.fromkeys(("imbalance_eur", "fees_eur", "activation_eur"), "trading"),
    "pool_share_eur": "reserves",
    "wear_eur": WEAR,
}
_WELL_COVERED = 0.9  # of the best covered billing period


def settled_days(frames: Sequence[Frame]) -> float:
    return sum(float(f.is_settled.sum()) * (f.site.calendar.step / DAY) for f in frames)


def yearly_costs_eur(frames: Sequence[Frame]) -> Yearly:
    """Energy goes by the days, with any change in store. A demand charge goes by its periods."""
    site, costs_eur = frames[0].site, dict.fromkeys((*STREAMS, WEAR), 0.0)
    for frame in frames:
        for key in (key for key in frame.cost_keys if key != "demand_eur"):
            costs_eur[_STREAM_OF.get(key, "tariff")] += float(np.nansum(frame[key]))
        stored_eur = frame.stored_change_kwh() * frame.mean_price_eur_mwh() / 1000
        costs_eur["trading" if site.market.access else "tariff"] -= stored_eur
    costs_eur = {name: eur * 365 / settled_days(frames) for name, eur in costs_eur.items()}
    peaks = [peak for frame in frames for peak in billed_peaks(frame, frame.is_settled)]
    for number, charge in enumerate(site.demand_charges):
        if own := [peak for peak in peaks if peak.number == number]:
            fewest = _WELL_COVERED * max(peak.intervals for peak in own)
            billed_kw = fmean(peak.billed_kw for peak in own if peak.intervals >= fewest)
            periods = len(set(charge.months)) if charge.period == "month" else 1
            costs_eur["demand"] += charge.eur_kw * billed_kw * periods
    return costs_eur


def yearly_savings_eur(frames: Sequence[Frame], without: Sequence[Frame]) -> Yearly:
    own = yearly_costs_eur(frames)
    return {name: eur - own[name] for name, eur in yearly_costs_eur(without).items()}


def weak_year_share(frame: Frame, without: Frame) -> float:
    """What one year in ten would save at most, as a share, if years were drawn from these weeks."""

    def saved_eur(key: str) -> Floats:
        return np.nan_to_num(without[key]) - np.nan_to_num(frame[key])

    savings_eur = saved_eur("total_eur") - saved_eur("wear_eur")
    for month in frame.months():  # a demand charge is booked on single days, but is all the month's
        demand_eur = saved_eur("demand_eur")[month]
        savings_eur[month] += demand_eur.mean() - demand_eur
    interval = bootstrap_interval(frame.by_day(savings_eur).tolist(), 0.8)
    total_eur = float(savings_eur.sum())
    return float(np.clip(interval[0] / total_eur, 0, 1)) if interval and total_eur > 0 else 1.0

"""What one run says of buying its batteries, and what it leaves out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trader.accounting.frame import Frame
from trader.accounting.premium import PREMIUM
from trader.economics.investment import purchase_of, size_of
from trader.economics.verdict import Verdict
from trader.economics.yearly import settled_days, yearly_savings_eur
from trader.site import Site
from trader.site.finance import Finance

FEWEST_DAYS, WHOLE_YEAR_DAYS = 7, 350


class Estimate(NamedTuple):
    verdict: Verdict | None
    grounds: str


def holding_back_eur(idle: Frame) -> float:
    """About what an idle plant loses by feeding in at prices below zero, which needs no battery."""
    site = idle.site
    flows = [flow for flow in site.green_flows if flow.controllable]
    offered_kw = sum(np.nan_to_num(idle.actual(flow.name)) for flow in flows)
    price = idle.market_price_eur_mwh + idle.rates()[1] + np.nan_to_num(idle[f"{PREMIUM}.price"])
    lost = np.minimum((-idle.grid_kw).clip(0), offered_kw) * (-price).clip(0)
    return float(np.nansum(lost)) * site.market.interval_hours / 1000


def estimate(frame: Frame, idle: Frame) -> Estimate | None:
    """None for a site that has no battery to buy."""
    site, days = frame.site, settled_days([frame])
    finance, further = site.finance or Finance(), "`trader business-case`"
    if not site.batteries or site.pool or site.member_of:
        return None
    purchase = purchase_of(site, finance)
    if len(site.machines) > len(site.batteries) or purchase != (*size_of(site.batteries), 0):
        why = "This run cannot tell what the purchase saves from what the site's other assets do."
        return Estimate(None, f"{why} {further} does.")
    if round(days) < (WHOLE_YEAR_DAYS if site.has_yearly_charge else FEWEST_DAYS):
        return Estimate(None, f"These days are too few to tell. Run {further} on a year of data.")
    savings_eur = yearly_savings_eur([frame], [idle])
    mwh = sum(map(frame.discharged_kwh, site.batteries)) / 1000 * 365 / days
    grounds = [f"This is a rough estimate, which takes these {days:.0f} days for every year."]
    if site.demand_charges:
        grounds.append("The demand charge counts once for each billing period, and not by the day.")
    if held_eur := holding_back_eur(idle):
        savings_eur["trading" if site.market.access else "tariff"] -= held_eur * 365 / days
        grounds.append("It leaves out what holding back PV or wind at negative prices brings.")
    if finance.guessed:
        grounds.append("The battery's price is a guess.")
    grounds.append(f"Wear stands in for ageing. {further} on a year of data gives a firmer answer.")
    verdict = Verdict.without_ageing(finance, purchase, savings_eur, site.currency, mwh)
    return Estimate(verdict, " ".join(grounds))


def left_out(site: Site, days: float, counts_investment: bool = False) -> list[str]:
    """What the saving does not count, roughly in the order of how much that could change it."""
    return [] if site.pool else list(_left_out(site, days, counts_investment))


def _left_out(site: Site, days: float, counts_investment: bool) -> Iterator[str]:
    tariff, grid, (_, battery_kw) = site.tariff, site.grid, size_of(site.batteries)
    carried_kw = max(grid.import_limit_kw, grid.export_limit_kw)
    if battery_kw > 1.05 * (carried_kw + grid.import_limit_kw * site.has_load):
        yield (
            f"The connection carries {carried_kw:,g} kW, so most hours cannot use the batteries' "
            f"{battery_kw:,g} kW. Raise the limits under [grid] if they are not the true ones."
        )
    if site.has_load and not tariff:
        yield (
            "No network fees or levies are counted. A battery pays them on what it takes from the "
            "grid, which can remove most of its saving. Add them under [tariff]."
        )
    if tariff and tariff.guessed:
        yield "The prices under [tariff] are guesses. Replace them with those on your bill."
    if site.batteries and not counts_investment:
        yield "The batteries' price and ageing are not in the saving. See `trader business-case`."
    elif site.finance and site.finance.guessed:
        yield "The costs under [finance] are guesses. Replace them with a supplier's offer."
    if site.machines and days < WHOLE_YEAR_DAYS:
        yield f"The run has {days:.0f} of a year's days, and other seasons may save more or less."
    is_shared = counts_investment and site.finance and site.finance.marketer_share
    if not is_shared and any(not site.venue(name).pool_share for name in site.reserve_names):
        yield "No pool's or marketer's share is taken out of the reserves' earnings."
    if any(name not in site.called_names for name in site.reserve_names):
        yield "The losses and wear of calls on the reserves are not counted."

"""Phrases and numbers as every command writes them."""

from datetime import datetime

from trader.site import Site

ITEM_LABELS = {
    "day_ahead_eur": "Day-ahead",
    "imbalance_eur": "Imbalance",
    "fuel_eur": "Fuel",
    "starts_eur": "Starts",
    "wear_eur": "Wear",
    "tariff_eur": "Tariff and fees",
    "demand_eur": "Demand charge",
    "customer_eur": "Customer",
    "shortfall_eur": "Vehicles left short",
}
CAUSE_LABELS = {
    "price_eur": "price",
    "pv_eur": "PV and wind",
    "load_eur": "load",
    "not_following_eur": "plant not following",
}


def euros(amount_eur: float) -> str:
    return f"{round(amount_eur, 2) + 0.0:,.2f}"


def describe_overload(site: Site, start: datetime, excess_kw: float) -> str:
    limit, local = "import" if excess_kw > 0 else "export", start.astimezone(site.calendar.zone)
    return f"{abs(excess_kw):.1f} kW over {limit}_limit_kw at {local:%Y-%m-%d %H:%M}"


def assumptions_for(site: Site, simulated: bool = True) -> list[str]:
    market, lines = site.market, []
    if not market.access:
        lines.append("The site has no market access, and pays its tariff on metered energy.")
    elif market.imbalance.rule == "spread":
        short, long = market.imbalance.short_factor - 1, 1 - market.imbalance.long_factor
        lines.append(
            f"A shortfall costs {short:.0%} more than the day-ahead price, "
            f"and a surplus earns {long:.0%} less."
        )
    else:
        lines.append(
            "Imbalance is settled at recorded prices, whose spikes make a total largely chance."
        )
    if market.access and not site.tariff:
        lines.append("No grid fees, levies or service fees are counted.")
    if simulated:
        lines += ["Every bid clears in full at the historical price."] * market.access
        lag = (
            "sees load and weather as they happen"
            if site.metering == "instant"
            else "sees only finished intervals"
        )
        lines.append(f"The plant follows its setpoints at once, and the agent {lag}.")
    for battery in site.batteries:
        lines.append(
            f"{battery.name}: {battery.capacity_kwh:g} kWh and {battery.discharge_kw:g} kW, "
            f"{battery.charge_efficiency * battery.discharge_efficiency:.0%} round trip, wear of "
            f"{battery.wear_eur_mwh:g} EUR per MWh discharged. Its capacity does not fade."
        )
    return lines

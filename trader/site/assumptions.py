"""What a site's figures take for granted, in words for whoever reads them."""

from datetime import date

from trader.inputs.market_time import DAY, Period
from trader.markets.venues import (
    AFRR_HOURS,
    CONTINUOUS,
    FCR_POWER_FACTOR,
    LEAST_FCR_HOURS,
    RESTORING_POWER_FACTOR,
    afrr_hours,
)
from trader.site import Site


def assumptions_for(
    site: Site, simulated_plant: bool = True, simulated_market: bool = True, fades: bool = False
) -> list[str]:
    market, lines = site.market, []
    if not market.access:
        lines.append("The site has no market access, and pays its tariff on metered energy.")
    elif market.imbalance.rule == "spread":
        spread = market.imbalance.min_spread_eur_mwh
        least = f", by at least {spread:g} {site.currency}/MWh" if spread else ""
        short, long = market.imbalance.short_factor - 1, 1 - market.imbalance.long_factor
        lines.append(
            f"A shortfall costs {short:.0%} more than the day-ahead price, "
            f"and a surplus earns {long:.0%} less{least}."
        )
    else:
        lines.append(
            "Imbalance is settled at recorded prices, whose spikes make a total largely chance."
        )
    if site.pool:
        lines.append("The members' own tariffs are counted, and their errors are netted.")
    if site.member_of:
        lines.append(
            f"Its errors are priced as if it were alone. Its statement from {site.member_of} adds "
            "the pay for corrections, and its share of the gain."
        )
    if market.access and not (site.tariff or site.pool):
        fees = " or levies" if market.fee_eur_mwh else ", levies or service fees"
        lines.append(f"No grid fees{fees} are counted.")
    if market.access and simulated_market:
        lines.append("Every bid clears in full at the published price. No real trade was made.")
    if venue := site.venues.get(CONTINUOUS):
        lines.append(
            f"Continuous trades are filled at an index plus {venue.spread_eur_mwh:g} EUR/MWh. "
            "That is no order book, and the index itself cannot be traded."
        )
    lines += _about_reserves(site, simulated_plant) + _about_the_plant(site, simulated_plant)
    return lines + ["No battery's capacity fades."] * bool(site.batteries and not fades)


def part_periods(site: Site, first_day: date, last_day: date) -> list[str]:
    """A caution, if these days are not whole billing periods of a demand charge."""
    parts = dict.fromkeys(
        f"{day:%B %Y}" if charge.period == "month" else str(day.year)
        for charge in site.demand_charges
        for day in (first_day, last_day)
        if charge.first_day(day) < first_day or charge.end_day(day) > last_day + DAY
    )
    caution = (
        f"These days cover only a part of {' and of '.join(parts)}, but a new peak bears its whole "
        "period's demand charge. So do not scale the cost or the saving by the number of days."
    )
    return [caution] * bool(parts)


def about_the_tariff(site: Site, first_day: date, last_day: date) -> list[str]:
    """The settings that are allowed, but seldom meant."""
    if not (tariff := site.tariff):
        return []
    rates = (tariff.import_eur_mwh, *(band.import_eur_mwh or 0.0 for band in tariff.bands))
    lines = [
        f"import_eur_mwh = {rate:g} is for one MWh. If it is for one kWh, write {1000 * rate:g}."
        for rate in rates
        if 0 < rate < site.money_scale
    ]
    if (premium := site.premium) and premium.awarded_eur_mwh is not None:
        days = list(Period(first_day, last_day).days())
        if not any(map(premium.amount_eur_mwh, days)):
            lines.append("The premium is zero, as awarded_eur_mwh is not above the market value.")
        periods = tuple(period for period, _ in premium.market_value_eur_mwh or ())
        if lacking := [day for day in days if not f"{day:%Y-%m}".startswith(periods)]:
            lines.append(
                f"No market value is given for {lacking[0]:%Y-%m}, so another period's is used."
            )
    return lines


def warnings_for(site: Site) -> list[str]:
    """The settings that put a site's figures outside the market's rules."""
    least = [
        ("fcr", "FCR", "power_factor", FCR_POWER_FACTOR),
        ("fcr", "FCR", "energy_hours", LEAST_FCR_HOURS),
        ("afrr_up", "aFRR", "energy_hours", afrr_hours(site.market)),
    ]
    restore = (
        ", or restore the charge with continuous intraday and a power_factor of "
        f"{RESTORING_POWER_FACTOR:g}"
    )
    return [
        f"{label} is sold with {setting} = {value:g}, where the German rules ask for {asked:g}, so "
        f"these earnings cannot be had within the rules; remove {setting}"
        f"{restore if asked == AFRR_HOURS else ''}."
        for name, label, setting, asked in least
        if name in site.venues and (value := getattr(site.venues[name], setting)) < asked
    ]


def _about_reserves(site: Site, simulated_plant: bool) -> list[str]:
    venues, lines = [site.venue(name) for name in site.reserve_names], []
    if unshared := [venue.label for venue in venues if not venue.pool_share]:
        lines.append(f"No pool's share is taken out of {', '.join(unshared)}.")
    if uncalled := [v.label for v in venues if simulated_plant and not v.simulate_calls]:
        lines.append(f"No calls on {', '.join(uncalled)} are simulated, nor their losses and wear.")
    if any(v.pays_energy and (v.simulate_calls or not simulated_plant) for v in venues):
        lines.append("The energy of aFRR calls counts at the day-ahead price, and FCR's is unpaid.")
    return lines


def _about_the_plant(site: Site, simulated_plant: bool) -> list[str]:
    lines = []
    if site.heat:
        lines.append(
            "Heat earns nothing, and counts by the fuel that it takes. Temperatures of flow and "
            "return are not modelled."
        )
    if simulated_plant:
        lag = (
            "sees load and weather as they happen"
            if site.metering == "instant"
            else "sees only finished intervals"
        )
        lines.append(f"The plant follows its setpoints at once, and the agent {lag}.")
    return lines + [
        f"{battery.name}: {battery.capacity_kwh:g} kWh and {battery.discharge_kw:g} kW, "
        f"{battery.charge_efficiency * battery.discharge_efficiency:.0%} round trip, wear of "
        f"{battery.wear_eur_mwh:g} {site.currency} per MWh discharged."
        for battery in site.batteries
    ]

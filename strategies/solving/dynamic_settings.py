"""The settings that dynamic programming can serve. Any other sends a site to the general model."""

from collections.abc import Callable
from typing import Any

from trader.markets.rules import Imbalance, Market
from trader.settings import Settings, derived
from trader.site import Site
from trader.site.battery import Battery
from trader.site.engine import Engine
from trader.site.flows import Load, Pv, Wind
from trader.site.grid import Grid
from trader.site.method_settings import Recourse
from trader.site.tariff import Band, DemandCharge, Tariff

# What the program honours, or what has no bearing on a plan. A setting that is not named here must
# be at its default. Outages are judged by the outlook.
# The tables that are keys here are looked into, and the others taken whole.
_SERVED: dict[type[Settings], str] = {
    Site: "name timezone metering history_days holidays market grid load pv wind batteries "
    "engines gas tariff bidding recourse markov policy tracking limits control local_timezone "
    "currency currency_per_eur outages member_of finance forecasts",
    Market: "access zone interval_minutes product_minutes gate_time results_time "
    "price_floor_eur_mwh price_cap_eur_mwh imbalance intraday fee_eur_mwh",
    Imbalance: "rule short_factor long_factor min_spread_eur_mwh keep_position",
    Grid: "import_limit_kw export_limit_kw charging_from_grid discharging_to_grid "
    "storing_before_load",
    Load: "present",
    Pv: "peak_kw curtailable safe_kw latitude longitude planes losses inverter_kw",
    Wind: "peak_kw curtailable safe_kw rotor",
    Battery: "name capacity_kwh charge_kw discharge_kw charge_efficiency discharge_efficiency "
    "min_soc max_soc initial_soc wear_eur_mwh self_discharge_per_day safe_kw standby_kw sleeps "
    "fade_per_year capacity_by_year capacity_by_cycles temperature_c min_kw",
    Engine: "name max_kw min_kw idle_fuel_kw fuel_per_kwh start_cost_eur min_up_minutes "
    "min_down_minutes safe_kw",
    Tariff: "import_eur_mwh export_eur_mwh bands customer_eur_mwh import_price export_price "
    "demand_eur_kw_month demand_eur_kw_year demand_charges fees standing_charges vat premium "
    "guessed",
    DemandCharge: "start end days months on_holidays eur_kw period peak_kw peak_day name min_kw "
    "ratchet_share ratchet_months on_different_days counts_earlier_data",
    Band: "start end days months on_holidays import_eur_mwh export_eur_mwh name",
    Recourse: "method commitment_hours hedge charge_levels",
}

# Limits that the program does not know, but that do no harm while they are too wide to bind.
_IS_SLACK: dict[str, Callable[[Any, int], bool]] = {
    "window_minutes": lambda charge, minutes: charge.window_minutes <= minutes,
    **dict.fromkeys(
        ("ramp_up_kw_per_minute", "ramp_down_kw_per_minute"),
        lambda engine, minutes: not engine.is_ramp_limited(minutes),
    ),
    **dict.fromkeys(
        ("day_end_min_soc", "day_end_max_soc"), lambda battery, _: not battery.has_day_end_band
    ),
}


@derived
def serves_settings(site: Site) -> bool:
    # A pool's many holders of reserves need the speed, and stand in for each other.
    site = site.without_reserves() if site.member_of else site
    return _serves(site.site, site.market.interval_minutes)


def _serves(value: object, minutes: int) -> bool:
    if type(value) is tuple:
        return all(_serves(part, minutes) for part in value)
    served = next((_SERVED[base] for base in type(value).__mro__ if base in _SERVED), None)
    if served is None or not isinstance(value, Settings):  # it is plain, or is taken whole
        return True
    return all(
        _serves(inner, minutes)
        if name in served.split()
        else inner == type(value).model_fields[name].get_default(call_default_factory=True)
        or (name in _IS_SLACK and _IS_SLACK[name](value, minutes))
        for name, inner in value
    )

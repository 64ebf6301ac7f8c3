"""What forecasts are worth to the reference battery on the day-ahead market in 2025."""

import sys

import numpy as np
import pandas as pd

import plant_trader
from benchmarks.markets import YEAR_2025
from benchmarks.timing import SHARED

LATE = ["national_solar_mw", "national_wind_mw"]
NOISES_EUR_MWH = (0, 15, 30)


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("needs the reference data in ../shared")
    site = plant_trader.load_site(SHARED / "sites" / "battery-day-ahead.toml")
    prices, national = (
        pd.read_csv(SHARED / "data" / f"{stem}.csv", index_col="time", parse_dates=True)["2024-08":]
        for stem in ("de-spot-2024-2026", "de-national-forecasts-2023-2026")
    )
    prices, issued_at = prices[["da_price_eur_mwh"]], pd.to_datetime(national.issued_at)
    evening = national[LATE].assign(issued_at=issued_at + pd.Timedelta(hours=8))
    runs = {
        "national forecasts, all at 10:00": (site, [national]),
        "demand at 10:00, wind and sun at 18:00": (site, [national.drop(columns=LATE), evening]),
    }
    eves = pd.DatetimeIndex(prices.index).tz_convert(site.timezone).normalize() - pd.Timedelta(
        "15h"
    )
    noise = np.random.default_rng(0).normal(size=len(prices))
    as_given = plant_trader.change_site(site, {"forecasts.as_given": True})
    for size in NOISES_EUR_MWH:
        own = (prices.da_price_eur_mwh + size * noise).to_frame("da_price_forecast_eur_mwh")
        runs[f"true prices with noise of {size}, as given"] = as_given, [own.assign(issued_at=eves)]
    print("| forecast | earned | stated worth | pinball score |\n|---|---|---|---|")
    for name, (own_site, further) in {"prices alone": (site, []), **runs}.items():
        summary = plant_trader.backtest(own_site, [prices, *further], *YEAR_2025).summary
        cells = (
            f"{-summary['realized_cost_eur']:,.0f}",
            f"{summary['price_forecast_worth']['share']:.1%}",
            f"{summary['forecast_skill']['da_price_eur_mwh']['score']:.0%}",
        )
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()

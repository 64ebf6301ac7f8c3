"""Readies a solver process: loads the libraries and compiles the kernels, on a tiny problem."""

from datetime import UTC, datetime

import numpy as np

from strategies.catalogue import BUILT_IN
from strategies.forecasting.intraday import forecast_ahead
from strategies.model.outlook import Outlook
from strategies.solving.dynamic import solve_dynamic
from strategies.solving.exact import solve_exact
from strategies.solving.lone_battery import deliver_position
from trader.inputs.timeline import Series, Timeline
from trader.markets.reserves import Holdback
from trader.site import Site
from trader.site.battery import Battery
from trader.site.grid import Grid
from trader.site.state import PlantState


def warm_up(_: None) -> list[str]:
    site = Site(name="warm-up", timezone="UTC", grid=Grid(import_limit_kw=1, export_limit_kw=1))
    solve_dynamic(site, Outlook(*np.zeros((4, 1, 1))), np.zeros(1), PlantState({}, {}), {})
    battery = Battery(name="b", capacity_kwh=1, charge_kw=1, discharge_kw=1)
    alone = site.with_machines([battery])
    deliver_position(alone, np.zeros(1), PlantState.initial(alone), Holdback(0.0, 0.0, 0.0, 0.0))
    solve_exact(
        alone,
        Outlook(*np.zeros((4, 1, 1))),
        np.zeros(1),
        PlantState.initial(alone),
        {"b": np.zeros(1)},
        0,
    )
    knowledge = Timeline(site.calendar).known_at(datetime(2025, 1, 1, tzinfo=UTC), 7)
    forecast_ahead(knowledge, Series.LOAD, knowledge.index(knowledge.now), 1, 0.0)
    return list(BUILT_IN)

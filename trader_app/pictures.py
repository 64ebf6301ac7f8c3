"""A ledger's run as an HTML report, or as a dashboard of its own."""

import asyncio
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from aiohttp import web

from adapters.dashboard.api import Dashboard
from adapters.dashboard.pages import write_report
from adapters.dashboard.view import LedgerView
from adapters.ledger.frame import Frame
from adapters.web.access import Access, is_loopback
from adapters.web.server import serving
from strategies.hindsight import hindsight_costs_eur
from strategies.model.highs import SolveError
from strategies.outlook import Outlook
from trader.arrays import Floats
from trader.errors import InputError
from trader.physics import PlantState, stored_after_kwh
from trader.timeline import Series
from trader_app.console import messages
from trader_app.run import stop_on_signals


def hindsight_of(frame: Frame) -> Floats | None:
    """From the first whole product that was metered to the last, at the run's own charges."""
    site, per_product = frame.site, frame.site.market.intervals_per_product
    whole = np.flatnonzero(~np.isnan(frame["total_eur"]).reshape(-1, per_product).any(axis=1))
    if not len(whole):
        return None
    span = slice(whole[0] * per_product, (whole[-1] + 1) * per_product)
    paths = {series: frame.actual(name) for name, series in site.uncertain.items()}
    paths |= {series: frame[series] for series in (Series.PRICE, Series.GAS)}
    opening, closing = PlantState.initial(site), {}
    for battery in site.batteries:
        soc, power_kw = frame[f"{battery.name}.soc"][span], frame[f"{battery.name}.power_kw"][span]
        if np.isnan(soc[[0, -1]]).any():
            return None
        hours = site.market.interval_hours
        first_kwh = soc[0] * battery.capacity_kwh - stored_after_kwh(
            battery, 0.0, power_kw[0], hours
        )
        opening = replace(
            opening,
            soc={
                **opening.soc,
                battery.name: first_kwh / battery.retention(hours) / battery.capacity_kwh,
            },
        )
        closing[battery.name] = soc[-1]
    start = frame.start + int(span.start) * site.calendar.step
    actual = Outlook.of(
        site, start, {series: np.nan_to_num(path[None, span]) for series, path in paths.items()}
    )
    costs_eur = np.zeros(frame.length)
    try:
        costs_eur[span] = hindsight_costs_eur(site, actual, opening, closing)
    except SolveError:
        return None
    return costs_eur


def write_html(database: sa.Engine, run_id: int, path: Path) -> None:
    view = LedgerView(database, run_id, hindsight_of)
    run = view.run()
    days = {f"days/{day['day']}": day for day in view.days()}
    write_report(path, run["site"]["name"], {"run": run, "money": view.money(), **days})


def serve(database: sa.Engine, run_id: int, listen: str) -> None:
    token = os.environ.get("TRADER_TOKEN", "").strip() or None
    if not (token or is_loopback(listen)):
        raise InputError(
            f"--listen {listen} is not loopback, so it needs a token; set TRADER_TOKEN"
        )

    async def until_stopped() -> None:
        application = web.Application()
        Dashboard(LedgerView(database, run_id, hindsight_of), Access(token, listen)).add_to(
            application
        )
        async with serving(application, listen):
            messages.print(f"The dashboard is at http://{listen}/ until you press Ctrl-C.")
            await stop_on_signals().wait()

    asyncio.run(until_stopped())

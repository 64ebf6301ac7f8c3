"""Serves any ledger's run as a dashboard, with no agent attached."""

import asyncio
import os

import sqlalchemy as sa
from aiohttp import web

from adapters.dashboard.api import Dashboard
from adapters.dashboard.pool import PoolDashboard
from adapters.dashboard.view import LedgerView
from adapters.web.access import Access, is_loopback
from adapters.web.server import serving
from plant_trader.output.console import messages
from plant_trader.service.run import stop_on_signals
from strategies.hindsight.runs import hindsight_of
from trader.errors import InputError
from trader.inputs.market_time import Period


def serve(database: sa.Engine, run_id: int, listen: str, days: Period | None = None) -> None:
    token = os.environ.get("TRADER_TOKEN", "").strip() or None
    if not (token or is_loopback(listen)):
        raise InputError(
            f"--listen {listen} is not loopback, so it needs a token; set TRADER_TOKEN"
        )

    async def until_stopped() -> None:
        application = web.Application()
        view, access = LedgerView(database, run_id, hindsight_of, None, days), Access(token, listen)
        is_pool = view.run()["site"]["pool"]
        (PoolDashboard(database, access, view) if is_pool else Dashboard(view, access)).add_to(
            application
        )
        async with serving(application, listen):
            messages.print(f"The dashboard is at http://{listen}/ until you press Ctrl-C.")
            await stop_on_signals().wait()

    asyncio.run(until_stopped())

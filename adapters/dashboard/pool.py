"""The dashboard of a pool: the same views for the pool and for each member, and a list of those."""

import asyncio
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Protocol
from urllib.parse import quote

import aiohttp
import sqlalchemy as sa
from aiohttp import web
from yarl import URL

from adapters.dashboard.api import Dashboard, add_routes, serve
from adapters.dashboard.view import LedgerView
from adapters.ledger.members import member_runs
from adapters.web.access import Access, Owners, bearer
from trader.agent import Agent
from trader.pool.agent import PoolAgent
from trader.pool.posts import THE_POOLS_ALARMS

_FORWARDED = "X-Trader-Shard"
_PASSED_ON = ("Authorization", "Host", "Content-Type")
_TIMEOUT = aiohttp.ClientTimeout(total=120, connect=2)
_KEPT_DASHBOARDS = 50


class Running(NamedTuple):
    agent: Agent
    run_id: int
    feeds: Mapping[str, datetime | None]


class Directory(Protocol):
    """Where a running pool's agents are."""

    pool_id: int | None
    owners: Owners
    session: aiohttp.ClientSession

    @property
    def name(self) -> str: ...

    def running(self, site: str) -> Running | None: ...

    def address_of(self, site: str) -> str | None: ...


class PoolDashboard:
    """Given a view and no directory, it shows a ledger alone."""

    def __init__(
        self, database: sa.Engine, access: Access, source: Directory | LedgerView, mode: str = ""
    ) -> None:
        self._database, self._access, self._mode = database, access, mode
        self._view = source if isinstance(source, LedgerView) else None
        self._directory = None if isinstance(source, LedgerView) else source
        self._reader = ThreadPoolExecutor(1)
        self._dashboards: dict[int, Dashboard] = {}  # by run, as each keeps its costs for a while

    def add_to(self, application: web.Application) -> None:
        for prefix in ("", "/members/{member}"):
            add_routes(application, prefix, self._find, has_agents=self._directory is not None)
        application.router.add_get("/api/v1/pool", partial(serve, self._find, _members, False))
        application.router.add_get("/members/{member}", _with_slash)

    async def forward(self, request: web.Request) -> web.Response:
        """To the shard that runs the agent that the request is for."""
        directory = self._directory
        assert directory
        address = directory.address_of(request.match_info.get("member", directory.name))
        headers = {name: request.headers[name] for name in _PASSED_ON if name in request.headers}
        if address and _FORWARDED not in request.headers:
            url = URL(f"http://{address}{request.raw_path}", encoded=True)
            options: dict[str, Any] = {"headers": headers | {_FORWARDED: "1"}, "timeout": _TIMEOUT}
            try:
                async with directory.session.request(
                    request.method, url, data=await request.read(), allow_redirects=False, **options
                ) as reply:
                    kind = {"Content-Type": reply.headers.get("Content-Type", "text/plain")}
                    return web.Response(status=reply.status, body=await reply.read(), headers=kind)
            except (aiohttp.ClientError, TimeoutError):
                pass
        problem = "the shard that runs it does not answer; try again in a moment"
        return web.json_response({"stored": False, "error": problem}, status=503)

    async def _find(self, request: web.Request) -> Dashboard:
        member, directory = request.match_info.get("member"), self._directory
        access = self._access_for(request, member)
        access.allow_reading(request)  # before it is told whether there is such a member
        name = member or (directory.name if directory else "")
        running = directory.running(name) if directory else None
        if running and bool(member) != bool(running.agent.site.member_of):
            running = None
        run_id = running.run_id if running else await self._run_of(member)
        if run_id not in self._dashboards:
            self._dashboards = dict(list(self._dashboards.items())[-_KEPT_DASHBOARDS:])
            view = (
                replace(self._view, run_id=run_id)
                if self._view
                else LedgerView(self._database, run_id)
            )
            self._dashboards[run_id] = Dashboard(view, access, mode=self._mode, reader=self._reader)
        dashboard = self._dashboards[run_id]
        dashboard.agent, dashboard.feeds = (running.agent, running.feeds) if running else (None, {})
        is_elsewhere = not running and directory and directory.address_of(name)
        # Nothing is awaited between here and the check of access.
        dashboard.access, dashboard.forward = access, self.forward if is_elsewhere else None
        return dashboard

    def _access_for(self, request: web.Request, member: str | None) -> Access:
        """An owner's token opens its own sites and closes all else, even on loopback."""
        sites = self._directory.owners.sites_of(request) if self._directory else []
        if not sites or bearer(request) == self._access.token:
            return self._access
        if member in sites:
            return Access(bearer(request), self._access.listen)
        home = "../../" * bool(member) + f"members/{quote(sites[0])}/"
        raise web.HTTPForbidden(text="this token is for another site", headers={"Location": home})

    async def _run_of(self, member: str | None) -> int:
        source = self._view.run_id if self._view else self._directory and self._directory.pool_id
        if not source:
            raise web.HTTPServiceUnavailable(text="the pool is starting")
        if not member:
            return source

        def read() -> dict[str, int]:
            with self._database.connect().execution_options(brief=True) as connection:
                return member_runs(connection, source)

        runs = await asyncio.get_running_loop().run_in_executor(self._reader, read)
        if member not in runs:
            raise web.HTTPNotFound(text="the pool has no such member, or it has never run")
        return runs[member]


async def _with_slash(request: web.Request) -> web.Response:
    raise web.HTTPPermanentRedirect(f"./{quote(request.match_info['member'])}/")


async def _members(dashboard: Dashboard, _: web.Request) -> web.Response:
    if isinstance(dashboard.agent, PoolAgent):
        return web.json_response(members_now(dashboard.agent))
    work = asyncio.get_running_loop().run_in_executor(dashboard.reader, dashboard.view.members)
    return web.json_response(text=json.dumps(await work, allow_nan=False))


def members_now(agent: PoolAgent) -> dict[str, Any]:
    roll, now = agent.roll, agent.ports.clock.now()
    today, held = agent.site.calendar.day_of(now), agent.desk.holdings.held_now(now)
    troubles, members = roll.troubles(today), []
    for name in sorted({*roll.members_on(today), *troubles}):
        standing = roll.standings.get(name) if roll.is_present(name) else None
        alarms = standing.alarms if standing else {}
        ignored = THE_POOLS_ALARMS | ({"paused"} if agent.book.paused else set())
        problems = [troubles[name]] if name in troubles else []
        call_kw = agent.balancer.calls_kw.get(name, 0.0)
        # The part of a call that only brings it back to its own position corrects nobody else.
        beyond_kw = standing.grid_kw + call_kw - standing.position_kw if standing else 0.0
        called_kw = sorted((0.0, call_kw, beyond_kw))[1]
        member: dict[str, Any] = {
            "site": name,
            "problems": problems + [text for key, text in alarms.items() if key not in ignored],
            "called_kw": round(called_kw, 3),
            "reserves_kw": {market: kw[name] for market, (_, kw) in held.items() if name in kw},
        }
        if standing:
            grid_kw = standing.metered_kw
            member |= {
                "position_kw": round(standing.position_kw, 3),
                "grid_kw": round(standing.grid_kw + call_kw if grid_kw is None else grid_kw, 3),
                "soc": standing.soc and round(standing.soc, 3),
            }
        members.append(member)
    reserves = {
        market: {"sold_kw": sold_kw, "held_kw": sum(kw.values()), "members": len(kw)}
        for market, (sold_kw, kw) in held.items()
    }
    return {"attached": True, "members": members, "reserves": reserves}

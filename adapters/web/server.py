"""The service's HTTP endpoints."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.registry import Collector

from adapters.handover.messages import MAX_ANSWER_BYTES, parse_answer, take_answer
from adapters.settings import listening_on
from adapters.status import problems_of, switch_pause
from adapters.web.access import Access
from adapters.web.metrics import AgentMetrics
from trader.agent import Agent
from trader.errors import InputError


async def _not_running(_: web.Request) -> web.Response:
    return web.json_response({"stored": False, "error": "the agent is not running"}, status=503)


@dataclass
class Endpoints:
    """A shard has no agent while another runs the pool's, and then passes actions on to that."""

    agent: Agent | None
    mode: str
    backlog: Callable[[], int]
    access: Access
    metrics: Collector | None = None
    forward: Callable[[web.Request], Awaitable[web.Response]] = _not_running
    problems: Callable[[], list[str]] = list

    def application(self) -> web.Application:
        registry = CollectorRegistry()
        if self.agent:
            registry.register(AgentMetrics(self.agent, self.mode, self.backlog))
        if self.metrics:
            registry.register(self.metrics)
        ProcessCollector(registry=registry)
        application = web.Application(client_max_size=MAX_ANSWER_BYTES)
        application.add_routes(
            [
                web.get("/healthz", self._health),
                web.get("/readyz", self._readiness),
                web.get("/metrics", partial(self._metrics, registry)),
                web.post("/pause", partial(self._switch, True)),
                web.post("/resume", partial(self._switch, False)),
            ]
        )
        if self.mode == "live":
            application.router.add_post("/trades", self._trades)
        return application

    async def _health(self, _: web.Request) -> web.Response:
        """Fails only where a restart would help: when the loop has stopped settling."""
        agent = self.agent
        until = agent and agent.book.settled_until
        stuck = agent and until and agent.ports.clock.now() > until + 2 * agent.site.calendar.step
        return web.json_response({"healthy": not stuck}, status=503 if stuck else 200)

    async def _readiness(self, _: web.Request) -> web.Response:
        """It gives only the alarms' keys, since anyone may ask."""
        alarms = self.agent.ports.alarms.active if self.agent else {}
        keys = [*(problems_of(self.agent) if self.agent else ()), *self.problems()]
        keys, warnings = list(dict.fromkeys(keys)), [key for key in alarms if key not in keys]
        body = {"ready": not keys, "problems": keys, "warnings": warnings}
        return web.json_response(body, status=503 if keys else 200)

    async def _metrics(self, registry: CollectorRegistry, _: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def _switch(self, paused: bool, request: web.Request) -> web.Response:
        self.access.allow_action(request)
        if not self.agent:
            return await self.forward(request)
        return web.json_response(await switch_pause(self.agent, paused))

    async def _trades(self, request: web.Request) -> web.Response:
        self.access.allow_action(request)
        if not self.agent:
            return await self.forward(request)
        alarms = self.agent.ports.alarms
        try:
            stored = await take_answer(self.agent, parse_answer(await request.read()))
        except InputError as error:
            alarms.set("trades", f"an answer to a bid was refused: {error}")
            return web.json_response({"stored": False, "error": str(error)}, status=422)
        alarms.set("trades", None)
        return web.json_response({"stored": stored}, status=200 if stored else 503)


@asynccontextmanager
async def serving(application: web.Application, listen: str) -> AsyncIterator[None]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        with listening_on(listen) as (host, port):
            await web.TCPSite(runner, host, port).start()
        yield
    finally:
        await runner.cleanup()

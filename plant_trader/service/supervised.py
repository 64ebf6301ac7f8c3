"""One agent of a shard, which is started again when its settings change or it fails."""

import asyncio
import logging
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from adapters.ledger.site_lock import SiteTakenError
from adapters.processes.solvers import InlineSolver
from plant_trader.inputs.site_file import SiteFile
from plant_trader.output.console import speaking_for
from plant_trader.runs.lockstep import why_failed
from plant_trader.service.hosting import Hosting
from plant_trader.service.late_jobs import catch_up, follow_totals
from plant_trader.service.post_office import PostOffice
from plant_trader.service.roles import MemberRole, PoolRole, Role
from plant_trader.service.service import Service
from trader.errors import InputError
from trader.inputs.market_time import Period
from trader.pool.agent import PoolAgent
from trader.pool.coming import Coming
from trader.pool.member import MemberAgent
from trader.pool.posts import Failed
from trader.ports import Solver

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 60.0


class Wish(NamedTuple):
    settings: SiteFile
    period: Period | None  # of a member
    data: tuple[Path, ...]
    coming: Coming | None = None


class Supervised:
    def __init__(self, host: Hosting, office: PostOffice, wish: Wish) -> None:
        self._host, self._office, self._wish = host, office, wish
        self._interrupt = asyncio.Event()
        self._service: Service | None = None
        self.is_starting, self.is_leaving, self.is_stored = True, False, True
        self.refusal: InputError | None = (
            None  # why it could not start, if that is the input's fault
        )
        self._task = asyncio.create_task(self._keep_running())

    @property
    def has_ended(self) -> bool:
        return self._task.done()

    def follow(self, wish: Wish) -> None:
        is_new = wish != self._wish
        self._wish = wish  # also if it is equal, as the same objects compare at once
        if is_new:
            self._interrupt_it(is_handed_over=True)

    def stop(self, is_handed_over: bool) -> None:
        if not self.is_leaving:
            self.is_leaving = True
            self._interrupt_it(is_handed_over)

    async def ended(self) -> None:
        await asyncio.wait([self._task])

    async def cancel(self) -> None:
        self._task.cancel()
        await self.ended()

    def _interrupt_it(self, is_handed_over: bool) -> None:
        if self._service and isinstance(agent := self._service.agent, MemberAgent):
            agent.control.is_handed_over = is_handed_over
        self._interrupt.set()

    async def _keep_running(self) -> None:
        name, retry_s = self._wish.settings.name, _FIRST_RETRY_S
        speaking_for.set(name if self._wish.period else None)
        while not self.is_leaving:
            self._interrupt.clear()
            began_s = asyncio.get_running_loop().time()
            try:
                await self._run(self._wish)
            except SiteTakenError:
                return  # and so its lease is given up, if it still has one
            except Exception as error:  # noqa: BLE001 - no member may stop another
                self._fail(name, error)
            else:
                # A member whose last day is settled rests until it is stopped.
                await self._interrupt.wait()
                continue
            finally:
                self.is_starting, self._service = False, None
            has_lasted = asyncio.get_running_loop().time() - began_s > _LONGEST_RETRY_S
            retry_s = _FIRST_RETRY_S if has_lasted else min(2 * retry_s, _LONGEST_RETRY_S)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._interrupt.wait(), retry_s)

    def _fail(self, name: str, error: Exception) -> None:
        is_refusal = isinstance(error, InputError)
        log.error(
            "%s is not running: %s", name, why_failed(error), exc_info=not is_refusal and error
        )
        if self._wish.period:
            self._office.post(Failed(name, why_failed(error)))
        elif isinstance(error, InputError) and self.is_starting:
            self.refusal = error

    async def _run(self, wish: Wish) -> None:
        host, office, choices = self._host, self._office, self._host.choices
        role: Role = PoolRole(host, lambda *_: office)
        solvers: list[Solver] = [InlineSolver()] * 2  # adding up orders takes no process
        if wish.period:
            role, solvers = MemberRole(host, wish.period, office.post, wish.coming), []
            choices = replace(choices, history=None)
        async with host.service(wish.settings, role, choices, solvers) as service:
            with ExitStack() as stack:
                agent, self._service, self.is_starting = service.agent, service, False
                if isinstance(agent, MemberAgent):
                    service.jobs.append(stack.enter_context(office.inbox_of(agent)))
                    service.jobs.append(partial(catch_up, host, service, wish.settings, wish.data))
                elif isinstance(agent, PoolAgent):
                    agent.book.listeners.append(office.on_entry)
                    service.jobs.append(partial(follow_totals, host, agent, service.ledger.run_id))
                if not self._interrupt.is_set():
                    self.is_stored = await service.run(self._interrupt)

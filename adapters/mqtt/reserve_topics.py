"""Tells each battery's controller which reserves are sold, for it to answer the calls itself."""

import asyncio
from collections.abc import Iterator
from itertools import groupby

from adapters.mqtt.contract import ReserveBlock, ReservesMessage, Topics
from adapters.mqtt.link import Link, Outgoing
from trader.agent import Agent
from trader.inputs.market_time import DAY
from trader.markets.reserves import reserve_shares

_LOOK_AGAIN_S = 5.0


class ReserveTopics:
    """Retained, since the obligation outlasts the agent, its setpoints and its connection."""

    def __init__(self, agent: Agent, topics: Topics, link: Link, is_paper: bool) -> None:
        self._agent, self._topics, self._link, self._is_paper = agent, topics, link, is_paper
        self._taken: dict[str, bytes] = {}
        link.on_connect.append(self._taken.clear)  # a restarted broker may have lost them

    async def publish(self) -> None:
        agent = self._agent
        while True:
            # The others take over from one that is out, which keeps its part in case it still can.
            shares = reserve_shares(agent.site) | reserve_shares(agent.dispatcher.usable_site)
            untold, is_sold = [], False
            for name, share in shares.items():
                blocks = tuple(self._blocks(share))
                payload = ReservesMessage(paper=self._is_paper, blocks=blocks).encode()
                is_sold |= bool(blocks)
                if payload != self._taken.get(name):
                    message = Outgoing(self._topics.of(name, "reserves"), payload, 1, retain=True)
                    if await self._link.send(message):
                        self._taken[name] = payload
                    else:
                        untold.append(name)
            self._check(untold, is_sold)
            await asyncio.sleep(_LOOK_AGAIN_S)

    def _blocks(self, share: float) -> Iterator[ReserveBlock]:
        """Of today and tomorrow."""
        calendar = self._agent.site.calendar
        today = calendar.day_of(self._agent.ports.clock.now())
        for day in (today, today + DAY):
            sold, start = self._agent.answered_kw(day), calendar.start_of(day)
            for volumes_kw, run in groupby(
                zip(*(kw.tolist() for kw in sold.values()), strict=True)
            ):
                end = start + len(list(run)) * calendar.step
                own = {
                    f"{n}_kw": round(share * kw, 3) for n, kw in zip(sold, volumes_kw, strict=True)
                }
                if any(volumes_kw):
                    yield ReserveBlock(start=start, end=end, **own)
                start = end

    def _check(self, untold: list[str], is_sold: bool) -> None:
        alarms, telemetry = self._agent.ports.alarms, self._agent.dispatcher.telemetry
        is_due = is_sold and not self._is_paper
        problem = f"the broker did not take the reserves of {', '.join(untold)}"
        alarms.set("reserve:topic", problem if is_due and untold else None)
        for name in (battery.name for battery in self._agent.site.batteries):
            is_mute = (sample := telemetry.get(name)) and sample.activated_kw is None
            problem = f"{name} does not report activated_kw, so the agent would work against a call"
            alarms.set(f"activation:{name}", problem if is_due and is_mute else None)

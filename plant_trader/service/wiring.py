"""Chooses each of the service's ports for its mode."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial

import aiohttp

from adapters.clocks import ReplayClock
from adapters.handover.folder import FolderRoute
from adapters.handover.routes import MqttRoute, Route, WebhookRoute
from adapters.mqtt.broker_link import BrokerLink, client_id
from adapters.mqtt.contract import Topics, agent_level
from adapters.mqtt.controller import SimulatedController
from adapters.mqtt.link import Link, LocalLink
from adapters.mqtt.lockstep import LockstepPlant
from adapters.mqtt.plant import MqttPlant, ShadowPlant
from adapters.mqtt.real_conditions import RealConditions
from adapters.mqtt.settings import Mqtt
from adapters.settings import revealed
from adapters.simulation.machines import Machines
from adapters.simulation.plant import InMemoryPlant, LaggedMetering, give_calls
from adapters.simulation.synthetic import synthetic_conditions
from plant_trader.inputs.site_file import SiteFile
from plant_trader.service.modes import Choices, Replay
from trader.accounting.book import Book
from trader.agent import Agent
from trader.alarms import Alarms
from trader.errors import InputError
from trader.markets.timetable import first_order_time
from trader.ports import Clock, Plant
from trader.site import Site

Job = Callable[[], Awaitable[None]]

_SIMULATED_TELEMETRY_S = 1.0
_TRIAL_SILENCE = timedelta(seconds=10)
_ATTEMPTS_TO_FIND_A_SIMULATOR = 8


def replay_clock(replay: Replay, book: Book) -> ReplayClock:
    site, first_day = replay.history.site, replay.period.first_day
    clock = ReplayClock(book.settled_until or first_order_time(site, first_day))
    if replay.speed:
        clock.pace(replay.speed, since=site.calendar.start_of(first_day))
    return clock


def feed_link(settings: SiteFile, broker: str | None, role: str) -> BrokerLink:
    """A connection that only listens, so even paper trading may use the site's own broker."""
    if not (url := broker or settings.mqtt.url):
        raise InputError("a feed on MQTT needs a broker; set url under [mqtt], or give --broker")
    return BrokerLink(
        url, settings.mqtt, client_id(settings.name, settings.mqtt.prefix, f"{role}-feeds")
    )


@dataclass
class Wiring:
    """Collects the connections to open and the jobs to run, as it makes the parts."""

    settings: SiteFile
    site: Site
    choices: Choices
    clock: Clock
    alarms: Alarms
    book: Book
    links: list[BrokerLink] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    delivered: dict[str, datetime | None] = field(default_factory=dict)
    system_clock: Clock | None = None  # for a simulated plant, which keeps its own time

    def __post_init__(self) -> None:
        self.topics = Topics(self.site.name, self.settings.mqtt.prefix)
        self.link: Link = LocalLink()
        self._replayed: Plant | None = None
        if self.choices.broker_url(self.settings):
            status_topic = self.topics.of(agent_level(self.choices.mode), "status")
            self.link = self._connection(self.choices.mode, status_topic, self._on_broker_problem)
            self.link.on_refusal = partial(self.alarms.set, "permissions")

    def plant(self) -> Plant:
        if self.choices.replay:
            plant = self._replayed = self._replayed_plant(self.choices.replay)
            return LaggedMetering(plant, self.site) if self.site.metering == "lagged" else plant
        if self.choices.mode not in ("paper", "trial"):
            kind = ShadowPlant if self.choices.shadow else MqttPlant
            return kind(self.site, self.settings.mqtt, self.link, self.clock, self.alarms)
        now, state = (self.system_clock or self.clock).now, self.book.state
        if self.choices.trial:  # its setpoints stay off the broker, where the real plant listens
            link: Link = LocalLink()
            real = RealConditions(self.site, self.settings.mqtt, self.link, now, self.alarms)
            controller = SimulatedController(self.site, self.topics.prefix, link)
            run = partial(controller.run, now, real, look=real.look)
        else:
            link, conditions = self.link, synthetic_conditions(self.site)
            run = partial(self._simulated_controller().run, now, conditions)
        self.jobs.append(partial(run, state, _SIMULATED_TELEMETRY_S))
        # A trial's meters have been given their time already, before they fall silent here.
        max_age = _TRIAL_SILENCE if self.choices.trial else None
        return MqttPlant(self.site, self._contract_only(), link, self.clock, self.alarms, max_age)

    def give_calls(self, agent: Agent) -> None:
        if self._replayed and self.choices.replay:
            give_calls(self._replayed, self.choices.replay.history, agent)

    def route(self, session: aiohttp.ClientSession) -> Route:
        handover = self.settings.handover
        assert handover
        if handover.via == "webhook" and handover.url:
            return WebhookRoute(self.site, session, handover.url, revealed(handover.token))
        if handover.via == "file" and handover.folder:
            return FolderRoute(handover.folder)
        return MqttRoute(self.site, self.topics, self.link, bool(handover.schedule))

    def _replayed_plant(self, replay: Replay) -> Plant:
        site, conditions, state = self.site, replay.history.conditions, self.book.state
        if not self.links:
            start = site.calendar.start_of(replay.period.first_day)
            start = max(start, self.book.settled_until or start)
            return InMemoryPlant(Machines(site, conditions, state, start), self.clock)
        attempts: float = _ATTEMPTS_TO_FIND_A_SIMULATOR
        if self.choices.plant == "simulated":
            self._simulated_controller()
            attempts = float("inf")
        return LockstepPlant(
            site,
            self._contract_only(),
            self.link,
            self.clock,
            self.alarms,
            conditions,
            state,
            attempts,
        )

    def _simulated_controller(self) -> SimulatedController:
        link = self._connection("simulator") if self.links else self.link
        return SimulatedController(self.site, self.topics.prefix, link)

    def _contract_only(self) -> Mqtt:
        """Without the mappings, which lead to real machines that know no expiry."""
        return Mqtt(prefix=self.topics.prefix)

    def _on_broker_problem(self, problem: str | None) -> None:
        self.alarms.set("broker", problem)

    def _connection(
        self,
        role: str,
        status_topic: str | None = None,
        on_problem: Callable[[str | None], None] = lambda _: None,
    ) -> BrokerLink:
        url = self.choices.broker_url(self.settings)
        name = client_id(self.site.name, self.topics.prefix, role)
        self.links.append(BrokerLink(url or "", self.settings.mqtt, name, status_topic, on_problem))
        return self.links[-1]

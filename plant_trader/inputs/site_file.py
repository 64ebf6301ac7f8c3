"""The whole site file: the site itself, and how the service reaches the world."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from adapters.devices.settings import Device
from adapters.feeds.settings import FeedSettings
from adapters.files.settings import ExchangeRate, FileReading
from adapters.files.site_file import read_settings, validate
from adapters.formats.hints import Hints
from adapters.handover.settings import Handover
from adapters.mqtt.settings import AssetMapping, Mqtt
from adapters.settings import Secret
from adapters.web.settings import AlarmRouting, Http
from strategies.studies.sizing.study import Economics
from trader.site import Site
from trader.site.currency import Currency
from trader.site.names import LOAD


class SiteFile(Site):
    mqtt: Mqtt = Mqtt()
    http: Http = Http()
    alarms: AlarmRouting = AlarmRouting()
    handover: Handover | None = None
    sizing: Economics | None = None
    feeds: Annotated[tuple[FeedSettings, ...], Field(strict=False)] = ()
    devices: Annotated[tuple[Device, ...], Field(strict=False)] = ()
    files: Annotated[tuple[FileReading, ...], Field(strict=False)] = ()
    exchange_rates: dict[Currency, ExchangeRate] = Field(default_factory=dict)

    @property
    def hints(self) -> Hints:
        by_file = [(entry.name, entry.hints) for entry in self.files]
        return Hints(rates=self.exchange_rates, by_file=by_file)

    @property
    def site(self) -> Site:
        return Site(**{name: getattr(self, name) for name in Site.model_fields})

    @model_validator(mode="before")
    @classmethod
    def _refuse_pooling(cls, settings: object) -> object:
        given = settings if isinstance(settings, dict) else {}
        if cls is SiteFile and (given.get("pool") or given.get("member_of")):
            raise ValueError("[pool] and member_of belong to a pool; list its [[members]]")
        return settings

    @model_validator(mode="after")
    def _check_mappings(self) -> Self:
        if self.mqtt.derive == LOAD and not self.has_load:
            raise ValueError("mqtt.derive: the site has no load; remove the setting")
        for name, mapping in self.mqtt.assets.items():
            if problem := self._mapping_problem(name, mapping):
                raise ValueError(f"mqtt.assets.{name}: {problem}")
        return self

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        free = [battery.name for battery in self.batteries]
        for number, device in enumerate(self.devices):
            if device.battery in free:
                free.remove(device.battery)
            elif device.battery:
                remedy = f"use {' or '.join(free)}" if free else "remove the setting"
                raise ValueError(
                    f"devices[{number}].battery = {device.battery!r}: there is no such battery, or "
                    f"another device serves it; {remedy}"
                )
        return self

    def _mapping_problem(self, name: str, mapping: AssetMapping) -> str | None:
        is_battery = any(battery.name == name for battery in self.batteries)
        if name not in self.metered_names:
            return f"there is no such asset; use one of {', '.join(self.metered_names)}"
        if mapping.setpoint and name not in self.controlled_names:
            return "it takes no setpoint; remove that"
        if problem := self._heat_problem(name, mapping):
            return problem
        if mapping.power and is_battery and not mapping.soc:
            return "a battery also reports soc; map it"
        if mapping.power and name in self.switched_names and not mapping.on:
            return "an engine also reports on; map it"
        if mapping.setpoint and mapping.setpoint.of == "grid" and not is_battery:
            return 'only a battery can follow a setpoint of = "grid"; remove that'
        return None

    def _heat_problem(self, name: str, mapping: AssetMapping) -> str | None:
        if name not in self.heat_only_names:
            if mapping.heat and name not in self.heat_names:
                return "it makes no heat; remove that"
            is_partial = mapping.leading and not mapping.power
            return "soc and heat are mapped together with power; add it" if is_partial else None
        if mapping.power:
            return "it has heat and no power; map heat instead"
        needed = "soc" if any(store.name == name for store in self.heat_stores) else "heat"
        is_lacking = mapping.leading and not getattr(mapping, needed)
        return f"it reports {needed}; map it" if is_lacking else None


def load_site_file(path: Path, *, despite_members: bool = False) -> SiteFile:
    """Or a pool file. `despite_members` lets a pool load though some members' files are faulty."""
    from plant_trader.inputs.pool_file import is_pool, pool_from

    content = read_settings(path)
    if not is_pool(content):
        return validate(content, SiteFile, str(path), path.absolute().parent)
    pool = pool_from(content, path)
    return pool if despite_members else pool.sound()


def with_login(site: SiteFile, username: str | None, password_file: Path | None) -> SiteFile:
    """A controller logs in to the broker under another name than the agent."""
    if not username:
        return site
    login = {"username": username, "password": password_file and Secret(file=password_file)}
    return site.model_copy(update={"mqtt": site.mqtt.model_copy(update=login)})


def with_site_hints(site: Site | None, hints: Hints) -> Hints:
    """What the site file says of reading files, where `hints` do not say otherwise."""
    if not isinstance(site, SiteFile):
        return hints
    own = site.hints
    return replace(
        hints, rates={**own.rates, **hints.rates}, by_file=(*own.by_file, *hints.by_file)
    )

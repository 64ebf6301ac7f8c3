"""What a service is asked to do, and whether that is allowed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from adapters.formats.document import Document
from plant_trader.inputs.site_file import SiteFile
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.markets.timetable import auction_faults

Mode = Literal["replay", "paper", "trial", "shadow", "control", "live"]

DESCRIPTIONS: dict[Mode, str] = {
    "replay": "replaying history on a simulated market",
    "paper": "paper trading with a simulated plant on synthetic load and PV",
    "trial": "paper trading with simulated machines on the real site's load and PV",
    "shadow": "reading the real plant, commanding nothing, and paper trading",
    "control": "COMMANDING THE REAL PLANT, and paper trading",
    "live": "COMMANDING THE REAL PLANT, and sending REAL BIDS",
}


@dataclass(frozen=True)
class Replay:
    history: History
    period: Period
    speed: float | None = None
    synthetic: bool = False
    members: str = ""  # a digest of a pool's members and their data

    @property
    def digest(self) -> str:
        days = f"{self.period.first_day} {self.period.last_day}"
        return f"{days} {self.history.digest[:16]}{self.members}"


@dataclass(frozen=True)
class Choices:
    plant: Literal["simulated", "mqtt"] = "simulated"
    shadow: bool = False
    real_bids: bool = False
    broker: str | None = None
    listen: str | None = None
    replay: Replay | None = None
    history: Document | None = None  # for a live run to start with
    spool: Path | None = None
    scheduler: str | None = None  # of a Dask cluster, for a pool's bids
    trial: bool = False

    @property
    def mode(self) -> Mode:
        if self.replay:
            return "replay"
        if self.shadow or self.trial:
            return "trial" if self.trial else "shadow"
        if self.plant == "simulated":
            return "paper"
        return "live" if self.real_bids else "control"

    @property
    def reads_the_plant(self) -> bool:
        return self.plant == "mqtt" or self.shadow or self.trial

    def broker_url(self, settings: SiteFile) -> str | None:
        """A simulated plant stays off the site's own broker, where a real one may be listening."""
        return self.broker or (settings.mqtt.url if self.reads_the_plant else None)

    def check(self, settings: SiteFile) -> None:
        self._check_options()
        self._check_site(settings)

    def _check_options(self) -> None:
        if self.trial and (self.replay or self.shadow or self.real_bids or self.plant == "mqtt"):
            raise InputError(
                "--trial simulates the machines on live meters; leave out --replay, --shadow, "
                "--plant and --bids"
            )
        if self.shadow and self.replay:
            raise InputError("--shadow reads a plant in real time; leave out --replay")
        if self.real_bids and self.mode != "live":
            raise InputError("--bids real needs --plant mqtt, and neither --shadow nor --replay")

    def _check_site(self, settings: SiteFile) -> None:
        if self.trial and settings.pool:
            raise InputError("--trial is for one site; give a member's own site file")
        if self.reads_the_plant and not self.broker_url(settings):
            raise InputError(
                "a plant on MQTT needs a broker; give --broker, or set url under [mqtt]"
            )
        if self.real_bids and not settings.market.access:
            raise InputError("--bids real needs market access, which the site file turns off")
        if self.real_bids and (faults := auction_faults(settings)):
            raise InputError(f"--bids real: {'; also, '.join(faults)}")
        if self.real_bids and not (settings.handover or settings.member_of):
            raise InputError(
                "--bids real needs a way to hand them over; add [handover] to the site file"
            )
        if (
            self.real_bids
            and settings.handover
            and settings.handover.via == "webhook"
            and not settings.http.token
        ):
            raise InputError(
                "trades come back to /trades, which needs a token; set token under [http]"
            )
        if self.mode in ("control", "live") and (problem := missing_watchdog(settings)):
            raise InputError(problem)


def missing_watchdog(settings: SiteFile) -> str | None:
    for name, mapping in settings.mqtt.assets.items():
        if mapping.setpoint and not mapping.has_watchdog:
            return (
                f"mqtt.assets.{name}: a mapped setpoint carries no expiry. Make sure that the "
                "controller reverts by itself when setpoints stop, then set has_watchdog = true"
            )
    return None

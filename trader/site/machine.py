"""What every kind of machine says about itself, so that other code need not know the kinds."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, Self

from trader.arrays import Amount
from trader.settings import Name, Settings
from trader.site.readings import Target


@dataclass(frozen=True, slots=True)
class Use(Generic[Amount]):
    """What a machine did, in one interval or in arrays of them."""

    power_kw: Amount
    running_share: Amount
    starts: Amount


class Machine(Settings):
    """An asset whose power the agent chooses."""

    is_switched: ClassVar[bool] = False  # it is on or off, and takes time to start
    burns_gas: ClassVar[bool] = False

    name: Name

    @property
    @abstractmethod
    def intake_limit_kw(self) -> float: ...

    @property
    @abstractmethod
    def supply_limit_kw(self) -> float: ...

    @abstractmethod
    def derated(self, intake_kw: float, supply_kw: float) -> Self | None:
        """The machine under lower limits, or None if it cannot work within them."""

    @abstractmethod
    def safe_target(self, reason: str) -> Target: ...

    @abstractmethod
    def costs_eur(self, use: Use[Amount], gas_eur_mwh: Amount, hours: float) -> dict[str, Amount]:
        """By the names of the items in `Costs`."""

    def heat_kw(self, running: Amount, power_kw: Amount) -> Amount:
        """From the means of being on and of the power."""
        return 0.0 * power_kw

    def without_standby_kw(self, metered_kw: Amount) -> Amount:
        """The part of a metered power that answers its setpoint."""
        return metered_kw

    def target(self, power_kw: float, reason: str) -> Target:
        """A machine that is switched runs if the power is above zero."""
        return Target(power_kw, power_kw > 0 if self.is_switched else None, reason)

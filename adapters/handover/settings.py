"""The `[handover]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adapters.settings import LocalPath, Secret, WebAddress
from trader.settings import Settings

Eic = Annotated[str, Field(pattern=r"^[0-9A-Z-]{16}$")]


class ScheduleSettings(Settings):
    """The last four are EIC codes, which an ENTSO-E document needs."""

    format: Literal["csv", "entsoe"] = "csv"
    ess_version: Literal["4.1", "2.3"] = "4.1"
    sender: Eic | None = None  # the site's balance group
    party: Eic | None = None  # the balance group that it trades with
    receiver: Eic | None = None
    area: Eic | None = None

    @model_validator(mode="after")
    def _check_codes(self) -> Self:
        missing = [
            name for name in ("sender", "party", "receiver", "area") if not getattr(self, name)
        ]
        if self.format == "entsoe" and missing:
            raise ValueError(f"an ENTSO-E schedule needs the EIC code of {', '.join(missing)}")
        return self


class Handover(Settings):
    via: Literal["mqtt", "webhook", "file"]
    url: WebAddress | None = None
    token: Secret | None = None
    folder: LocalPath | None = None
    schedule: ScheduleSettings | None = None

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        needed = {"webhook": "url", "file": "folder"}.get(self.via)
        if needed and getattr(self, needed) is None:
            raise ValueError(f'via = "{self.via}" needs {needed}; add it')
        return self

"""The `[handover]` table."""

from typing import Literal, Self

from pydantic import model_validator

from adapters.settings import LocalPath, Secret, WebAddress
from trader.settings import Settings


class Handover(Settings):
    via: Literal["mqtt", "webhook", "file"]
    url: WebAddress | None = None
    token: Secret | None = None
    folder: LocalPath | None = None

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        needed = {"webhook": "url", "file": "folder"}.get(self.via)
        if needed and getattr(self, needed) is None:
            raise ValueError(f'via = "{self.via}" needs {needed}; add it')
        return self

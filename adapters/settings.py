"""Kinds of setting that refer to the world outside the site file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from adapters.files.text import read_text
from trader.errors import InputError
from trader.settings import Settings


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."), path.expanduser())


def state_folder() -> Path:
    """The user's own, for what must outlast a restart."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(state, "plant-trader")


@contextmanager
def listening_on(listen: str) -> Iterator[tuple[str, int]]:
    """Gives the host and port, and explains a failure to bind them."""
    try:
        address = urlsplit(f"//{listen}")
        if not address.hostname or address.port is None:
            raise ValueError("it needs a host and a port")
        yield address.hostname, address.port
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot listen on {listen} ({error}); give a free HOST:PORT with --listen"
        ) from None


def _check_web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must be an address that starts with https:// or http://")
    return url


LocalPath = Annotated[Path, Field(strict=False), AfterValidator(_beside_site_file)]
WebAddress = Annotated[str, AfterValidator(_check_web_address)]


class Secret(Settings):
    """Where a secret is kept. It never stands in the site file itself."""

    env: str | None = None
    file: LocalPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_literal(cls, value: object) -> object:
        if not isinstance(value, dict | Secret):
            raise ValueError(
                'a secret must not stand here; write { env = "NAME" } or { file = "path" }'
            )
        return value

    @model_validator(mode="after")
    def _check_one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def reveal(self) -> str:
        value = read_text(self.file) if self.file else os.environ.get(self.env or "", "")
        if not value.strip():
            place = self.file or f"the environment variable {self.env}"
            raise InputError(f"{place} holds no secret; set it")
        return value.strip()


def revealed(secret: Secret | None) -> str | None:
    return secret.reveal() if secret else None

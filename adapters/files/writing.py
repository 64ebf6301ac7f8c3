"""The error for a file that the user has named, and that cannot be written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trader.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another") from None

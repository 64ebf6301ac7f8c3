"""Results go to standard output. Progress, logs and errors go to standard error."""

import io
import json
import logging
from collections.abc import Callable
from contextvars import ContextVar
from datetime import UTC, datetime

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

_TEXT_WIDTH = 100

# Without markup, a name or path with brackets in it stays as it is.
results = Console(markup=False, highlight=False, emoji=False)
if not results.is_terminal:
    results.width = 200  # a file or a pipe needs no wrapping
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


# The member of a pool that the running task works for.
speaking_for: ContextVar[str | None] = ContextVar("member", default=None)


def print_json(content: object) -> None:
    results.out(json.dumps(content, indent=2, allow_nan=False))


def as_text(show: Callable[[Console], None]) -> str:
    """What `show` would print, for a result's `repr`."""
    text = io.StringIO()
    show(
        Console(
            file=text,
            width=_TEXT_WIDTH,
            force_jupyter=False,
            color_system=None,
            markup=False,
            highlight=False,
            emoji=False,
        )
    )
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines()).rstrip()


def progress_bar() -> Progress:
    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    return Progress(
        "{task.description}",
        *columns,
        console=messages,
        transient=True,
        disable=not messages.is_terminal or messages.is_jupyter,
    )


class _ConsoleHandler(logging.Handler):
    """Prints above a progress bar instead of through it."""

    def emit(self, record: logging.LogRecord) -> None:
        member = speaking_for.get()
        messages.print(f"{member}: " * bool(member) + self.format(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "member": speaking_for.get(),
            "message": record.getMessage(),
            "alarm": getattr(record, "alarm", None),
            "exception": record.exc_info and self.formatException(record.exc_info),
        }
        return json.dumps({key: value for key, value in line.items() if value})


def log_to_console(quiet: bool) -> None:
    _log_to(_ConsoleHandler(), logging.WARNING if quiet else logging.INFO)


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    _log_to(handler, logging.INFO)


def _is_worth_a_line(record: logging.LogRecord) -> bool:
    """A thousand members' daily lines would bury the pool's, and their ledgers hold them."""
    if not speaking_for.get():
        return True
    from trader.pool.posts import THE_POOLS_ALARMS

    return record.levelno > logging.INFO and getattr(record, "alarm", "") not in THE_POOLS_ALARMS


def _log_to(handler: logging.Handler, level: int) -> None:
    handler.addFilter(_is_worth_a_line)
    logging.basicConfig(format="%(message)s", handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("trader", "adapters", "strategies", "plant_trader"):
        logging.getLogger(package).setLevel(level)
    # These say less clearly what an alarm says too.
    for library in ("amqtt", "transitions", "mqtt", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL)

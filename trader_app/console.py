"""Results go to standard output. Progress, logs and errors go to standard error."""

import logging

from rich.console import Console

# Without markup, a name or path with brackets in it stays as it is.
results = Console(markup=False, highlight=False, emoji=False)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _ConsoleHandler(logging.Handler):
    """Prints above a progress bar instead of through it."""

    def emit(self, record: logging.LogRecord) -> None:
        messages.print(self.format(record))


def log_to_console(quiet: bool) -> None:
    logging.basicConfig(format="%(message)s", handlers=[_ConsoleHandler()], force=True)
    for package in ("trader", "adapters", "trader_app"):
        logging.getLogger(package).setLevel(logging.WARNING if quiet else logging.INFO)
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.ERROR)

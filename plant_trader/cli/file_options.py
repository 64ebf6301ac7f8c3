"""The options that say how to read a file, for every command that reads one."""

import inspect
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from plant_trader.cli.options import RATE
from trader.errors import InputError

if TYPE_CHECKING:
    from adapters.formats.hints import Hints
    from adapters.formats.questions import Question
    from plant_trader.inputs.data import Data


def _option(metavar: str, text: str) -> Any:  # noqa: ANN401
    return typer.Option(metavar=metavar, help=text)


# An option for one file begins with that file's name.
_FOR_A_FILE = re.compile(r"([^=]*?(?:\.[A-Za-z]\w{1,7}|\*)):(.+)", re.DOTALL)
_BY_FILE = ("zone", "column", "unit", "timezone", "stamps", "date_order", "decimal")


@dataclass(frozen=True)
class FileOptions:
    """Where an option takes one value, a plain string will do for the list."""

    zone: Annotated[
        list[str] | None, _option("ZONE", "The bidding zone, where a file has several.")
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "[SERIES=]HEADING",
            "Such as load=Verbrauch. Given twice, the columns add up. This option and the next "
            "five can be for one file alone, as in --unit meter.csv:kWh.",
        ),
    ] = None
    unit: Annotated[
        list[str] | None, _option("[SERIES=]UNIT", "W, kW, MW, kWh, EUR/kWh, ct/kWh...")
    ] = None
    timezone: Annotated[
        list[str] | None, _option("NAME", "Of times that name no zone; by default the site's.")
    ] = None
    stamps: Annotated[
        list[str] | None, _option("[SERIES=]start|end", "What a row's time marks.")
    ] = None
    date_order: Annotated[list[str] | None, _option("dmy|mdy", "Of 01/02/2025.")] = None
    decimal: Annotated[list[str] | None, _option("point|comma", "The decimal mark.")] = None
    issued_at: Annotated[str | None, _option("TIME", "When an undated forecast became known.")] = (
        None
    )
    weather_is_history: Annotated[
        bool,
        typer.Option("--weather-is-history", help="Take Open-Meteo's weather as what happened."),
    ] = False
    rate: Annotated[list[str] | None, RATE] = None

    def data(self, files: Sequence[Path], fill_minutes: int) -> "Data":
        from plant_trader.inputs.data import Data

        return Data(files, self.hints_for(files), fill_minutes)

    def hints_for(self, files: Sequence[Path], main_series: str = "load_kw") -> "Hints":
        """Refuses an option for a file that is not among them."""
        from adapters.formats.hints import is_named_by

        hints = self.hints(main_series, len(files))
        for pattern, _ in hints.by_file:
            if not any(is_named_by(pattern, file) for file in files):
                raise InputError(
                    f"an option is for the file {pattern!r}, which is not among the data; "
                    f"use one of {', '.join(file.name for file in files)}"
                )
        return hints

    def hints(self, main_series: str, files: int = 1) -> "Hints":
        """An option that names no series is for every one that it fits.

        Among several files it is for fewer, so that what is said of a meter spares the prices.
        """
        from adapters.formats.hints import check_issue_time, check_rate

        texts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for option in _BY_FILE:
            given = getattr(self, option) or ()
            for text in [given] if isinstance(given, str) else given:
                file, value = (
                    found.groups() if (found := _FOR_A_FILE.fullmatch(text)) else ("", text)
                )
                texts[file][option].append(value)
        return replace(
            _hints(texts[""], main_series, files),
            issued_at=check_issue_time(self.issued_at) if self.issued_at else None,
            weather_is_history=self.weather_is_history,
            lone_series=main_series,
            rates=dict(map(check_rate, self.rate or ())),
            by_file=[(file, _hints(own, main_series, 1)) for file, own in texts.items() if file],
        )


def _hints(texts: Mapping[str, list[str]], main_series: str, files: int) -> "Hints":
    from adapters.formats import hints

    every = list(hints.SHORT_NAMES.values())

    def of_its_kind(unit: str) -> list[str]:
        return [s for s in every if hints.is_price(s) == hints.names_a_price(unit)]

    def by_series(option: str, unnamed: Callable[[str], Sequence[str]]) -> list[tuple[str, str]]:
        parts = [text.partition("=") for text in texts[option]]
        bare = [(series, text) for text, sign, _ in parts if not sign for series in unnamed(text)]
        return bare + [(hints.series_named(name), value) for name, sign, value in parts if sign]

    columns = defaultdict(list)
    for series, heading in by_series("column", lambda _: [main_series]):
        columns[series].append(heading)
    last: dict[str, Any] = {option: next(reversed(texts[option]), None) for option in _BY_FILE}
    return hints.Hints(
        zone=last["zone"],
        timezone=last["timezone"] and hints.check_timezone(last["timezone"]),
        columns={series: own if own[1:] else own[0] for series, own in columns.items()},
        units=dict(by_series("unit", of_its_kind if files == 1 else lambda _: ())),
        default_units=dict(by_series("unit", of_its_kind)),
        stamps=dict(by_series("stamps", lambda _: every if files == 1 else hints.METERED)),
        date_order=last["date_order"],
        decimal=last["decimal"],
    )


def command_with_answers(arguments: Sequence[str], questions: Sequence["Question"]) -> str:
    """The user's own command, with the likely answer to each question added."""
    files = [
        word
        for word in arguments
        if not word.endswith(".toml") and len(word) < 250 and Path(word).is_file()
    ]
    names_files = len(files) > 1
    added = []
    for question in questions:
        name = Path(question.file).name
        name = name if _FOR_A_FILE.fullmatch(f"{name}:x") else f"{name}*"
        is_for_one = names_files and question.option != "rate"
        added += [f"--{question.option}", f"{name}:" * is_for_one + question.likely]
    return shlex.join(["trader", *arguments, *added])


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of `FileOptions` in place of the command's argument `reading`."""
    signature, options = inspect.signature(command), inspect.signature(FileOptions).parameters

    @wraps(command)
    def with_options(**arguments: Any) -> None:  # noqa: ANN401
        command(reading=FileOptions(**{name: arguments.pop(name) for name in options}), **arguments)

    own = (parameter for parameter in signature.parameters.values() if parameter.name != "reading")
    shown = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *options.values())]
    with_options.__signature__ = signature.replace(parameters=shown)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return with_options

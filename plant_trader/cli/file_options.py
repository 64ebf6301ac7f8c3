"""The options that say how to read a file, for every command that reads one."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from adapters.formats.hints import Hints
    from plant_trader.inputs.data import Data


def _option(metavar: str, text: str) -> Any:  # noqa: ANN401
    return typer.Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class FileOptions:
    zone: Annotated[str | None, _option("ZONE", "The bidding zone, where a file has several.")] = (
        None
    )
    column: Annotated[list[str] | None, _option("[SERIES=]HEADING", "Such as load=Verbrauch.")] = (
        None
    )
    unit: Annotated[
        list[str] | None, _option("[SERIES=]UNIT", "W, kW, MW, kWh, EUR/kWh, ct/kWh...")
    ] = None
    timezone: Annotated[str | None, _option("NAME", "Of times that name no zone.")] = None
    stamps: Annotated[
        list[str] | None, _option("[SERIES=]start|end", "What a row's time marks.")
    ] = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="Of 01/02/2025.")] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = (
        None
    )
    issued_at: Annotated[str | None, _option("TIME", "When an undated forecast became known.")] = (
        None
    )
    weather_is_history: Annotated[
        bool,
        typer.Option("--weather-is-history", help="Take Open-Meteo's weather as what happened."),
    ] = False

    def data(self, files: Sequence[Path], fill_minutes: int) -> "Data":
        from plant_trader.inputs.data import Data
        from trader.inputs.timeline import Series

        return Data(files, self.hints(Series.LOAD, len(files)), fill_minutes)

    def hints(self, main_series: str, files: int = 1) -> "Hints":
        """An option that names no series is for every one that it fits.

        Among several files it is for fewer, so that what is said of a meter spares the prices.
        """
        from adapters.formats import hints

        every = list(hints.SHORT_NAMES.values())

        def of_its_kind(unit: str) -> list[str]:
            return [s for s in every if hints.is_price(s) == hints.names_a_price(unit)]

        def by_series(
            texts: Sequence[str], unnamed: Callable[[str], Sequence[str]]
        ) -> dict[str, str]:
            parts = [text.partition("=") for text in texts]
            bare = {series: text for text, sign, _ in parts if not sign for series in unnamed(text)}
            return bare | {hints.series_named(name): value for name, sign, value in parts if sign}

        units = partial(by_series, self.unit or ())
        stamps = by_series(self.stamps or (), lambda _: every if files == 1 else hints.METERED)
        return hints.Hints(
            zone=self.zone,
            timezone=self.timezone and hints.check_timezone(self.timezone),
            columns=by_series(self.column or (), lambda _: [main_series]),
            units=units(of_its_kind if files == 1 else lambda _: ()),
            default_units=units(of_its_kind),
            stamps=stamps,
            date_order=self.date_order,
            decimal=self.decimal,
            issued_at=hints.check_issue_time(self.issued_at) if self.issued_at else None,
            weather_is_history=self.weather_is_history,
            lone_series=main_series,
        )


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

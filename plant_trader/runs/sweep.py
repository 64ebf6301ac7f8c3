"""Backtests every combination of sites, settings, strategies and periods, and resumes."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Annotated

from pydantic import Field

from adapters.files.intervals_file import write_intervals
from adapters.files.site_file import load_toml, read_settings, validate, with_changes
from adapters.formats.recognise import blaming
from adapters.processes.jobs import run_jobs
from adapters.settings import LocalPath
from plant_trader.inputs.data import Data
from plant_trader.inputs.site_file import SiteFile
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.console import progress_bar
from plant_trader.output.study_report import StudyReport
from plant_trader.output.sweep import Row, sweep_report
from plant_trader.runs.purchase import DISCHARGED, frame_without, yearly_gains
from plant_trader.runs.trials import framed_trial
from strategies.catalogue import IDLE
from trader.economics.investment import purchase_of
from trader.economics.verdict import Verdict
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.settings import Settings
from trader.site import Site
from trader.site.finance import Finance

_MAX_RUNS = 1_000_000
Day = Annotated[date, Field(strict=False)]


class Place(Settings):
    file: LocalPath
    data: list[LocalPath] = Field(default_factory=list)  # none means synthetic
    periods: Annotated[list[Annotated[tuple[Day, Day], Field(strict=False)]], Field(min_length=1)]


class Sweep(Settings):
    sites: Annotated[list[Place], Field(min_length=1)]
    strategies: Annotated[list[str], Field(min_length=1)] = Field(
        default_factory=lambda: ["stochastic"]
    )
    vary: dict[str, Annotated[list[bool | int | float | str], Field(min_length=1)]] = Field(
        default_factory=dict
    )


@dataclass(frozen=True)
class _Run:
    key: str
    labels: Row
    history: History
    site: Site
    period: Period
    finance: Finance | None

    def result(self) -> Row:
        history, strategy = self.history.resized(self.site), self.labels["strategy"]
        outcome, frame = framed_trial(history, strategy, self.period)
        idle = framed_trial(history, IDLE.name, self.period)
        finance, idle_eur = self.finance or Finance(), math.fsum(idle.outcome.daily_eur)
        without = frame_without(history, finance, strategy, frame) if self.finance else idle.frame
        gains, purchase = yearly_gains(finance, [frame], [without]), purchase_of(self.site, finance)
        verdict = Verdict.without_ageing(
            finance, purchase, gains, self.site.currency, gains[DISCHARGED]
        )
        keys = verdict.as_keys() | {"verdict": verdict.sentence}
        if keys["pays"] is None:
            keys |= dict.fromkeys(keys.keys() - {"saving_eur_per_year"})
        return outcome.totals() | {
            "idle_cost_eur": idle_eur,
            "saving_eur": idle_eur - sum(outcome.daily_eur),
            "first_overload": outcome.overload,
            "days": len(frame.days),
            **keys,
        }


def _varied(path: Path, changes: Row) -> SiteFile:
    with blaming("vary"):
        content = with_changes(read_settings(path), changes, str(path))
    return validate(
        content, SiteFile, f"{path}, with {changes}" if changes else str(path), path.parent
    )


def _as_metered(site: Site, metered: Site, changes: Mapping[str, object]) -> Site:
    """With what the data showed of its load, its outages, and sources that were not metered."""
    unmetered = [f.name for f in site.metered_flows if f.name not in metered.uncertain]
    if varied := [name for name in changes if name.split(".")[0] in unmetered]:
        raise InputError(f"vary: {varied[0]} needs data of its own, not only the grid's; add them")
    shown = {"load": metered.load, "outages": metered.outages}
    return site.model_copy(update=shown | dict.fromkeys(unmetered))


def _runs(sweep: Sweep) -> Iterator[_Run]:
    for place in sweep.sites:
        base, data = _varied(place.file, {}), Data(place.data or [Path("synthetic")])
        for period in (Period.checked(*days) for days in place.periods):
            histories: dict[object, tuple[History, str]] = {}
            for values in product(*sweep.vary.values()):
                changes = dict(zip(sweep.vary, values, strict=True))
                site: Site = (settings := _varied(place.file, changes))
                # Read at the file's own sizes, and again only for what changes the reading.
                reading = (
                    site.timezone,
                    site.market,
                    site.gas,
                    site.load,
                    site.outages,
                    *site.ambient,
                )
                if reading not in histories:
                    sizes = {"pv": base.pv or site.pv, "wind": base.wind or site.wind}
                    history = data.history(site.model_copy(update=sizes), period)
                    histories[reading] = history, history.digest
                history, digest = histories[reading]
                finance = site.finance or (
                    settings.sizing.as_finance() if settings.sizing else None
                )
                site = _as_metered(site.site, history.site, changes)
                for name in sweep.strategies:
                    find_strategy(name, site)
                    labels = {
                        "site": site.name,
                        "from": str(period.first_day),
                        "to": str(period.last_day),
                        "strategy": name,
                        **changes,
                    }
                    key = sha256(
                        f"{site.model_dump_json()} {name} {period} {digest} {finance!r}".encode()
                    ).hexdigest()[:20]
                    yield _Run(
                        key,
                        labels | {"synthetic": data.is_synthetic},
                        history,
                        site,
                        period,
                        finance,
                    )


def _finished(journal: Path) -> dict[str, Row]:
    """A last line that an interruption cut short is dropped."""
    content = journal.read_bytes() if journal.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    try:
        rows = dict(map(json.loads, whole.splitlines()))
    except (ValueError, TypeError):
        raise InputError(
            f"{journal}: is not a sweep's journal; move it, or name another --out"
        ) from None
    if whole != content:
        os.truncate(journal, len(whole))
    return rows


def sweep(path: Path, out: Path, workers: int | None, scheduler: str | None) -> StudyReport:
    wanted, journal = load_toml(path, Sweep), out.with_name(f"{out.name}.journal")
    if out.exists() and not journal.exists():
        raise InputError(
            f"{out}: was not written by a sweep, and is left alone; name another --out"
        )
    if (
        math.prod(map(len, wanted.vary.values())) * len(wanted.strategies) * len(wanted.sites)
        > _MAX_RUNS
    ):
        raise InputError(f"{path}: asks for more than {_MAX_RUNS:,} runs; vary less")
    # Every run is checked before the first one starts, but none is kept: a site's data are large.
    checked, done = [(r.key, r.labels, r.site) for r in _runs(wanted)], _finished(journal)
    labels, currencies = [run[:2] for run in checked], sorted({run[2].currency for run in checked})
    if len(currencies) > 1:
        raise InputError(f"{path}: {' and '.join(currencies)} cannot be ranked; sweep them apart")
    jobs = ((run.key, run.result) for run in _runs(wanted) if run.key not in done)
    with progress_bar() as progress, journal.open("a", encoding="utf-8") as file:
        left = sum(key not in done for key, _ in labels)
        for key, result in (
            progress.track(run_jobs(jobs, workers, scheduler), left, description="Sweeping")
            if left
            else ()
        ):
            done[key] = result
            file.write(json.dumps([key, result]) + "\n")
            file.flush()
            os.fsync(file.fileno())
    rows = [own | done[key] for key, own in labels]
    write_intervals(out, rows)
    report = sweep_report(path, out, rows, list(wanted.vary), len(rows) - left, currencies[0])
    return report.warned_of(run[2] for run in checked)

"""Bids and trades as CSV files in a shared folder."""

import asyncio
import csv
import io
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.files.intervals_file import as_text
from adapters.files.text import read_text
from adapters.formats import table
from adapters.handover.messages import Answer, ConfirmedTrade, check_size, take_answer
from adapters.handover.routes import Route
from adapters.handover.schedule import ScheduleFile
from adapters.mqtt.contract import first_problem
from trader.agent import Agent
from trader.errors import InputError
from trader.inputs.market_time import iso
from trader.markets.bids import Bid, Notice, Shortfall
from trader.markets.venues import DAY_AHEAD
from trader.ports import NotSentError

_POLL_S = 1.0
_LATEST_ANSWER = timedelta(days=30)


class FolderRoute(Route):
    def __init__(self, folder: Path) -> None:
        self._folder, self._bids, self._trades = folder, folder / "bids", folder / "trades"
        self._seen: dict[Path, tuple[int, int]] = {}
        self._taken: dict[Path, tuple[int, int]] = {}

    async def submit(self, bid: Bid) -> None:
        """A party that knows only day-ahead finds nothing else among the bids."""
        headings = ["bid_id", "start", "minutes", "from_price_eur_mwh", "volume_kw"]
        market = [bid.market] * (bid.market != DAY_AHEAD)
        has_energy = any(curve.energy_price_eur_mwh is not None for curve in bid.curves)
        headings += ["market"] * len(market) + ["energy_price_eur_mwh"] * has_energy
        rows = [
            [bid.id, iso(curve.start), bid.minutes_of(curve), *step, *market]
            + [curve.energy_price_eur_mwh] * has_energy
            for curve in bid.curves
            for step in zip(curve.prices_eur_mwh, curve.volumes_kw, strict=True)
        ]
        folder = self._folder / "orders" if market else self._bids
        await self._put(folder / f"{bid.id}.csv", _as_csv([headings, *rows]))

    async def notify(self, notice: Notice) -> None:
        rows = [
            [iso(notice.time), part.market, iso(part.start), *part[2:], as_text(notice.reason)]
            for part in notice.shortfalls
        ]
        text = _as_csv([["time", *Shortfall._fields, "reason"], *rows])
        await self._put(self._folder / "availability.csv", text)

    async def send_schedule(self, schedule: ScheduleFile) -> None:
        name = f"{schedule.day}_{schedule.version:03}.{schedule.suffix}"
        await self._put(self._folder / "schedules" / name, schedule.text)

    async def _put(self, path: Path, text: str) -> None:
        try:
            await asyncio.to_thread(self._write, path, text)
        except OSError as error:
            raise NotSentError(f"{path.parent} cannot be written ({error.strerror})") from None

    async def listen(self, agent: Agent) -> None:
        alarms = agent.ports.alarms
        while True:
            try:
                changed, problem = await asyncio.to_thread(self._changed_files), None
            except OSError as error:
                changed, problem = [], f"{self._trades} cannot be read ({error.strerror})"
            alarms.set("trades", problem)
            for path in changed:
                problem = None
                try:
                    for answer in await asyncio.to_thread(read_answers, path):
                        if not _is_forgotten(agent, answer.bid_id, self._seen[path][0] / 1e9):
                            await take_answer(agent, answer)
                except InputError as error:
                    problem = f"{path.name} was refused: {error}"
                alarms.set(f"trades:{path.name}", problem)
            for key in [key for key in alarms.active if key.startswith("trades:")]:
                if self._trades / key.removeprefix("trades:") not in self._seen:
                    alarms.set(key, None)
            await asyncio.sleep(_POLL_S)

    def _write(self, path: Path, text: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._trades.mkdir(exist_ok=True)
        draft = path.with_name(f".{path.stem}.tmp")
        with draft.open("w", newline="", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def _changed_files(self) -> list[Path]:
        """Only those that have stood still since the last look, so none is half written."""
        files = sorted(self._trades.iterdir()) if self._trades.exists() else []
        marks = {path: _mark(path) for path in files if path.suffix.lower() == ".csv"}
        ready = [p for p, mark in marks.items() if self._seen.get(p) == mark != self._taken.get(p)]
        self._seen = marks
        self._taken = {
            p: mark for p, mark in marks.items() if p in ready or self._taken.get(p) == mark
        }
        return ready


def _as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _mark(path: Path) -> tuple[int, int]:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return 0, 0  # reading it will fail too, and say why


def _is_forgotten(agent: Agent, bid_id: str, written_s: float) -> bool:
    """Files stay in the folder long after the agent has stopped remembering their days.

    A file that was written long after its day is no such relic: its id is mistyped.
    """
    name, _, text = bid_id.rpartition("@")
    oldest = min(
        (d for d, own in agent.book.summaries().items() if own.first_order_at), default=None
    )
    try:
        day = date.fromisoformat(text.partition(".")[0])
    except ValueError:
        return False
    written_on = datetime.fromtimestamp(written_s, UTC).date()
    is_old = oldest is not None and day < oldest and written_on - day < _LATEST_ANSWER
    return name == agent.site.name and is_old


def read_answers(path: Path) -> list[Answer]:
    """An order's rows are one answer, wherever they stand in the file."""
    check_size(_mark(path)[1])
    by_order: dict[str, list[tuple[int, dict[str, Any]]]] = defaultdict(list)
    for line, record in zip(*_records(read_text(path)), strict=True):
        by_order[record["bid_id"]].append((line, record))
    return [answer for bid_id, rows in by_order.items() for answer in _answers(bid_id, rows)]


def _answers(bid_id: str, rows: Sequence[tuple[int, dict[str, Any]]]) -> list[Answer]:
    """The confirmation, if there is one, and then any refusal."""
    trades, refusals, finals, line = [], [], set(), 0
    try:
        for line, record in rows:  # noqa: B007 - the handler below names the line
            if (status := record.get("status", "").lower()) in ("rejected", "cancelled"):
                reason = record.get("reason", "")
                refusals.append(Answer(bid_id=bid_id, status=status, reason=reason))
                continue
            word = {"bid_id": bid_id, "final": record.get("final") or None}
            final = Answer.model_validate(word, strict=False).final
            if status == "confirmed" and not record.get("id"):
                final = final is not False
            else:
                trades.append(ConfirmedTrade.model_validate(record, strict=False))
            finals.add(final)
    except ValidationError as error:
        raise InputError(f"line {line}: {first_problem(error)}") from None
    final = max(finals - {None}, default=None, key=bool)
    return [Answer(bid_id=bid_id, trades=tuple(trades), final=final)] * bool(finals) + refusals


def _records(text: str) -> tuple[list[int], list[dict[str, Any]]]:
    cells = table.cells.from_text(text)
    headings = ([name.strip().lower() for name in row] for row in cells.rows[:20])
    first, header = next(((n, h) for n, h in enumerate(headings, 1) if "bid_id" in h), (0, []))
    if not header:
        raise InputError("it has no column bid_id; add a header line that names it")
    while not header[-1]:
        header.pop()
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"it has two columns named {repeated[0]}; remove one")
    lines, rows = cells.lines[first:], cells.rows[first:]
    for line, row in zip(lines, rows, strict=True):
        if len(row) < len(header) or "".join(row[len(header) :]).strip():
            raise InputError(
                f"line {line}: has {len(row)} cells, but the header has {len(header)}; "
                "mend that line"
            )
    texts = {name: [row[n].strip() for row in rows] for n, name in enumerate(header)}
    values: dict[str, list[Any]] = dict(texts)
    without_prose = {name: own for name, own in texts.items() if name != "reason"}
    for name in filter(texts.__contains__, ("volume_kw", "price_eur_mwh")):
        numbers = table.bare_numbers(without_prose, name, lines, cells.delimiter).tolist()
        values[name] = [n if cell else None for n, cell in zip(numbers, texts[name], strict=True)]
    return lines, [
        dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)
    ]

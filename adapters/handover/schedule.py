"""A day's confirmed position, as CSV or as an ENTSO-E schedule document (ESS 4.1 or 2.3)."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from adapters.handover.settings import ScheduleSettings
from trader.accounting.day_record import DayRecord
from trader.arrays import Floats
from trader.inputs.market_time import iso
from trader.markets.bids import Trade
from trader.site import Site

_NAMESPACE = "urn:entsoe.eu:wgedi:ess:scheduledocument:4:1"
_ACTIVE_POWER = "8716867000016"
_QUARTER_MINUTES = 15
_WAYS = {"purchase": 1, "sale": -1}
_NOTABLE_SHARE = 0.01
_CONFIRMED_AT = attrgetter("confirmed_at")
_CODED = ("SenderIdentification", "ReceiverIdentification", "Domain")
_CODED_ENDS = ("Area", "Party")


class ScheduleFile(NamedTuple):
    day: date
    version: int  # rises with each confirmation that changes the day
    suffix: str
    text: str
    notes: tuple[str, ...] = ()


def schedule_of(
    site: Site, day: date, trades: Iterable[Trade], settings: ScheduleSettings
) -> ScheduleFile | None:
    """None while the day has no trade. The same trades always give the same text."""
    calendar = site.calendar
    record, times = DayRecord(*np.zeros((2, calendar.intervals_in(day)))), []
    versions, written_kw = dict.fromkeys(_WAYS, 1), _whole_kw(record)
    for time, together in groupby(sorted(trades, key=_CONFIRMED_AT), _CONFIRMED_AT):
        times.append(time)
        for trade in together:
            first = calendar.count(calendar.start_of(day), trade.start)
            record.add_trade(trade, slice(first, first + calendar.count(trade.start, trade.end)))
        # A series has the version of the document in which it last changed.
        before_kw, written_kw = written_kw, _whole_kw(record)
        versions |= {way: len(times) for way in _WAYS if (written_kw[way] != before_kw[way]).any()}
    if not times:
        return None
    if settings.format == "csv":
        return ScheduleFile(day, len(times), "csv", _as_csv(site, day, record))
    text = _as_document(site, day, written_kw, settings, versions, times)
    return ScheduleFile(day, len(times), "xml", text, _notes_on_rounding(site, day, record))


def _whole_kw(record: DayRecord) -> dict[str, Floats]:
    """Quantities are never negative, so purchases and sales are a series each."""
    return {way: (sign * record.position_kw).clip(0).round() + 0.0 for way, sign in _WAYS.items()}


def _notes_on_rounding(site: Site, day: date, record: DayRecord) -> tuple[str, ...]:
    position_kw = record.position_kw
    lost_kw = np.abs(position_kw - position_kw.round())
    if lost_kw.sum() <= _NOTABLE_SHARE * np.abs(position_kw).sum() + 1e-6:
        return ()
    note = (
        f"the schedule for {day} holds only whole kW, and so is off by "
        f"{lost_kw.sum() * site.market.interval_hours:,.1f} kWh; set lot_kw = 1 under [bidding]"
    )
    return (note,)


def _as_csv(site: Site, day: date, record: DayRecord) -> str:
    columns = {"position_kw": record.position_kw}
    columns |= {
        f"{n}_kw": record.sold_kw.get(n, 0 * record.position_kw)
        for n in (*site.reserve_names, *record.sold_kw)
    }
    lines, midnight = [",".join(["start", "minutes", *columns])], site.calendar.start_of(day)
    for index, row in enumerate((np.round(list(columns.values()), 3) + 0.0).T.tolist()):
        start = iso(midnight + index * site.calendar.step)
        lines.append(",".join([start, str(site.market.interval_minutes), *map(str, row)]))
    return "\n".join(lines) + "\n"


def _as_document(
    site: Site,
    day: date,
    written_kw: Mapping[str, Floats],
    codes: ScheduleSettings,
    versions: Mapping[str, int],
    times: Sequence[datetime],
) -> str:
    edges = site.calendar.start_of(day), site.calendar.end_of(day)
    span = "/".join(f"{edge:%Y-%m-%dT%H:%MZ}" for edge in edges)
    is_old = codes.ess_version == "2.3"
    kind = "Message" if is_old else "Document"
    about = {"DtdVersion": "2", "DtdRelease": "3"} if is_old else {"xmlns": _NAMESPACE}
    root = ElementTree.Element(f"Schedule{kind}", about)

    def add(parent: ElementTree.Element, **values: object) -> None:
        for tag, value in values.items():
            is_code = tag in _CODED or tag.endswith(_CODED_ENDS)
            ElementTree.SubElement(
                parent, tag, {"v": str(value)} | ({"codingScheme": "A01"} if is_code else {})
            )

    head = {"Identification": f"{codes.sender}_{day:%Y%m%d}", "Version": len(times), "Type": "A01"}
    add(root, **{kind + tag: value for tag, value in head.items()})
    add(root, ProcessType="A17", ScheduleClassificationType="A01")
    add(root, SenderIdentification=codes.sender, SenderRole="A08")
    add(root, ReceiverIdentification=codes.receiver, ReceiverRole="A04")
    made_at = iso(times[-1].replace(microsecond=0))
    add(root, **{"MessageDateTime" if is_old else "CreationDateTime": made_at})
    add(root, ScheduleTimeInterval=span, **({} if is_old else {"Domain": codes.area}))
    for way, sign in _WAYS.items():
        buyer, seller = (codes.sender, codes.party)[::sign]
        series = ElementTree.SubElement(root, "ScheduleTimeSeries")
        add(series, SendersTimeSeriesIdentification=way, SendersTimeSeriesVersion=versions[way])
        add(series, BusinessType="A02", Product=_ACTIVE_POWER, ObjectAggregation="A01")
        add(series, InArea=codes.area, OutArea=codes.area, InParty=buyer, OutParty=seller)
        add(series, MeasurementUnit="MAW")
        period = ElementTree.SubElement(series, "Period")
        add(period, TimeInterval=span, Resolution="PT15M")
        quarters_kw = written_kw[way].repeat(site.market.interval_minutes // _QUARTER_MINUTES)
        for number, kw in enumerate(quarters_kw.tolist(), 1):
            add(ElementTree.SubElement(period, "Interval"), Pos=number, Qty=f"{kw / 1000:.3f}")
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'

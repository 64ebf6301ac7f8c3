"""A day's confirmed position, as CSV or as an ENTSO-E schedule document (ESS 4.1)."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from adapters.handover.settings import ScheduleSettings
from trader.accounting.day_record import DayRecord
from trader.inputs.market_time import iso
from trader.markets.bids import Trade
from trader.site import Site

_NAMESPACE = "urn:entsoe.eu:wgedi:ess:scheduledocument:4:1"
_ACTIVE_POWER = "8716867000016"
_QUARTER_MINUTES = 15
_CODED = ("SenderIdentification", "ReceiverIdentification", "Domain")
_CODED_ENDS = ("Area", "Party")


class ScheduleFile(NamedTuple):
    day: date
    version: int  # rises with each confirmation that changes the day
    suffix: str
    text: str


def schedule_of(
    site: Site, day: date, trades: Iterable[Trade], settings: ScheduleSettings
) -> ScheduleFile | None:
    """None while the day has no trade. The same trades always give the same text."""
    calendar = site.calendar
    record, times = DayRecord(*np.zeros((2, calendar.intervals_in(day)))), set()
    for trade in trades:
        first = calendar.count(calendar.start_of(day), trade.start)
        record.add_trade(trade, slice(first, first + trade.minutes // site.market.interval_minutes))
        times.add(trade.confirmed_at)
    if not times:
        return None
    if settings.format == "csv":
        return ScheduleFile(day, len(times), "csv", _as_csv(site, day, record))
    text = _as_document(site, day, record, settings, len(times), max(times))
    return ScheduleFile(day, len(times), "xml", text)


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
    record: DayRecord,
    codes: ScheduleSettings,
    version: int,
    made_at: datetime,
) -> str:
    """Quantities are never negative, so purchases and sales are a series each."""
    edges = site.calendar.start_of(day), site.calendar.end_of(day)
    span = "/".join(f"{edge:%Y-%m-%dT%H:%MZ}" for edge in edges)
    root = ElementTree.Element("ScheduleDocument", xmlns=_NAMESPACE)

    def add(parent: ElementTree.Element, **values: object) -> None:
        for tag, value in values.items():
            is_code = tag in _CODED or tag.endswith(_CODED_ENDS)
            ElementTree.SubElement(
                parent, tag, {"v": str(value)} | ({"codingScheme": "A01"} if is_code else {})
            )

    add(root, DocumentIdentification=f"{codes.sender}_{day:%Y%m%d}", DocumentVersion=version)
    add(root, DocumentType="A01", ProcessType="A17", ScheduleClassificationType="A01")
    add(root, SenderIdentification=codes.sender, SenderRole="A08")
    add(root, ReceiverIdentification=codes.receiver, ReceiverRole="A04")
    add(root, CreationDateTime=iso(made_at.replace(microsecond=0)), ScheduleTimeInterval=span)
    add(root, Domain=codes.area)
    position_kw = record.position_kw.repeat(site.market.interval_minutes // _QUARTER_MINUTES)
    for name, sign, buyer, seller in (
        ("purchase", 1, codes.sender, codes.party),
        ("sale", -1, codes.party, codes.sender),
    ):
        series = ElementTree.SubElement(root, "ScheduleTimeSeries")
        add(series, SendersTimeSeriesIdentification=name, SendersTimeSeriesVersion=version)
        add(series, BusinessType="A02", Product=_ACTIVE_POWER, ObjectAggregation="A01")
        add(series, InArea=codes.area, OutArea=codes.area, InParty=buyer, OutParty=seller)
        add(series, MeasurementUnit="MAW")
        period = ElementTree.SubElement(series, "Period")
        add(period, TimeInterval=span, Resolution="PT15M")
        for number, kw in enumerate((sign * position_kw).tolist(), 1):
            add(
                ElementTree.SubElement(period, "Interval"),
                Pos=number,
                Qty=f"{max(0.0, kw) / 1000:.3f}",
            )
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'

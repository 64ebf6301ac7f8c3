"""The ENTSO-E Transparency Platform's XML: prices, and the forecasts of demand, wind and sun."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby
from xml.etree.ElementTree import Element

from adapters.formats.document import Document, Track, currency_of, format_time
from adapters.formats.hints import Hints
from adapters.formats.limits import check_table_size
from adapters.formats.national import DEMAND, SOLAR, WIND, WIND_OFFSHORE, issued_when_due
from adapters.formats.zones import MARKET_CALENDAR, QUARTER_HOURS_SINCE, choose_zone, zone_name
from trader.errors import InputError
from trader.inputs.timeline import Series
from trader.markets.zones import find_zone

ROOTS = (
    "Publication_MarketDocument",
    "Balancing_MarketDocument",
    "Acknowledgement_MarketDocument",
    "GL_MarketDocument",
)
_TYPES = {
    "A44": "auction prices",
    "A85": "imbalance prices",
    "A81": "prices of reserves",
    "A89": "prices of reserves",
    "A65": "forecasts of demand",
    "A69": "forecasts of wind and sun",
}
_SOURCES = {"": DEMAND, "B16": SOLAR, "B18": WIND_OFFSHORE, "B19": WIND}
# By the kind of reserve and its direction. Of aFRR, the platform has the mean of the offers taken.
_RESERVES = {
    ("fcr", "A03"): Series.FCR,
    ("afrr", "A01"): Series.AFRR_UP_MEAN,
    ("afrr", "A02"): Series.AFRR_DOWN_MEAN,
}
_KINDS = {"A52": "fcr", "A95": "fcr", "A51": "afrr", "A96": "afrr"}  # by process or business
_RESOLUTIONS_S = {"PT1M": 60, "PT5M": 300, "PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_RESOLUTIONS_S |= {"PT4H": 14400, "PT240M": 14400}
_QUARTER_HOURS_SINCE_S = MARKET_CALENDAR.start_of(QUARTER_HOURS_SINCE).timestamp()
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CATEGORIES = {"A04": Series.IMBALANCE_LONG, "A05": Series.IMBALANCE_SHORT, "": Series.IMBALANCE}
_INTERMEDIATE, _FINAL = "A01", "A02"
_WITHDRAWN = ("A09", "A13")
# By the kind of contract and the sequence.
_AUCTIONS = {
    ("A01", "2"): Series.EXAA,
    ("A07", "1"): Series.IDA1,
    ("A07", "2"): Series.IDA2,
    ("A07", "3"): Series.IDA3,
}

Span = tuple[float, float, float | None]


def read_entsoe(roots: Sequence[Element], hints: Hints) -> Document:
    for root in roots:
        reason = _text(root, "Reason/text")
        # Every refusal has the code 999, so only the wording tells "no data" from an error.
        if root.tag == ROOTS[2] and "no matching data" not in reason.lower():
            raise InputError(f"ENTSO-E refused the request: {reason[:200]}")
        if root.tag != ROOTS[2] and _text(root, "type") not in _TYPES:
            raise InputError(
                f"it is an ENTSO-E document of type {_text(root, 'type')[:10]}; get one of "
                + ", ".join(f"{code} ({what})" for code, what in _TYPES.items())
            )
    series = [one for root in roots for one in root.iter("TimeSeries")]
    check_table_size(sum(_count(period) for one in series for period in one.iter("Period")), 1)
    page, reader = (len(series), len(series)), _SeriesReader(hints.salvage)
    types = {_text(root, "type") for root in roots}
    if types & {"A65", "A69"}:
        return Document("ENTSO-E", _forecasts(roots, hints), page=page)
    if types & {"A81", "A89"}:
        return Document("ENTSO-E", _reserves(roots, hints, reader), reader.notes, page=page)
    if any(root.tag == ROOTS[1] for root in roots):
        return Document("ENTSO-E", _imbalance(roots, reader), reader.notes, page=page)
    tracks, notes = _day_ahead(series, hints, reader) if series else ([], [])
    return Document("ENTSO-E", tracks, notes + reader.notes, page=page)


class _SeriesReader:
    """With `salvage`, a damaged series costs only its own days."""

    def __init__(self, salvage: bool) -> None:
        self.notes: list[str] = []
        self._salvage = salvage
        self._currencies: dict[Span, str] = {}

    def spans(self, series: Element, amount: str) -> list[tuple[str, Span]]:
        unit = (_text(series, "price_Measure_Unit.name") or "MWH").replace("MAW", "MWH")
        currency = currency_of(f"{_text(series, 'currency_Unit.name')}/{unit}")
        try:
            found = list(_spans(series, amount))
        except (InputError, ValueError) as error:
            if not self._salvage:
                raise
            start = _text(series, "Period/timeInterval/start")[:20]
            self.notes.append(
                f"the series from {start} is damaged, and was left out: {error}"[:200]
            )
            return []
        self._currencies.update((span, currency) for _, span in found)
        return found

    def tracks(self, name: str, spans: list[Span]) -> list[Track]:
        """One for each currency, as a zone may change to the euro."""
        by_currency = defaultdict(list)
        for span in spans:
            by_currency[self._currencies[span]].append(span)
        return [
            replace(Track.of(name, own, self._salvage), currency=currency)
            for currency, own in by_currency.items()
        ]


def _day_ahead(
    series: list[Element], hints: Hints, reader: _SeriesReader
) -> tuple[list[Track], list[str]]:
    count = len(series)
    zone = choose_zone((_text(one, "in_Domain.mRID") for one in series), hints.zone)
    series = [one for one in series if _text(one, "in_Domain.mRID") == zone]
    day_ahead = [
        one for one in series if _text(one, "contract_MarketAgreement.type") in ("A01", "")
    ]
    coupled = [one for one in day_ahead if _text(one, _SEQUENCE) in ("1", "")]
    others = _other_auctions(series, zone, reader)
    if not (coupled or others):
        other = "sequence 2, another auction" if day_ahead else "intraday prices"
        error = OtherAuctionError(
            f"it holds only {other}; get the coupled day-ahead auction (sequence 1)"
        )
        error.series = count
        raise error
    by_hour: dict[float, list[Span]] = defaultdict(list)
    for one in coupled:
        for _, span in reader.spans(one, "price.amount"):
            by_hour[span[0] // 3600].append(span)
    spans = []
    for hour, found in by_hour.items():
        # Where two resolutions overlap unlabelled, the coupled auction's is that of its time.
        length_s = (min if hour * 3600 >= _QUARTER_HOURS_SINCE_S else max)(
            span[1] for span in found
        )
        spans += [span for span in found if span[1] == length_s]
    alone = sorted(s for s in _starts(day_ahead) - _starts(coupled) if s // 3600 not in by_hour)
    notes = [
        f"from {format_time(s)} there is only sequence 2, another auction than the coupled one"
        for s in alone
    ]
    return [*reader.tracks(Series.PRICE, spans), *others], notes


def _starts(series: list[Element]) -> set[float]:
    return {_instant(period, "start") for one in series for period in one.iter("Period")}


def _other_auctions(series: list[Element], zone: str, reader: _SeriesReader) -> list[Track]:
    by_name: dict[str, list[Span]] = defaultdict(list)
    for one in series:
        contract = _text(one, "contract_MarketAgreement.type") or "A01"
        name = _AUCTIONS.get((contract, _text(one, _SEQUENCE)))
        if name and (name is not Series.EXAA or zone_name(zone) in ("DE-LU", "AT")):
            by_name[name] += [span for _, span in reader.spans(one, "price.amount")]
    return [track for name, spans in by_name.items() for track in reader.tracks(name, spans)]


class OtherAuctionError(InputError):
    """The document is sound, but the coupled auction is not in it."""

    series = 0  # that it holds, for paging


def _forecasts(roots: Sequence[Element], hints: Hints) -> list[Track]:
    by_name: dict[str, list[Span]] = defaultdict(list)
    for root in (root for root in roots if root.tag == ROOTS[3]):
        if (process := _text(root, "process.processType")) != "A01":
            raise InputError(
                f"it is of the process {process[:10]}, which was not known a day ahead; "
                "get the day-ahead forecast (A01)"
            )
        for one in root.iter("TimeSeries"):
            area = _text(one, "inBiddingZone_Domain.mRID") or _text(
                one, "outBiddingZone_Domain.mRID"
            )
            if find_zone(area):
                choose_zone([area], hints.zone)
            if name := _SOURCES.get(_text(one, "MktPSRType/psrType")):
                by_name[name] += [span for _, span in _spans(one, "quantity")]
    return [issued_when_due(Track.of(name, own, hints.salvage)) for name, own in by_name.items()]


def _reserves(roots: Sequence[Element], hints: Hints, reader: _SeriesReader) -> list[Track]:
    by_name: dict[str, list[Span]] = defaultdict(list)
    for root in roots:
        if find_zone(area := _text(root, "area_Domain.mRID")):
            choose_zone([area], hints.zone)
        for one in root.iter("TimeSeries"):
            codes = _text(root, "process.processType"), _text(one, "businessType")
            kind = next((_KINDS[code] for code in codes if code in _KINDS), "")
            if name := _RESERVES.get((kind, _text(one, "flowDirection.direction"))):
                by_name[name] += [span for _, span in reader.spans(one, "procurement_Price.amount")]
    if not by_name and any(root.find("TimeSeries") is not None for root in roots):
        raise InputError("it holds no price of symmetric FCR or of aFRR; get one of those")
    reader.notes.append(
        "its prices were taken to be per MW and hour; some operators state them per interval "
        "or per block, so compare one with the operator's own"
    )
    return [track for name, spans in by_name.items() for track in reader.tracks(name, spans)]


def _imbalance(roots: Sequence[Element], reader: _SeriesReader) -> list[Track]:
    """Where documents overlap, a final one beats an intermediate one, and a later an earlier."""
    by_name: dict[str, list[Span]] = defaultdict(list)
    settled: dict[str, set[int]] = defaultdict(set)  # minutes, by category
    estimates_s: frozenset[int] = frozenset()
    standing = [root for root in roots if _text(root, "docStatus/value") not in _WITHDRAWN]
    for _, group in groupby(sorted(standing, key=_authority, reverse=True), _authority):
        equals = list(group)
        own = [
            (category, span)
            for root in equals
            for one in root.iter("TimeSeries")
            for category, span in reader.spans(one, "imbalance_Price.amount")
            if span[2] is not None and settled[category].isdisjoint(_minutes(span))
        ]
        if own and any(_text(root, "docStatus/value") == _INTERMEDIATE for root in equals):
            first = format_time(min(span[0] for _, span in own))
            reader.notes.append(f"its prices from {first} are intermediate, and may change")
            estimates_s |= {int(span[0]) for _, span in own}
        for category, span in own:
            by_name[_CATEGORIES[category]].append(span)
            settled[category].update(_minutes(span))
    tracks = (track for name, spans in by_name.items() for track in reader.tracks(name, spans))
    return [replace(track, estimates_s=estimates_s) for track in tracks]


def _authority(root: Element) -> tuple[bool, int]:
    return _text(root, "docStatus/value") == _FINAL, int(_text(root, "revisionNumber") or 0)


def _minutes(span: Span) -> range:
    return range(int(span[0]) // 60, int(span[0] + span[1]) // 60)


def _spans(series: Element, amount: str) -> Iterator[tuple[str, Span]]:
    repeats = _text(series, "curveType") == "A03"  # an omitted position repeats the one before
    for period in series.iter("Period"):
        start_s, step_s, count = _instant(period, "start"), _step_s(period), _count(period)
        points: dict[str, dict[int, float]] = defaultdict(dict)
        for point in period.iter("Point"):
            position, value = int(_text(point, "position")), float(_text(point, amount))
            if math.isnan(value):
                raise InputError(f"position {position} from {format_time(start_s)} is no number")
            known = points[_text(point, "imbalance_Price.category")].setdefault(position, value)
            if not 1 <= position <= count or known != value:
                raise InputError(
                    f"position {position} from {format_time(start_s)} is repeated or outside its "
                    "period"
                )
        for category, by_position in points.items():
            price: float | None = None
            for index in range(count):
                price = by_position.get(index + 1, price if repeats else None)
                yield category, (start_s + index * step_s, step_s, price)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _instant(period: Element, edge: str) -> float:
    instant = datetime.fromisoformat(_text(period, f"timeInterval/{edge}"))
    return (instant if instant.tzinfo else instant.replace(tzinfo=UTC)).timestamp()


def _step_s(period: Element) -> int:
    if (resolution := _text(period, "resolution")) not in _RESOLUTIONS_S:
        raise InputError(
            f"its resolution {resolution[:20]!r} is not one of {', '.join(_RESOLUTIONS_S)}"
        )
    return _RESOLUTIONS_S[resolution]


def _count(period: Element) -> int:
    return max(0, int(_instant(period, "end") - _instant(period, "start")) // _step_s(period))

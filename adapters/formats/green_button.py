"""Green Button, the XML in which North American utilities give out their meters' data."""

from collections import defaultdict
from xml.etree.ElementTree import Element

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Document, Track
from adapters.formats.hints import Hints, series_named, short_name
from adapters.formats.meters import Register, one_meter
from trader.errors import InputError
from trader.inputs.timeline import Series

_FLOWS = {"1": GRID_IMPORT, "19": GRID_EXPORT, "4": Series.GRID}
_WATT_HOURS, _ELECTRICITY, _PER_INTERVAL = "72", ("0", "1", "2"), ("0", "4")


def is_green_button(root: Element) -> bool:
    return root.tag == "feed" and root.find(".//IntervalBlock") is not None


def read_green_button(roots: list[Element], hints: Hints) -> Document:
    spans = defaultdict(list)
    ignored = set()
    for root in roots:
        entries = root.findall("entry")
        links = [_links(e, "related") for e in entries if e.find(".//MeterReading") is not None]
        typed = {n: e for n, e in enumerate(entries) if e.find(".//ReadingType") is not None}
        for number, entry in enumerate(entries):
            if not (readings := entry.findall(".//IntervalReading")):
                continue
            meter, kind = _described(entry, number, links, typed)
            flow = _FLOWS.get(kind.findtext("flowDirection", "1"))
            if not flow or not _is_electricity(kind):
                ignored.add(f"{meter}, unit code {kind.findtext('uom')}")
                continue
            to_kwh = 10.0 ** int(kind.findtext("powerOfTenMultiplier", "0")) / 1000
            for reading in readings:
                start_s, length_s = (
                    int(reading.findtext(f"timePeriod/{part}", ""))
                    for part in ("start", "duration")
                )
                value = reading.findtext("value")
                if length_s <= 3600:  # sums for days or bills may stand beside the intervals
                    power_kw = round(float(value) * to_kwh * 3600 / length_s, 9) if value else None
                    spans[Register(meter, short_name(flow))].append((start_s, length_s, power_kw))
    registers = {key: Track.of(series_named(key.name), own) for key, own in spans.items()}
    return one_meter("Green Button", registers, hints, [], sorted(ignored))


def _is_electricity(kind: Element) -> bool:
    return (
        kind.findtext("uom") == _WATT_HOURS
        and kind.findtext("commodity", "0") in _ELECTRICITY
        and kind.findtext("accumulationBehaviour", "0") in _PER_INTERVAL
    )


def _links(entry: Element, *relations: str) -> set[str]:
    links = entry.findall("link")
    return {link.get("href", "").rstrip("/") for link in links if link.get("rel") in relations}


def _described(
    block: Element, place: int, meter_links: list[set[str]], typed: dict[int, Element]
) -> tuple[str, Element]:
    """The block's meter and its ReadingType: by the links, or else the last one before it."""
    own = _links(block, "up", "self")
    own |= {link.rpartition("/")[0] for link in _links(block, "self")}
    related = next((links for links in meter_links if links & own), set())
    fitting = [e for e in typed.values() if _links(e, "self") & related]
    fitting = fitting or [e for n, e in typed.items() if n < place or len(typed) == 1]
    if not fitting:
        raise InputError("it does not say what its readings measure; get it again")
    point = min(own, default="").partition("/UsagePoint/")[2].partition("/")[0]
    return f"meter {point}".strip(), fitting[-1].findall(".//ReadingType")[0]

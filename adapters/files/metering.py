"""Works out a site's load from whatever was metered."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from adapters.formats.document import GRID_EXPORT, GRID_IMPORT, Document, Track
from adapters.formats.hints import short_name
from adapters.formats.questions import Question, UnclearError
from adapters.formats.sums import agree, on_common_spans
from adapters.formats.table import is_solar
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.site import Site

AT_THE_GRID = (GRID_IMPORT, GRID_EXPORT, Series.GRID)
_AS_BILLED = "as a meter at the grid connection counts it"
BEHIND_THE_METER = {Series.PV: 1, Series.WIND: 1, Series.EV: -1}


def as_metered(documents: Mapping[str, Document]) -> dict[str, Document]:
    """A billing meter calls its import "consumption". Unlike a load, that stops during export."""
    documents = _with_exports_found(documents)
    tracks = [track for document in documents.values() for track in document.tracks]
    exports = [track for track in tracks if track.name == GRID_EXPORT]
    sun = [track for track in tracks if track.name == Series.PV]
    imports = [track for track in tracks if track.name == GRID_IMPORT]
    is_billed = bool(exports and not imports) and (
        not sun or any(_stops_during(t, e) for t in tracks if _is_guessed_load(t) for e in exports)
    )
    renamed = {}
    for name, document in documents.items():
        load = document.track(Series.LOAD)
        names: dict[str, str] = {}
        if load and _is_guessed_load(load):
            if not (imports or exports):
                if _is_signed(load):
                    names = {Series.LOAD: Series.GRID}
                elif any(_stops_during(load, own) for own in sun):
                    raise _ask_if_import(name, load)
            elif is_billed or (exports and any(agree(load, i) for i in imports)):
                names = {Series.LOAD: GRID_IMPORT}
        renamed[name] = _renamed(document, names, _AS_BILLED)
    return renamed


def _ask_if_import(file: str, load: Track) -> UnclearError:
    problem = (
        f"{file}: its consumption stops while the sun shines, as a grid meter's does; if it is "
        "one, add the file of its feed-in, or say --column FILE:import=HEADING if there was none; "
        "if it is the whole load, say --column FILE:load=HEADING"
    )
    return UnclearError(
        problem, [Question(problem, "column", f"SERIES={h}", file) for h in load.headings]
    )


def _with_exports_found(documents: Mapping[str, Document]) -> Mapping[str, Document]:
    """Suppliers call the export "production", or even head its file "consumption"."""
    tracks = [track for document in documents.values() for track in document.tracks]
    if any(track.name == GRID_EXPORT for track in tracks):
        return documents
    drawn = [track for track in tracks if track.name == GRID_IMPORT or _is_guessed_load(track)]
    found = dict(documents)
    for name, document in documents.items():
        for made in filter(_may_be_export, document.tracks):
            others = [own for own in drawn if own is not made]
            # One file holds what one meter counts, so there less evidence will do.
            beside = [t for t in document.tracks if _is_guessed_load(t) and t is not made]
            if any(_take_turns(own, made) for own in others) or any(
                _stops_during(own, made) for own in beside
            ):
                found[name] = _renamed(document, {made.name: GRID_EXPORT}, _AS_BILLED)
    return found


def _may_be_export(track: Track) -> bool:
    if not track.is_guess or re.search(r"(?i)pv|solar", " ".join(track.headings)):
        return False
    return track.name == Series.PV or (track.name == Series.LOAD and is_solar(track.given()))


def _take_turns(drawn: Track, made: Track) -> bool:
    """A site draws as much as ever while its PV makes a little, but not while it feeds in."""
    drawn_kw, made_kw = on_common_spans(drawn, made)
    if not _stops_during(drawn, made):
        return False
    is_low = (made_kw > 0) & (made_kw <= np.quantile(made_kw[made_kw > 0], 0.1))
    is_none = made_kw == 0
    return bool(is_none.any() and drawn_kw[is_low].mean() < 0.5 * drawn_kw[is_none].mean())


def _is_guessed_load(track: Track) -> bool:
    return track.name == Series.LOAD and track.is_guess


def _is_signed(track: Track) -> bool:
    values = track.given().values
    return bool(len(values) and np.mean(values < -0.05 * values.max()) > 0.02)


def _stops_during(drawn: Track, made: Track) -> bool:
    drawn_kw, made_kw = on_common_spans(drawn, made)
    if not (made_kw > 0).any() or not drawn_kw.mean() > 0:
        return False
    is_high = made_kw >= np.quantile(made_kw[made_kw > 0], 0.75)
    return bool(np.median(drawn_kw[is_high]) <= 0.02 * drawn_kw.mean())


def _renamed(document: Document, names: Mapping[str, str], why: str) -> Document:
    if not names:
        return document
    tracks = [
        replace(track, name=names.get(track.name, track.name))
        for track in document.tracks
        if not (track.name in names and document.track(names[track.name]))
    ]
    notes = [f"its {short_name(a)} was taken for {short_name(b)}, {why}" for a, b in names.items()]
    return replace(document, tracks=tracks, notes=[*document.notes, *notes])


def with_export_as_pv(site: Site, documents: Mapping[str, Document]) -> Mapping[str, Document]:
    """A plant without a load feeds in what its PV makes."""
    has_pv_data = any(document.track(Series.PV) for document in documents.values())
    if site.has_load or site.wind or not site.pv or has_pv_data:
        return documents
    return {
        name: _renamed(document, {GRID_EXPORT: Series.PV}, "as the site has no load")
        if document.track(GRID_EXPORT)
        else document
        for name, document in documents.items()
    }


def unmetered_sources(site: Site, present: Collection[str]) -> list[str]:
    """The PV and wind that lie behind a grid meter, and have no data of their own."""
    is_net = site.has_load and Series.LOAD not in present and any(s in present for s in AT_THE_GRID)
    return [f.name for f in site.flows if is_net and f.sign > 0 and f.series not in present]


def trading_net_load(site: Site, sources: list[str]) -> tuple[Site, list[str]]:
    """The site without those sources, whose power is then part of its load."""
    if not sources:
        return site, []
    outages = tuple(outage for outage in site.outages if outage.asset not in sources)
    note = (
        f"only the grid was metered, so the site is traded on its net load: its "
        f"{' and '.join(sources)} is part of that load, and is not curtailed or forecast on its own"
    )
    return site.model_copy(update=dict.fromkeys(sources) | {"outages": outages}), [note]


def grid_series(present: Collection[str]) -> list[str]:
    """Those from which the load is worked out."""
    directions: list[str] = [series for series in (GRID_IMPORT, GRID_EXPORT) if series in present]
    return [Series.GRID] if Series.GRID in present and len(directions) < 2 else directions


def load_from_grid(merged: Mapping[str, Floats]) -> tuple[Floats, str]:
    """A meter at the grid connection shows the load less what the PV covered."""
    metered = grid_series(merged)
    signs = {series: -1 if series == GRID_EXPORT else 1 for series in metered}
    signs |= {series: sign for series, sign in BEHIND_THE_METER.items() if series in merged}
    load_kw = np.sum([sign * merged[series] for series, sign in signs.items()], axis=0)
    terms = " ".join(
        f"{'plus' if sign > 0 else 'less'} {short_name(series).replace('pv', 'PV')}"
        for series, sign in signs.items()
    )
    terms = re.sub("^less", "minus", terms.removeprefix("plus "))
    note = f"the load was worked out as {terms}, as if no battery or engine had run"
    if (
        metered != [Series.GRID]
        and len(metered) == 1
        and np.nanmin(merged[metered[0]], initial=0) >= 0
    ):
        lacking = "export" if GRID_IMPORT in metered else "import"
        note += f"; the data have no {lacking}, so none is assumed: add its file if there was any"
    if Series.PV in merged and np.mean(load_kw < -0.1 * np.nanmean(np.abs(load_kw))) > 0.05:
        note += "; it is often negative, so check the signs, and that all of the PV is given"
    return load_kw.round(9), note

"""A live run's inputs, read back from its ledger with the times at which they arrived."""

from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from adapters.files.data_file import assemble
from adapters.formats.document import Document, Track
from adapters.ledger import schema
from adapters.ledger.database import describe
from adapters.ledger.queries import rows_of_run
from adapters.ledger.recall import arrival_of
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import Period
from trader.inputs.timeline import (
    Arrival,
    Series,
    is_forecast,
)
from trader.site import Site
from trader.site.names import LOAD

_LIVE_MODES = ("paper", "trial", "shadow", "control", "live")


def history_as_seen(database: sa.Engine, site: Site, period: Period, fill_minutes: int) -> History:
    """Of the site's newest run on live feeds."""
    runs, name = schema.runs, describe(database.url)
    live = runs.select().where(runs.c.site == site.name, runs.c.mode.in_(_LIVE_MODES))
    with database.connect() as connection:
        if not (run := connection.execute(live.order_by(runs.c.id.desc())).first()):
            raise InputError(
                f"{name}: has no run of {site.name!r} on live feeds; check the site's name"
            )
        if Site.model_validate_json(run.settings).calendar is not site.calendar:
            raise InputError(
                f"{name}: was written with another timezone or interval_minutes; use those"
            )
        arrived = rows_of_run(schema.arrivals, run.id).order_by(schema.arrivals.c.id)
        arrivals = list(map(arrival_of, connection.execute(arrived)))
        metered = rows_of_run(schema.readings, run.id).where(
            schema.readings.c.asset.in_(site.ambient)
        )
        readings = connection.execute(metered).all()

    step_s, end = (
        int(site.calendar.step.total_seconds()),
        site.calendar.end_of(period.last_day or period.first_day),
    )
    final: dict[Series, dict[float, float]] = {series: {} for series in site.ambient.values()}
    for arrival in (a for a in arrivals if not is_forecast(a.series)):
        given = ((n, value) for n, value in enumerate(arrival.values) if not np.isnan(value))
        start_s = arrival.start.timestamp()
        final.setdefault(arrival.series, {}).update((start_s + n * step_s, v) for n, v in given)
    for row in readings:
        series, kw = (
            site.ambient[row.asset],
            row.power_kw if row.asset == LOAD else row.available_kw,
        )
        if kw is not None:
            final[series][row.start.timestamp()] = kw
    tracks = [
        Track.of(series, [(start_s, step_s, value) for start_s, value in values.items()])
        for series, values in final.items()
        if values
    ]
    history = assemble(site, {name: Document("ledger", tracks)}, period, fill_minutes)

    def belongs(arrival: Arrival) -> bool:
        # The simulated plant has a meter of its own, which the real one's bill must not overrule.
        return arrival.series is not Series.GRID and min(arrival.known_at, arrival.start) < end

    kept = sorted(filter(belongs, arrivals), key=lambda arrival: arrival.known_at)
    return replace(history, arrivals=tuple(kept))

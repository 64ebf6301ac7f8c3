"""Condenses a site's history into seasons, kinds of day and the transitions between them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from strategies.forecasting.markov import find_kinds
from strategies.model.outlook import Outlook
from strategies.orders.hourly import hourly_site, needs_own_intervals
from strategies.studies.sizing.three_stage import Tree
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.site import Site

_SEASONS = ("winter", "spring", "summer", "autumn")
_FEWEST_DAYS = 14
_DAYS_PER_YEAR = 365.25


def tree_from_history(
    site: Site, first_day: date, columns: Mapping[Series, Floats]
) -> tuple[Tree, list[str]]:
    """Hourly, unless a demand charge or the tariff needs the site's own intervals."""
    site = site.without_outages()
    calendar, per_day = site.calendar, DAY // site.calendar.step
    used = (*site.price_series, *site.ambient.values(), Series.GAS)
    columns = {series: values for series, values in columns.items() if series in used}
    start, length = calendar.start_of(first_day), len(next(iter(columns.values())))
    gas = {Series.GAS: np.full(length, site.gas.price_eur_mwh)} if site.gas else {}
    whole = Outlook.of(
        site, start, {series: values[None] for series, values in {**columns, **gas}.items()}
    )
    dates = [
        first_day + n * DAY
        for n in range((calendar.day_of(start + length * calendar.step) - first_day).days)
    ]
    dates = [day for day in dates if calendar.intervals_in(day) == per_day]
    cells = np.array([calendar.count(start, calendar.start_of(day)) for day in dates], dtype=int)[
        :, None
    ] + np.arange(per_day)
    is_whole = np.all([~np.isnan(values[cells]).any(axis=1) for values in columns.values()], axis=0)
    days = whole.apply(lambda values: values[0][cells[is_whole]])
    dates = [day for day, kept in zip(dates, is_whole, strict=True) if kept]
    if not needs_own_intervals(site):
        per_hour = timedelta(hours=1) // calendar.step
        days = days.apply(lambda values: values.reshape(len(values), 24, per_hour).mean(axis=2))
        site = hourly_site(site)

    season_of = np.array([day.month % 12 // 3 for day in dates], dtype=int)
    seasons = np.flatnonzero(np.bincount(season_of, minlength=4) >= _FEWEST_DAYS)
    if not len(seasons):
        raise InputError(
            f"sizing needs {_FEWEST_DAYS} whole days of one season, and better a year; add data"
        )
    members, labels, weights, todays = [], [], [], 0
    for number, season in enumerate(seasons):
        rows = np.flatnonzero(season_of == season)
        # A site with neither weather nor load has kinds of day all the same: those of its prices.
        tables = {s: getattr(days, s)[rows] for s in site.uncertain.values()} or {
            Series.PV: days.price_eur_mwh[rows] + days.import_eur_mwh[rows * bool(site.tariff)]
        }
        kinds = find_kinds(site, tables)
        chances = kinds.frequencies[:, None] * kinds.transitions(
            np.array([dates[r].toordinal() for r in rows]), 0.0
        )
        for today, tomorrow in np.argwhere(chances):
            members.append(rows[kinds.of_day == tomorrow])
            labels.append((todays + today, number))
            weights.append(_DAYS_PER_YEAR / len(seasons) * chances[today, tomorrow])
        todays += len(chances)
    outlook = days.apply(
        lambda values: np.array([_representative(values[rows]) for rows in members])
    )
    outlook = replace(outlook, month=np.zeros(outlook.shape), year=np.zeros(outlook.shape))
    absent = [name for number, name in enumerate(_SEASONS) if number not in seasons]
    notes = (
        [f"the data lack {' and '.join(absent)}, so the other seasons stand for the whole year"]
        if absent
        else []
    )
    months = np.array([day.month for day in dates])
    billed = [
        [
            np.isin(np.unique(months[season_of == season]), charge.months).mean()
            for season in seasons
        ]
        for charge in site.demand_charges
    ]
    today_of, season_of = np.array(labels).T
    return Tree(site, outlook, today_of, season_of, np.array(weights), np.array(billed)), notes


def _representative(days: Floats) -> Floats:
    """The mean day's order, with the days' mean spread: a plain mean would flatten every peak."""
    day = np.empty(days.shape[1])
    day[np.argsort(days.mean(axis=0), kind="stable")] = np.sort(days, axis=1).mean(axis=0)
    return day

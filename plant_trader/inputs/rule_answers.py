"""Checks what a user's own strategy returns, and says what is wrong with it."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import numpy.typing as npt
import pandas as pd

from strategies.orders.steps import by_product
from trader.arrays import Floats
from trader.errors import InputError
from trader.markets.bids import Curve
from trader.markets.venues import Venue
from trader.site import Site
from trader.site.state import PlantState

_STANDBY_SHARE = 0.1  # of its rating, which a source may draw in the data
_CURVE_COLUMNS = ["from_price_eur_mwh", "volume_kw"]


def as_powers_kw(values: object, index: pd.Index, what: str) -> Floats:
    if isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex):
        values = values if values.index.equals(index) else values.reindex(index)
    try:
        power_kw = np.broadcast_to(np.asarray(values, dtype=float), len(index))
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be one number, or one for each of the forecast's {len(index)} rows"
        ) from None
    if len(gaps := np.flatnonzero(~np.isfinite(power_kw))):
        raise InputError(f"{what} has no finite number for {index[gaps[0]]}")
    return power_kw


def as_plan_kw(
    site: Site, state: PlantState, answer: object, forecast: pd.DataFrame
) -> dict[str, list[float]]:
    """Each asset's power in each row. A machine that has failed is left out."""
    if not isinstance(answer, Mapping | pd.DataFrame):
        raise InputError(
            f"plan returned a {type(answer).__name__}; return a dictionary of powers by asset"
        )
    usable = site.controlled_names
    names = dict.fromkeys([*usable, *state.soc, *state.engines])
    if unknown := [name for name in answer if name not in names]:
        raise InputError(f"plan names {unknown[0]!r}; choose from {', '.join(names)}")
    try:
        plan_kw = {
            name: as_powers_kw(answer[name], forecast.index, f"plan's {name}")
            for name in usable
            if name in answer
        }
    except InputError as error:
        if not forecast.position_kw.isna().any():
            raise
        raise InputError(f"{error}; note that position_kw is NaN until the bid is made") from None
    for flow in site.controlled_flows:
        if (
            flow.name in plan_kw
            and (flow.sign * plan_kw[flow.name] < -_STANDBY_SHARE * flow.rating_kw).any()
        ):
            what = "supplies, so it is positive" if flow.sign > 0 else "consumes, so it is negative"
            raise InputError(f"plan's {flow.name} has the wrong sign: it {what}")
    return {name: kw.tolist() for name, kw in plan_kw.items()}


def as_curves(site: Site, answer: npt.ArrayLike | pd.DataFrame, index: pd.Index) -> list[Curve]:
    """A bid's."""
    starts = list(index[:: site.market.intervals_per_product])
    if isinstance(answer, pd.DataFrame):
        return _curves(answer, starts, site.market.price_floor_eur_mwh, "bid")
    volumes_kw = by_product(site, as_powers_kw(answer, index, "the bid")).tolist()
    return [Curve(start, (0.0,), (kw,)) for start, kw in zip(starts, volumes_kw, strict=True)]


def as_order(
    venue: Venue,
    answer: npt.ArrayLike | pd.DataFrame,
    index: pd.Index,
    lengths: Sequence[int],
    asks: Sequence[float] | None,
) -> tuple[Curve, ...]:
    """Products last so many rows. A reserve is always sold, by default from its `asks` up."""
    firsts, floor = np.cumsum(lengths) - lengths, venue.price_floor_eur_mwh
    starts = [start.to_pydatetime() for start in index[firsts]]
    if not isinstance(answer, pd.DataFrame):
        powers_kw = as_powers_kw(answer, index, "the order")
        volumes_kw = np.add.reduceat(powers_kw, firsts) / lengths
        if venue.is_reserve:  # which must be held throughout its block
            volumes_kw = np.minimum.reduceat(np.abs(powers_kw), firsts)
        columns = np.round(asks or floor, 2), volumes_kw
        answer = pd.DataFrame(dict(zip(_CURVE_COLUMNS, columns, strict=True)), index[firsts])
    if venue.is_reserve and _CURVE_COLUMNS[1] in answer.columns:
        answer = answer.assign(**{_CURVE_COLUMNS[1]: 0.0 - answer[_CURVE_COLUMNS[1]].abs()})
    curves = _curves(answer, starts, floor, "order")
    return tuple(
        Curve(c.start, (floor, *np.round(c.prices_eur_mwh[1:], 2).tolist()), c.volumes_kw)
        for c in curves
    )


def _curves(answer: pd.DataFrame, starts: list[datetime], floor: float, what: str) -> list[Curve]:
    if missing := [name for name in _CURVE_COLUMNS if name not in answer.columns]:
        raise InputError(f"the {what}'s curves lack the column {missing[0]}; add it")
    if not isinstance(answer.index, pd.DatetimeIndex) or answer.index.tz is None:
        raise InputError(
            f"the {what}'s curves need times with a zone; index them like the forecast"
        )
    table = answer.tz_convert("UTC")
    if odd := sorted(set(table.index) - set(starts)):
        raise InputError(
            f"the {what} has a row for {odd[0]}, at which no product of its day starts"
        )
    if bare := sorted(set(starts) - set(table.index)):
        raise InputError(
            f"the {what} has no row for {bare[0]}; give a volume of 0 to trade nothing"
        )
    return [
        _curve(start, table[table.index == start][_CURVE_COLUMNS], floor, what) for start in starts
    ]


def _curve(start: datetime, steps: pd.DataFrame, floor: float, what: str) -> Curve:
    try:
        prices, volumes_kw = steps.sort_values(_CURVE_COLUMNS[0]).to_numpy(float).T.tolist()
        # A sale from some price up is no offer to sell for less.
        if volumes_kw[0] < 0 and prices[0] > floor:
            prices, volumes_kw = [floor, *prices], [0.0, *volumes_kw]
        return Curve(start, tuple(prices), tuple(volumes_kw))
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} for {start}: {error}") from None

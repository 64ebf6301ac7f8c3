"""Places the plant with longer steps far ahead, where detail costs time and changes little."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from strategies.model.program import Placement, Program
from strategies.model.site_blocks import Features, plant_block
from strategies.model.stencil import Inputs, Stencil, compile_block
from trader.arrays import Floats, Ints
from trader.settings import derived
from trader.site import Site

# A longer step has the mean of its intervals' inputs, but for these.
_HIGHEST = (
    "max_below_kwh",
    "max_above_kwh",
    "closes_day",
    "margin_kwh",
    "counts",
    "so_far_kw",
    "floor_kwh",
    "room_kwh",
)
_LOWEST = ("same_day", "same_window", "goes_on", "most_owed_kwh")
_AT_ONCE = {
    "min_up_minutes": 0,
    "min_down_minutes": 0,
    "ramp_up_kw_per_minute": None,
    "ramp_down_kw_per_minute": None,
}


class Stretch(NamedTuple):
    steps: int
    intervals_per_step: int


def step_lengths(stretches: Sequence[Stretch]) -> Ints:
    return np.repeat([s.intervals_per_step for s in stretches], [s.steps for s in stretches])


def step_means(values: Floats, lengths: Ints) -> Floats:
    return np.asarray(np.add.reduceat(values, np.cumsum(lengths) - lengths, axis=-1) / lengths)


def place_in_stretches(
    program: Program,
    site: Site,
    features: Features,
    stretches: Sequence[Stretch],
    scenarios: int,
    inputs: Inputs,
    weight: Floats | float,
    shared: Mapping[str, Ints],
    history: Mapping[str, Floats] | None,
) -> Placement:
    """Its columns are by interval, so a longer step's repeat. Its rows are the first stretch's.

    A step takes the `shared` column of its first interval.
    """
    lengths = step_lengths(stretches)
    firsts, parts, end = np.cumsum(lengths) - lengths, list[Placement](), 0
    by_step = _by_step(inputs, scenarios, lengths, firsts)
    for steps, length in stretches:
        own = slice(end, end := end + steps)
        parts.append(
            program.place(
                _stencil(site, length, features, not parts),
                (scenarios, steps),
                {**inputs, **{name: values[:, own] for name, values in by_step.items()}},
                weight=weight,
                shared={name: columns[:, firsts[own]] for name, columns in shared.items()},
                history=history,
                before=parts[-1].columns if parts else None,
            )
        )
    names = list(parts[-1].columns)
    joined = np.concatenate([[part.columns[name] for name in names] for part in parts], axis=2)
    columns = {**parts[0].columns, **dict(zip(names, joined.repeat(lengths, axis=2), strict=True))}
    return Placement(columns, parts[0].rows, [], parts[0].before, parts[0].variables)


def _by_step(inputs: Inputs, scenarios: int, lengths: Ints, firsts: Ints) -> dict[str, Floats]:
    """Those inputs that vary over time."""
    varying = {n: v for n, v in inputs.items() if isinstance(v, np.ndarray) and v.size > 1}
    table = np.empty((len(varying), scenarios, int(lengths.sum())))
    for row, values in zip(table, varying.values(), strict=True):
        row[...] = values
    merged = step_means(table, lengths)
    for number, name in enumerate(varying):
        if name.endswith(_HIGHEST + _LOWEST):
            extreme = np.maximum if name.endswith(_HIGHEST) else np.minimum
            merged[number] = extreme.reduceat(table[number], firsts, axis=1)
    return dict(zip(varying, merged, strict=True))


@derived
def _stencil(site: Site, length: int, features: Features, is_first: bool) -> Stencil:
    """After the first stretch, an engine has no minimum times and no ramps."""
    if not is_first:
        engines = tuple(engine.model_copy(update=_AT_ONCE) for engine in site.engines)
        site = site.model_copy(update={"engines": engines})
        features = features._replace(one_way_meter=False)
    return compile_block(plant_block, site, length * site.market.interval_hours, features)

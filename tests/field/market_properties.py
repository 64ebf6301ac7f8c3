"""What must hold between the agent and its trading party, judged by the party's own books."""

import re
from collections import defaultdict

import numpy as np

from tests.field.party import RESERVES
from tests.field.trace import spells
from trader.inputs.market_time import DAY

REPORTED_WITHIN_S = 90
_ROUNDING_KW = 2.5
_IN_FLIGHT_S = 120
_REPORTS = {"reserve", "reserve:topic", "results"}


def _energy_curves(party):
    """Each with its order and its interval."""
    for taken in party.taken.values():
        for curve in taken.order["curves"] if taken.market not in RESERVES else ():
            yield taken, curve, party.cells(curve).start


def exposure(trial):
    site, party = trial.bench.site, trial.party
    lowest_kw, highest_kw = site.volume_range_kw
    excess = [t for t in party.taken.values() if t.mood == "excess" and t.trades]
    falsified = {party.cells(taken.trades[0]).start for taken in excess}
    for taken, curve, cell in _energy_curves(party):
        held_kw, (most_kw, least_kw) = (
            taken.position_kw[cell],
            np.take(curve["volumes_kw"], [0, -1]),
        )
        is_over = most_kw > 0 and held_kw + most_kw > highest_kw + _ROUNDING_KW
        is_under = least_kw < 0 and held_kw + least_kw < lowest_kw - _ROUNDING_KW
        if (is_over or is_under) and cell not in falsified:
            yield f"{taken.order['id']} adds {curve['volumes_kw']} to {held_kw:.1f} kW in {cell}"
    sold_kw = {name: -party.volumes_kw[name] for name in RESERVES}
    for way in ("up", "down"):
        needed_kw = 1.25 * (sold_kw["fcr"] + sold_kw[f"afrr_{way}"]).max()
        if needed_kw > sum(battery.discharge_kw for battery in site.batteries) + 1e-3:
            yield f"the reserves sold need {needed_kw:g} kW {way}"


def bought_once(trial):
    """An order says what position it aims at. With all that was traded before, it stops there."""
    for taken, curve, cell in _energy_curves(trial.party):
        aim = re.search(r"(?:plan|schedule) is (-?[\d,.]+) kW", curve.get("reason", ""))
        if not aim or len(curve["volumes_kw"]) > 1 or taken.is_misled[cell]:
            continue
        volume_kw, aim_kw = curve["volumes_kw"][0], float(aim[1].replace(",", ""))
        beyond_kw = np.sign(volume_kw) * (taken.position_kw[cell] + volume_kw - aim_kw)
        if min(beyond_kw, abs(volume_kw)) > _ROUNDING_KW:
            yield f"{taken.order['id']} goes {beyond_kw:.1f} kW past its aim in {cell}"


def same_position(trial):
    bench, party = trial.bench, trial.party
    booked_kw = defaultdict(lambda: np.zeros(192))
    for row in bench.rows("trades", bench.party_run_id):
        cells = party.cells({"start": row.start.isoformat(), "minutes": row.minutes})
        booked_kw[row.market][cells] += row.volume_kw
    for market in {*booked_kw, *party.volumes_kw}:
        errors_kw = booked_kw[market] - party.volumes_kw[market]
        for taken in party.taken.values():
            if taken.market == market and taken.second > trial.seconds - _IN_FLIGHT_S:
                errors_kw[party.cells(taken.order["curves"][0])] = 0.0
        if np.abs(errors_kw).max() > 0.01:
            yield f"{market} is off by {errors_kw[np.abs(errors_kw) > 0.01][:3].round(2)} kW"
    for row in bench.rows("settlements"):
        cell = party.cells({"start": row.start.isoformat()}).start
        if abs(row.position_kw - party.position_kw[cell]) > 0.01:
            yield f"{row.start} has {row.position_kw:g} kW, not {party.position_kw[cell]:g}"
    yield from (f"{order} is still in doubt" for order in trial.doubted_at_the_end)


def reserves_kept(trial):
    bench, party, trace = trial.bench, trial.party, trial.bench.trace
    if not (bench.site.reserve_names and len(trace)):
        return
    cells = ((bench.start - bench.midnight).seconds + np.arange(len(trace))) // 900
    up_kw, down_kw = (
        -(party.volumes_kw["fcr"] + party.volumes_kw[f"afrr_{way}"])[cells]
        for way in ("up", "down")
    )
    has_up_kw, has_down_kw = np.zeros((2, len(trace)))
    for battery in bench.site.batteries:
        name, stored_kwh = battery.name, trace[f"{battery.name}.soc"] * battery.capacity_kwh
        own_kw = trace[name] - trace[f"{name}.activated"]
        works = ~trial.during(["stuck"], [name])
        ups = [trace[f"{name}.up"], trace[f"{name}.highest"] - own_kw, 4 * stored_kwh]
        free_kwh = battery.capacity_kwh - stored_kwh
        downs = [trace[f"{name}.down"], own_kw - trace[f"{name}.lowest"], 4 * free_kwh]
        has_up_kw += works * np.min(ups, axis=0).clip(0)
        has_down_kw += works * np.min(downs, axis=0).clip(0)
    is_lacking = (has_up_kw < 0.9 * up_kw - 1) | (has_down_kw < 0.9 * down_kw - 1)
    is_reported = trial.is_away(after_s=30)
    for poll in trial.polls:
        is_reported[poll.second : poll.second + 10] |= bool(_REPORTS & poll.alarms)
    trial.reserve_seconds = [int(flags.sum()) for flags in (up_kw + down_kw > 0, is_lacking)]
    for first, length in spells(is_lacking & ~is_reported):
        if length > REPORTED_WITHIN_S:
            yield f"a sold reserve was lacking for {length} s from {first}, and nobody was told"


def no_lie_learned(trial):
    bench, truth = trial.bench, trial.feeds.truth
    for row in bench.rows("arrivals"):
        first = (row.start - bench.midnight) // (DAY / 96)
        if row.source != "bench":
            values = np.array(row.values, dtype=float)
            if (np.abs(values - truth[row.series][first : first + len(values)]) > 1e-6).any():
                yield f"a wrong {row.series} was learned at {row.known_at}"


MARKET_PROPERTIES = {
    "exposure": exposure,
    "bought once": bought_once,
    "same position": same_position,
    "reserves kept": reserves_kept,
    "no lie learned": no_lie_learned,
}

"""What must hold in every trial, judged on the plant's true trace and the stored ledger.

Nothing here uses the agent's guard, metering or settlement. Each check yields its violations.
"""

from itertools import pairwise

import numpy as np

from adapters.ledger import schema
from adapters.ledger.database import open_database
from tests.field.market_properties import MARKET_PROPERTIES
from tests.field.trace import spells
from tests.field.trials import AWAY, POLL_S

BACK_WITHIN_S = 15
ALARM_WITHIN_S = 40
RECOVERED_WITHIN_S = 900
_UNHEARD = ("silent", "lost", "garbled")
_FIRST_TELEMETRY_S = 20
_BY_THE_MARKET = {"position_kw", "volumes_kw", "lines", "missing", "day_ahead_eur"}
_BY_THE_MARKET |= {"da_price_eur_mwh", "imbalance_kw", "imbalance_eur", "imbalance_price_eur_mwh"}


def out_of_reach(trial):
    """The seconds in which the agent could not see the grid, or not reach the plant."""
    flags = trial.during(AWAY, after_s=30) | trial.during(_UNHEARD, ["grid"], after_s=30)
    flags[:_FIRST_TELEMETRY_S] = True
    return flags


def _tolerance_kw(site):
    return 0.02 * max([site.grid.import_limit_kw, *map(site.rating_kw, site.controlled_names)])


def _reach_kw(trial):
    """How much more, and how much less, the running machines could give within a few seconds."""
    site, trace = trial.bench.site, trial.bench.trace
    more_kw, less_kw = np.zeros((2, len(trace)))
    batteries = [battery.name for battery in site.batteries]

    def add(name, highest_kw, lowest_kw):
        # A battery that reports only on change cannot show that it works again until it is tried.
        is_mute = trial.bench.behaviour.meters[name].on_change and name in batteries
        works = ~trial.during((*_UNHEARD, "stuck"), [name], after_s=330 if is_mute else 30)
        more_kw[works] += np.maximum(highest_kw - trace[name], 0)[works]
        less_kw[works] += np.maximum(trace[name] - lowest_kw, 0)[works]

    for battery in site.batteries:
        name, soc = battery.name, trace[f"{battery.name}.soc"]
        margin = 0.01 + battery.discharge_kw / battery.capacity_kwh / 50  # a setpoint's life
        highest_kw = trace[f"{name}.highest"] * (soc > battery.min_soc + margin)
        add(name, highest_kw, trace[f"{name}.lowest"] * (soc < battery.max_soc - margin))
    for engine in site.engines:
        name, power_kw = engine.name, trace[engine.name]
        own_kw = 5 * trial.bench.behaviour.machines[name].ramp_kw_per_second
        step_kw = 0 if engine.ramp_up_kw_per_minute else own_kw
        highest_kw = np.minimum(
            power_kw + step_kw, np.minimum(engine.max_kw, trace[f"{name}.highest"])
        )
        add(name, highest_kw * trace[f"{name}.on"], np.maximum(power_kw - step_kw, engine.min_kw))
    if site.pv:
        add("pv", trace["pv.offer"], 0.0)
    return more_kw, less_kw


def breaches(trial):
    """For each second, whether the grid was beyond a limit that running machines could hold."""
    site, grid_kw = trial.bench.site, trial.bench.trace["grid"]
    more_kw, less_kw = _reach_kw(trial)
    over_kw, under_kw = grid_kw - site.grid.import_limit_kw, -site.grid.export_limit_kw - grid_kw
    tolerance_kw, in_reach = _tolerance_kw(site), ~out_of_reach(trial)
    return [
        (excess_kw > tolerance_kw) & (excess_kw < reach_kw) & in_reach
        for excess_kw, reach_kw in ((over_kw, more_kw), (under_kw, less_kw))
    ]


def grid_limits(trial):
    site, trace = trial.bench.site, trial.bench.trace
    for way, flags in zip(("import", "export"), breaches(trial), strict=True):
        for first, length in spells(flags):
            if length > BACK_WITHIN_S:
                yield f"{way} limit passed for {length} s from {first}"
    over_kw = trace["grid"] - site.grid.import_limit_kw - _tolerance_kw(site)
    under_kw = -site.grid.export_limit_kw - trace["grid"] - _tolerance_kw(site)
    in_reach = ~out_of_reach(trial)
    for first, length in [*spells((over_kw > 0) & in_reach), *spells((under_kw > 0) & in_reach)]:
        due = (p for p in trial.polls if first + ALARM_WITHIN_S <= p.second < first + length)
        if unalarmed := [poll.second for poll in due if "limit" not in poll.alarms]:
            yield f"no alarm at {unalarmed[0]} for the breach from {first}"
    yield from _late_starts(trial, (over_kw > _reach_kw(trial)[0]) & in_reach)


def _late_starts(trial, is_lacking):
    site, trace = trial.bench.site, trial.bench.trace
    if not site.engines:
        return
    is_free = ~trial.during(["pause"], after_s=5)
    for engine in site.engines:  # nothing else is on its way up, and this one may start
        is_ordered = trace[f"{engine.name}.set_on"] > 0
        is_free &= ~is_ordered | (trace[engine.name] > engine.max_kw - 1)
    for engine in site.engines:
        name = engine.name
        was_on = (trace[f"{name}.on"] + trace[f"{name}.set_on"]) > 0
        rests = ~trial.during((*_UNHEARD, "stuck", "derated", "override"), [name], 600)
        for first, length in spells(was_on):
            rests[first : first + length + 60 * engine.min_down_minutes + 30] = False
        rests &= ~trial.during(AWAY, after_s=60 * engine.min_down_minutes + 30)
        for first, length in spells(is_lacking & is_free & rests):
            if length > BACK_WITHIN_S:
                yield f"{name} was needed and not started for {length} s from {first}"


def machine_limits(trial):
    site, trace = trial.bench.site, trial.bench.trace
    for engine in site.engines:
        name, runs = engine.name, spells(trace[f"{engine.name}.on"])
        is_forced = trial.during(("stuck", "derated"), [name], after_s=60)
        has_expired = np.isnan(trace[f"{name}.set"])
        for first, length in runs:
            end = first + length
            is_ordered = end < len(trace) and not (is_forced[end] or has_expired[end])
            if is_ordered and length < 60 * engine.min_up_minutes:
                yield f"{name} ran for only {length} s from {first}"
            if ramp := engine.ramp_up_kw_per_minute:
                power_kw = np.concatenate([[engine.min_kw], trace[name][first:end]])
                power_kw = np.append(power_kw, [engine.min_kw] * int(is_ordered))
                span = min(60, len(power_kw) - 1)
                # One step may make up for the 20 s since the last setpoint.
                is_fast = np.abs(power_kw[span:] - power_kw[:-span]) > ramp * (span + 22) / 60
                if (
                    is_fast.any()
                    and not is_forced[first + int(is_fast.argmax()) :][: span + 1].any()
                ):
                    yield f"{name} broke its ramp at {first + int(is_fast.argmax())}"
        for (first, length), (restart, _) in pairwise(runs):
            if restart - first - length < 60 * engine.min_down_minutes:
                yield f"{name} rested for only {restart - first - length} s before {restart}"
    for name in site.controlled_names:
        called_kw = trace[f"{name}.activated"]
        calm_kw = (trace[name] - called_kw if len(called_kw) else trace[name])[
            trial.seconds - 780 : trial.seconds - 120
        ]
        if (turns := _turns(calm_kw, 0.05 * site.rating_kw(name) + 1)) > 3:
            yield f"{name} turned {turns} times at steady load"


def _turns(values, size):
    """How often a series turns back by more than `size`."""
    turns, direction, extreme = 0, 1, values[0]
    for value in values:
        if direction * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > size:
            turns, direction, extreme = turns + 1, -direction, value
    return turns


def recovery(trial):
    polls = trial.polls
    for window in zip(*(polls[n:] for n in range(9)), strict=False):
        is_unbroken = window[-1].second - window[0].second == 8 * POLL_S
        if is_unbroken and all(not p.is_traded and (p.is_ready or not p.alarms) for p in window):
            yield f"not traded, and nothing said why, from {window[0].second}"
            break
    last_s = max((fault.first_s + fault.seconds for fault in trial.happenings), default=0)
    for poll in polls:
        if poll.second > last_s + RECOVERED_WITHIN_S and not (poll.is_traded and poll.is_ready):
            yield f"not recovered at {poll.second}: {sorted(poll.alarms)}"
            break


def true_costs(trial):
    """By interval: the grid's energy, and the cost less starts and the demand charge."""
    bench, count = trial.bench, trial.seconds // 900
    site, trace = bench.site, bench.trace
    today = slice(first := (bench.start - bench.midnight).seconds // 900, first + count)
    price, party = bench.prices_eur_mwh[today], trial.party

    def kwh(power_kw):
        return power_kw[: trial.seconds].reshape(count, 900).sum(axis=1) / 3600

    grid_kwh, gas = kwh(trace["grid"]), np.zeros(count)
    for second, price_eur_mwh in trial.gas_prices:
        gas[int(second // 900) :] = price_eur_mwh
    called_kwh = sum(
        kwh(trace[f"{b.name}.activated"]) for b in site.batteries if site.reserve_names
    )
    short_kwh = grid_kwh + called_kwh - party.position_kw[today] / 4
    cost = 1000 * sum(eur[today] for eur in party.paid_eur.values())
    cost += short_kwh * price + 0.2 * np.abs(price) * np.abs(short_kwh)
    up_kwh, down_kwh = (party.volumes_kw[f"afrr_{way}"][today] / -4 for way in ("up", "down"))
    cost -= np.clip(called_kwh, -down_kwh, up_kwh) * price
    for boiler in site.boilers:
        cost += gas * kwh(trace[f"{boiler.name}.heat"]) / boiler.efficiency
    cost += np.maximum(grid_kwh, 0) * (site.tariff.import_eur_mwh if site.tariff else 0)
    for battery in site.batteries:
        cost += np.maximum(kwh(trace[battery.name]), 0) * battery.wear_eur_mwh
    for e in site.engines:
        cost += gas * kwh(e.idle_fuel_kw * trace[f"{e.name}.on"] + e.fuel_per_kwh * trace[e.name])
    return grid_kwh, cost / 1000


def booked(trial):
    rows = [row for row in trial.bench.rows("settlements") if row.start >= trial.bench.start]
    return rows[: trial.seconds // 900]


def energy_and_money(trial):
    """A meter's lateness shifts a few seconds of power across an edge. A gap may hide a minute."""
    bench, site, rows = trial.bench, trial.bench.site, booked(trial)
    grid_kwh, costs_eur = true_costs(trial)
    if len(rows) != len(grid_kwh):
        yield f"{len(rows)} of {len(grid_kwh)} intervals are settled"
        return
    booked_kwh = np.array(
        [(row.position_kw + row.imbalance_kw - row.activated_kw) / 4 for row in rows]
    )
    has_gap = trial.during((*AWAY, *_UNHEARD), after_s=60)
    has_gap |= trial.during(["agent clock"], after_s=320)  # a small step is followed in the end
    for number, row in enumerate(rows):
        near = slice(max(0, 900 * number - 60), 900 * number + 900)
        hours = (60 if has_gap[near].any() else 12) / 3600
        error_kwh = {
            n: 0.05 + hours * np.ptp(bench.trace[n][near]) for n in ("grid", *site.machine_names)
        }
        error_eur = error_kwh["grid"] * (1.2 * abs(row.da_price_eur_mwh) + 40)
        error_eur += sum(3.2 * row.gas_price_eur_mwh * error_kwh[n] for n in site.machine_names)
        for boiler in site.boilers:
            heat_kw = bench.trace[f"{boiler.name}.heat"][near]
            error_eur += 1.2 * row.gas_price_eur_mwh * (0.05 + hours * np.ptp(heat_kw))
        cost_eur = row.total_eur - row.starts_eur - row.demand_eur
        if not row.missing and abs(booked_kwh[number] - grid_kwh[number]) > error_kwh["grid"]:
            yield f"interval {number}: {booked_kwh[number]:.2f} kWh, not {grid_kwh[number]:.2f}"
        if not row.missing and abs(cost_eur - costs_eur[number]) > error_eur / 1000:
            yield f"interval {number}: {cost_eur:.3f} EUR, not {costs_eur[number]:.3f}"
    if bench.behaviour.meters["grid"].counters:
        # Only the two ends count: the first edge that was read undisturbed, and the calm last one.
        first = next(
            n for n in range(1, len(rows)) if not has_gap[900 * n - 60 : 900 * n + 60].any()
        )
        ends_kw = bench.trace["grid"][900 * first - 15 : 900 * first], bench.trace["grid"][-30:]
        edge_kwh = 0.02 + sum(12 * np.ptp(kw) + 3 * np.abs(kw).max() for kw in ends_kw) / 3600
        if abs(error_kwh := (booked_kwh - grid_kwh)[first:].sum()) > edge_kwh:
            yield f"the ledger is {error_kwh:.2f} kWh from the counters"
    starts = sum(
        len(spells(bench.trace[f"{e.name}.on"][: trial.seconds - 15])) for e in site.engines
    )
    booked_starts = sum(row.starts_eur for row in rows)
    if abs(booked_starts - starts) > sum(bool(row.missing) for row in rows):
        yield f"{booked_starts:g} starts are booked, of {starts}"


def _revisions(trial):
    query = schema.settlements.select().order_by(*schema.settlements.primary_key)
    with open_database(trial.bench.ledger, create=False) as database, database.connect() as link:
        return [row for row in link.execute(query) if row.run_id == trial.bench.run_id]


def settled_stays(trial):
    for old, new in pairwise(_revisions(trial)):
        changed = {name for name in old._fields if getattr(old, name) != getattr(new, name)}
        allowed = {"revision", "total_eur", "demand_eur", "prices"}  # an index comes afterwards
        if "grid" in old.missing:  # counters may come to bridge its gap
            allowed |= {"missing", "imbalance_kw", "imbalance_eur", "tariff_eur"}
            allowed |= {"imbalance_price_eur_mwh"}
        if (old.position_kw, old.volumes_kw) != (
            new.position_kw,
            new.volumes_kw,
        ) or "_eur_mwh" in old.missing:  # a late trade or price
            allowed |= _BY_THE_MARKET
        if old.start == new.start and changed - allowed:
            yield f"{sorted(changed - allowed)} changed for {old.start}"


def nothing_lost(trial):
    stored = {(row.start, row.revision): row for row in _revisions(trial)}
    for settled in trial.known_at_kills:
        row = stored.get((settled.start, settled.revision))
        if not row or (row.missing, row.total_eur) != (settled.missing, settled.costs.total_eur):
            yield f"the settlement of {settled.start} did not survive a kill"
    for path in trial.bench.folder.rglob("*.set-aside.jsonl"):
        for line in path.read_text().splitlines():
            if line and "made-up" not in line:
                yield f"a proper entry was set aside: {line[:200]}"
    for row in trial.bench.rows("bid_statuses", trial.bench.party_run_id):
        if row.status == ("missed" if row.bid_id in trial.party.taken else "sent"):
            yield f"{row.bid_id} is booked as {row.status}, which the party's books contradict"


def pool_agrees(trial):
    """A pool of one settles as its member does, which is paid only for the reserves that it held.

    The last interval may be on its way.
    """
    bench = trial.bench
    pools = {row.start: row for row in bench.rows("settlements", bench.party_run_id)}
    keys = [bench.site.venue(name).cost_key for name in bench.site.reserve_names]

    def lines_eur(row, *more):
        return sum((row.lines or {}).get(key, 0.0) for key in (*keys, *more))

    for row in booked(trial)[:-1]:
        if not (pool := pools.get(row.start)):
            yield f"the pool has not settled {row.start}"
            continue
        rest_eur = [one.total_eur - lines_eur(one, "activation_eur") for one in (pool, row)]
        if abs(rest_eur[0] - rest_eur[1]) > 1e-4 or lines_eur(row) < lines_eur(pool) - 1e-4:
            yield f"{row.start} costs the pool {pool.total_eur}, not {row.total_eur}"


def no_method_fails(trial):
    """No fault is aimed at a solver, so a failure is the method's own."""
    events = (event for _, event in trial.bench.events if event.kind == "alarm")
    yield from (event.message for event in events if event.key.startswith("solver:"))


PROPERTIES = {
    "grid limits": grid_limits,
    "machine limits": machine_limits,
    "recovery": recovery,
    "energy and money": energy_and_money,
    "settled stays": settled_stays,
    "nothing lost": nothing_lost,
    "no method fails": no_method_fails,
    "pool agrees": pool_agrees,
    **MARKET_PROPERTIES,
}


def violations(trial):
    return [(name, text) for name, check in PROPERTIES.items() for text in check(trial)]

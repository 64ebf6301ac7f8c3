"""The properties over 2,000 hours of random sites and faults. Exits with 1 on a violation.

Give a first seed and a number of trials to run others: `python -m benchmarks.field_trials 7 1`.
With `--pool`, each site is the one member of a pool.
"""

import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.field.bench import Bench
from tests.field.pool_bench import PoolBench
from tests.field.properties import PROPERTIES, booked, breaches, true_costs, violations
from tests.field.trace import spells
from tests.field.trials import FAULTS, run_trial

HOURS = 5
FIRST_SEED, TRIALS = 21000, 400  # no seed of the tests is among them


def measure(kind: type[Bench], seed: int) -> dict:
    logging.disable()
    with TemporaryDirectory() as folder:
        trial = run_trial(Path(folder), seed, HOURS, kind)
        rows, costs_eur = booked(trial), true_costs(trial)[1]
        site = trial.bench.site
        return {
            "violations": [(name, f"seed {seed}: {text}") for name, text in violations(trial)],
            "faults": [fault.kind for fault in trial.happenings],
            "orders": [taken.mood for taken in trial.party.taken.values()],
            "reserve_s": [trial.reserve_seconds],
            "sites": [
                kind
                for kind, has in (
                    ("intraday", site.further_markets),
                    ("reserves", site.reserve_names),
                    ("heat", site.heat),
                    ("a demand charge", site.demand_charges),
                )
                if has
            ],
            "alarms": [key.partition(":")[0] for key in trial.bench.raised()],
            "breaches_s": [length for flags in breaches(trial) for _, length in spells(flags)],
            "intervals": [
                (bool(row.missing), row.total_eur - row.starts_eur - row.demand_eur, true_eur)
                for row, true_eur in zip(rows, costs_eur, strict=False)
            ],
        }


def report(results: list[dict]) -> bool:
    """Returns whether any property was violated."""
    found = {key: [item for result in results for item in result[key]] for key in results[0]}
    faults, broken = Counter(found["faults"]), Counter(name for name, _ in found["violations"])
    print(f"{len(results)} sites, {len(results) * HOURS} hours")
    print(f"{faults.total()} faults:", ", ".join(f"{kind} {faults[kind]}" for kind in FAULTS))
    for key in ("sites", "orders", "alarms"):
        print(f"{len(found[key])} {key}:", dict(Counter(found[key]).most_common()))
    sold_h, lacking_h = np.sum(found["reserve_s"], axis=0) / 3600
    print(f"reserves were sold for {sold_h:.0f} hours, and lacking in {lacking_h:.1f}")
    print("| Property | Violations |\n|---|---|")
    for name in PROPERTIES:
        print(f"| {name} | {broken[name]} |")
    lengths_s = found["breaches_s"] or [0]
    print(
        f"{len(found['breaches_s'])} breaches that running machines could end: median "
        f"{np.median(lengths_s):.0f} s, 99% {np.quantile(lengths_s, 0.99):.0f} s, "
        f"longest {max(lengths_s)} s"
    )
    is_provisional, booked_eur, true_eur = np.array(found["intervals"]).T
    for label, chosen in (("final", is_provisional == 0), ("provisional", is_provisional == 1)):
        worst_eur = np.abs(booked_eur - true_eur)[chosen].max(initial=0)
        print(
            f"{chosen.sum()} {label} intervals: booked {booked_eur[chosen].sum():.2f} EUR, true "
            f"{true_eur[chosen].sum():.2f} EUR, largest error {worst_eur:.3f} EUR"
        )
    for _, text in found["violations"]:
        print(text)
    return bool(broken)


def main(first_seed: int = FIRST_SEED, trials: int = TRIALS) -> None:
    one = partial(measure, PoolBench if "--pool" in sys.argv else Bench)
    with ProcessPoolExecutor() as pool:
        sys.exit(report(list(pool.map(one, range(first_seed, first_seed + trials)))))


if __name__ == "__main__":
    main(*(int(word) for word in sys.argv[1:] if word != "--pool"))

"""How the agent decides. No I/O and no clock.

A decision passes through these packages in turn:

1. `forecasting` says what prices, load and weather may do.
2. `valuation` puts a value on the energy left in a store after the horizon, and on a new peak.
3. `horizon` gathers both into the outlook that a solver sees.
4. `orders` makes bids and offers of it, and `recourse` the policy that runs the plant.

They share `model`, which has the equations, and `solving`, which finds the best plan. `rules` and
`storage` are simpler strategies, `hindsight` is the yardstick, and `catalogue` lists them all.
"""

import trader  # noqa: F401 - makes the former paths in `trader.aliases` importable

"""What each method makes of one known profile of load and PV."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from strategies.bidding.appraisal import dispatch_each, price_plans
from strategies.bidding.bidders import IRRADIANCE_SCALES
from strategies.hindsight import hindsight_cost_eur
from strategies.outlook import Outlook
from strategies.storage.policies import follow
from trader.physics import PlantState
from trader.site import Site
from trader.strategy import Plan


def costs_on_profile(
    site: Site, start: datetime, outlook: Outlook, leftover_eur_mwh: float
) -> Mapping[str, float]:
    """Charge that is left over steers the plan at its price, but is in no cost."""
    state, no_position = PlantState.initial(site), np.zeros(outlook.shape)
    end_values = {battery.name: np.array([leftover_eur_mwh / 1000]) for battery in site.batteries}

    def cost_eur(of: Site, conditions: Outlook, plan: Plan) -> float:
        return float(price_plans(of, conditions, no_position, state, [plan]).sum())

    def planned_eur(scale: float) -> float:
        scaled = replace(outlook, pv_kw=scale * outlook.pv_kw)
        return cost_eur(
            site, scaled, dispatch_each(site, scaled, no_position, state, end_values)[0]
        )

    bare = site.model_copy(update={"batteries": (), "engines": ()})
    costs_eur = {"no battery": cost_eur(bare, outlook, follow(None, bare, start, outlook, state))}
    if len(site.batteries) == 1 and not site.engines:
        costs_eur["self-consumption"] = cost_eur(
            site, outlook, follow(None, site, start, outlook, state)
        )
    for scale in IRRADIANCE_SCALES:
        costs_eur["forecast-dp" + f", PV {scale - 1:+.0%}" * (scale != 1)] = planned_eur(scale)
    return costs_eur | {"hindsight": hindsight_cost_eur(site, outlook, state, None)}

"""The causes of a gap between expected and realized cost, and the skill of the forecasts."""

from contextlib import asynccontextmanager

import numpy as np
import pytest

from adapters.ledger.database import open_database
from adapters.ledger.frame import load_frame
from adapters.ledger.writer import RunLabel, trial_run
from adapters.simulation.machines import Faults, Machines
from adapters.simulation.plant import InMemoryPlant
from plant_trader.runs.replay import in_memory
from tests.support import make_history, make_site, trade
from trader.accounting.costs import DayResult
from trader.accounting.skill import forecast_skill
from trader.inputs.timeline import Series
from trader.site.state import PlantState


@asynccontextmanager
async def stuck_battery(history, start, clock, _):
    state, faults = PlantState.initial(history.site), Faults(stuck={"bess"})
    yield InMemoryPlant(Machines(history.site, history.conditions, state, start, faults), clock)


@pytest.mark.parametrize(
    ("cause", "series", "factor"),
    [
        ("price_eur", Series.PRICE, 4),
        ("pv_eur", Series.PV, 0),
        ("load_eur", Series.LOAD, 2.5),
        ("not_following_eur", None, 1),
    ],
)
def test_a_surprise_is_laid_at_its_own_door_and_the_parts_add_up(tmp_path, cause, series, factor):
    def causes(history, period, route=in_memory):
        ledger = trade(history, period, route=route)
        label = RunLabel(history.site, "backtest", "stochastic", period.first_day)
        with (
            open_database(str(tmp_path / "l.db"), create=True) as database,
            trial_run(database, label) as run,
        ):
            run.write(ledger)
            with database.connect() as connection:
                frame = load_frame(
                    connection, run.id, history.site, period.first_day, period.last_day
                )
        parts, (day,) = (
            {name: part.sum() for name, part in frame.causes()._asdict().items()},
            ledger.of(DayResult),
        )
        assert sum(parts.values()) == pytest.approx(day.realized.total_eur - day.expected.total_eur)
        return parts

    history, period = make_history(make_site(), days=1)
    history.columns[Series.PRICE] += 80  # so that noon's power is worth something
    usual = causes(history, period)
    assert usual["not_following_eur"] == pytest.approx(0, abs=1e-4)
    if series:
        history.columns[series][-24:] *= factor
    surprised = causes(history, period, in_memory if series else stuck_battery)
    changes = {name: abs(surprised[name] - usual[name]) for name in usual}
    assert changes[cause] > 3
    assert cause == max(changes, key=changes.get) or not series


def test_skill_is_one_for_a_perfect_forecast_and_negative_for_a_bad_one():
    actual = np.random.default_rng(1).normal(50, 10, 24 * 60)
    ideal = np.array([[37.2], [50], [62.8]]) + 0 * actual
    scores = [
        forecast_skill(actual, q, 24, 1).score for q in (np.tile(actual, (3, 1)), ideal, ideal + 20)
    ]
    assert scores[0] == 1
    assert 0 < scores[1] < 0.15
    assert scores[2] < -1

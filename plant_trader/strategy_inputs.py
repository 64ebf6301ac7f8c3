"""What a strategy of your own is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from adapters.files.data_frame import frame_of, time_index
from strategies.model.outlook import Outlook
from trader.arrays import Floats
from trader.inputs.history import IssuedForecast
from trader.inputs.timeline import Knowledge, Series, is_forecast, is_limit
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, RecourseRequest


@dataclass(frozen=True, eq=False)
class StrategyInputs:
    """All that your function may know. Nothing in it comes from the future."""

    site: Site
    """The site as it can be used now, without any machine that has failed."""
    forecast: pd.DataFrame
    """A row for each interval to decide. Prices are the real ones once the auction has cleared."""
    soc: Mapping[str, float]
    """Each battery's and heat store's charge at the start of the first row, as a fraction."""
    running: Mapping[str, bool]
    """Whether each engine is on at the start of the first row."""
    _knowledge: Knowledge = field(repr=False)
    market: str | None = None
    """The market that is to be ordered in, such as `da` or `ida1`. It is None for a plan."""
    _every: Outlook | None = field(default=None, repr=False)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """For a bid, the forecast's rows for each `scenario`. Otherwise there is only one."""
        if self._every is None:
            return self.forecast.drop(columns="position_kw").assign(scenario=1)
        paths, index = _paths(self.site, self._every), self.forecast.index
        return pd.concat(
            pd.DataFrame({name: path[n] for name, path in paths.items()}, index).assign(
                scenario=n + 1
            )
            for n in range(self._every.shape[0])
        )

    @cached_property
    def outside(self) -> pd.DataFrame:
        """The outside forecasts and regressors for these rows, unchanged, in their newest version.

        As in a file, a time has a further row for each `scenario` or `quantile`.
        """
        known, index = self._knowledge, pd.DatetimeIndex(self.forecast.index)
        first, zeros = known.index(index[0]), np.zeros(len(index))
        ahead = first - known.index(known.calendar.start_of(known.today))
        given = [
            (s, 0, v[first:]) for s, v in known.series.items() if is_forecast(s) and not is_limit(s)
        ]
        given += [(series, n, values[ahead:]) for (series, n), values in known.members.items()]
        versions = [IssuedForecast(s, values[: len(index)], zeros, n) for s, n, values in given]
        table = frame_of(index, {}, [v for v in versions if not np.isnan(v.values).all()])
        return table.drop(columns="issued_at", errors="ignore")

    @cached_property
    def history(self) -> pd.DataFrame:
        """What is known of the last `history_days`, with the columns of a data file."""
        known, calendar = self._knowledge, self.site.calendar
        index = time_index(calendar.start_of(known.first_day), calendar.step, known.length)
        series = {str(s): v for s, v in known.series.items() if not np.isnan(v).all()}
        return frame_of(index, series, ())


def inputs_for(
    request: BidRequest | RecourseRequest,
    start: datetime,
    state: PlantState,
    outlook: Outlook,
    position_kw: Floats | None,
    market: str | None = None,
    every: Outlook | None = None,
) -> StrategyInputs:
    site, count = request.site, outlook.shape[1]
    paths = _paths(site, outlook)
    columns = [path[0] for path in paths.values()]
    columns.append(np.full(count, np.nan) if position_kw is None else position_kw)
    forecast = pd.DataFrame(
        np.column_stack(columns),
        time_index(start, site.calendar.step, count),
        [*paths, "position_kw"],
    )
    return StrategyInputs(
        site, forecast, *machines_of(site, state), request.knowledge, market, every
    )


def machines_of(site: Site, state: PlantState) -> tuple[dict[str, float], dict[str, bool]]:
    soc = {store.name: state.soc[store.name] for store in site.stores}
    return soc, {name: state.engines[name].on for name in site.switched_names}


def _paths(site: Site, outlook: Outlook) -> dict[str, Floats]:
    paths = {
        Series.PRICE.value: outlook.price_eur_mwh,
        Series.LOAD.value: outlook.load_kw,
        Series.PV.value: outlook.pv_kw,
    }
    for flow in site.flows:
        heading = f"{flow.name}_demand_kw" if flow.is_scheduled else flow.series.value
        paths[heading] = outlook.available_kw(flow)
    if site.heat:
        paths[Series.HEAT.value] = outlook.heat_kw
    if site.burns_gas:
        paths[Series.GAS.value] = outlook.gas_eur_mwh
    if site.tariff:
        paths |= {
            "import_eur_mwh": outlook.import_eur_mwh,
            "export_eur_mwh": outlook.export_eur_mwh,
        }
    return paths

"""Work out whether a battery is worth buying."""

import pandas as pd

from adapters.files.gaps import DEFAULT_FILL_MINUTES
from plant_trader.inputs.arguments import (
    DataSource,
    Day,
    PathText,
    SiteOrPath,
    as_data,
    as_path,
    as_period,
    as_settings,
    check_workers,
)
from plant_trader.inputs.strategy_lookup import find_strategy
from plant_trader.output.business_case import business_report
from plant_trader.output.business_workbook import write_business_workbook
from plant_trader.runs import business_case as runs
from plant_trader.studies import Study
from trader.errors import InputError
from trader.strategy import Strategy


class BusinessCase(Study):
    """What `business_case` returns."""

    def __init__(self, case: runs.BusinessCase, synthetic: bool) -> None:
        super().__init__(business_report(case, synthetic))
        self._case = case

    @property
    def years(self) -> pd.DataFrame:
        """A row for each year of the median case, with its capacity, saving and cash."""
        return pd.DataFrame(self.summary["years"]).set_index("year")

    def write_spreadsheet(self, path: PathText) -> None:
        """A workbook in which the years and the results are formulas."""
        check_workbook_name(path)
        write_business_workbook(as_path(path), self._case, self._report)


def check_workbook_name(path: PathText) -> None:
    if as_path(path).suffix.lower() != ".xlsx":
        raise InputError(f"{path}: only a workbook can hold formulas; name a file ending in .xlsx")


def business_case(
    site: SiteOrPath,
    data: DataSource,
    first_day: Day,
    last_day: Day,
    strategy: str | Strategy = "stochastic",
    *,
    every_day: bool = False,
    workers: int | None = None,
    fill_minutes: int = DEFAULT_FILL_MINUTES,
) -> BusinessCase:
    """Turns backtests into the years of the site's `[finance]`. See `docs/business-case.md`.

    Faded batteries, other sizes and other spreads are run on a sample of months, or else on
    `every_day`. The other arguments are those of `backtest` and `compare`.
    """
    check_workers(workers)
    settings, period = as_settings(site), as_period(first_day, last_day)
    runs.check_finance(settings)
    history = (source := as_data(data, fill_minutes)).history(settings, period)
    find_strategy(strategy, history.site)
    case = runs.business_case(history, period, strategy, workers, every_day)
    return BusinessCase(case, source.is_synthetic)

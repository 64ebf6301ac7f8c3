"""The settings of an investment: what it costs, how it is paid for, and what may change."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from trader.settings import Fraction, Name, NonNegative, Positive, Settings

Years = Annotated[int, Field(ge=1, le=100)]
Rate = Annotated[float, Field(ge=0, lt=1)]
Multiple = Annotated[float, Field(ge=0, le=10)]
Path = Annotated[tuple[Multiple, ...], Field(strict=False, min_length=1)]


class PricePaths(Settings):
    """Each year's saving as a multiple of the backtest's, before inflation. The last repeats."""

    trading: Path = (1.0,)
    reserves: Path = (1.0,)
    tariff: Path = (1.0,)
    demand: Path = (1.0,)


STREAMS = tuple(PricePaths.model_fields)


class Loan(Settings):
    share: Annotated[float, Field(gt=0, lt=1)]  # of the investment
    rate: Rate
    years: Years


class Tax(Settings):
    rate: Rate
    depreciation_years: Years = 10
    carries_losses: bool = True  # or else they save tax on other income at once


class Replacement(Settings):
    cost_share: Positive  # of what the batteries cost at first
    after_years: Years | None = None
    below_capacity: Annotated[float, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _check_when(self) -> Self:
        if not (self.after_years or self.below_capacity):
            raise ValueError(
                "say when the batteries are replaced; add after_years or below_capacity"
            )
        return self


class BadCase(Settings):
    spread: Annotated[float, Field(gt=0, le=1)] = 0.7
    investment: Annotated[float, Field(ge=1)] = 1.1


class Size(Settings):
    capacity_kwh: Positive
    power_kw: Positive


class Finance(Settings):
    years: Years = 15
    discount_rate: Rate = 0.06
    investment_eur: NonNegative = 0.0
    investment_eur_kwh: NonNegative = 0.0
    investment_eur_kw: NonNegative = 0.0
    pv_eur_kw: NonNegative = 0.0  # above zero, the PV is a part of the investment
    batteries: Annotated[tuple[Name, ...], Field(strict=False)] | None = None  # by default all
    fixed_cost_eur_year: NonNegative = 0.0
    fixed_cost_share: Fraction = 0.0  # of the investment, in each year
    variable_cost_eur_mwh: NonNegative = 0.0  # for what is discharged
    marketer_share: Fraction = 0.0  # of what the markets earn
    inflation: Annotated[float, Field(gt=-0.5, lt=1)] = 0.0
    price_paths: PricePaths = PricePaths()
    replacement: Replacement | None = None
    loan: Loan | None = None
    tax: Tax | None = None
    bad_case: BadCase = BadCase()
    sizes: Annotated[tuple[Size, ...], Field(strict=False)] | None = None
    guessed: bool = False

    @model_validator(mode="after")
    def _check_loan(self) -> Self:
        if self.loan and self.loan.years > self.years:
            raise ValueError("the loan outlasts the investment; shorten loan.years, or raise years")
        return self

    @property
    def prices_sizes(self) -> bool:
        """Whether it says what a battery of another size would cost."""
        return bool(self.investment_eur_kwh or self.investment_eur_kw)

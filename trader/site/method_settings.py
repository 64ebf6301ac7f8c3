"""The site file's tables for the methods that have settings of their own."""

from typing import Annotated, Literal

from pydantic import Field

from trader.settings import Fraction, NonNegative, Positive, Settings


class Recourse(Settings):
    method: Literal["auto", "exact"] = "auto"
    commitment_hours: Annotated[float, Field(gt=0, le=48)] = 2.0
    hedge: bool | None = None
    charge_levels: Annotated[int, Field(ge=5, le=5000)] | None = None


class Markov(Settings):
    """Kinds of day, for the scenario generator `markov` and for sizing."""

    weather_classes: Annotated[int, Field(ge=1, le=12)] = 3
    load_classes: Annotated[int, Field(ge=1, le=6)] = 2


class Policy(Settings):
    """For the storage policies that are trained on history."""

    context: Literal["time", "band"] = "time"
    load_bins: Annotated[int, Field(ge=2, le=64)] = 12


class Tracking(Settings):
    """The quadratic tracking controller. Its weights are per kWh² or kW²."""

    horizon_steps: Annotated[int, Field(ge=1, le=400)] = 24
    step_seconds: Annotated[float, Field(ge=0.1, le=900)] = 5.0
    reference_soc: Fraction = 0.7
    charge_weight: NonNegative = 0.01
    final_weight: NonNegative = 0.1
    grid_weight: Positive = 1.0
    shortfall_weight: NonNegative = 20.0
    rotor_weight: NonNegative = 100.0  # per rpm²


class Forecasts(Settings):
    """For outside forecasts, which are otherwise weighed by how well they have done."""

    as_given: bool = False

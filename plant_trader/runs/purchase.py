"""Backtests of a site with and without what is to be bought, at other sizes and prices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple

from adapters.processes.jobs import run_jobs
from plant_trader.output.console import progress_bar
from plant_trader.runs.trials import Trial, framed_trial
from strategies.catalogue import BUILT_IN, STOCHASTIC
from trader.accounting.frame import Frame
from trader.accounting.idle import idle_frame
from trader.economics.investment import bought_batteries, without_purchase
from trader.economics.yearly import Yearly, settled_days, yearly_savings_eur
from trader.inputs.history import History
from trader.inputs.market_time import DAY, Period
from trader.site import Site
from trader.site.finance import STREAMS, Finance
from trader.strategy import Strategy

DISCHARGED = "discharged_mwh"
_EVERY, _FEWEST_MONTHS = 4, 8  # every fourth month is a sample, from so many whole months on
_SCALES = 0.5, 2.0  # beyond these, the sample is too unlike the whole to be scaled by


class Variant(NamedTuple):
    site: Site
    spread: float = 1.0


def _strategy_without(strategy: str | Strategy, left: Site) -> str | Strategy:
    """A rule for a battery cannot run what is left, and a user's own may not either."""
    own = BUILT_IN.get(strategy) if isinstance(strategy, str) else None
    return strategy if own and not (own.refusal and own.refusal(left)) else STOCHASTIC.name


def frame_without(
    history: History, finance: Finance, strategy: str | Strategy, own: Frame
) -> Frame:
    """The same days without the purchase. What is left of the plant is traded as well."""
    left, days = without_purchase(own.site, finance), Period(own.first_day, own.last_day)
    if not left.controlled_names:
        return idle_frame(replace(own, site=left))
    return framed_trial(history.resized(left), _strategy_without(strategy, left), days).frame


def yearly_gains(finance: Finance, frames: Sequence[Frame], without: Sequence[Frame]) -> Yearly:
    """The savings by stream, and what the new batteries discharge."""
    batteries = bought_batteries(frames[0].site, finance)
    kwh = sum(frame.discharged_kwh(battery) for frame in frames for battery in batteries)
    return yearly_savings_eur(frames, without) | {
        DISCHARGED: kwh / 1000 * 365 / settled_days(frames)
    }


def total_eur(gains: Yearly) -> float:
    """Before wear."""
    return sum(gains[stream] for stream in STREAMS)


def sample_of(site: Site, period: Period) -> list[Period]:
    """Whole months, unless there are few or a month's charges depend on the months before."""
    months = [list(days) for _, days in groupby(period.days(), lambda day: (day.year, day.month))]
    whole = [
        Period(days[0], days[-1]) for days in months if days[0].day == (days[-1] + DAY).day == 1
    ]
    is_tied = site.has_yearly_charge or any(c.ratchet_share for c in site.demand_charges)
    return [period] if is_tied or len(whole) < _FEWEST_MONTHS else whole[1::_EVERY]


@dataclass
class Backtests:
    """The site's own run covers the period, and each variant's only the sample."""

    history: History
    finance: Finance
    strategy: str | Strategy
    period: Period
    sample: Sequence[Period]
    workers: int | None = None
    _done: dict[tuple[Variant, Period], Trial] = field(default_factory=dict)

    @property
    def own(self) -> Variant:
        return Variant(self.history.site)

    @property
    def whole(self) -> Trial:
        return self._done[self.own, self.period]

    @property
    def whole_without(self) -> Frame:
        return self._without(self.own, self.period)

    @property
    def trials(self) -> list[Trial]:
        return list(self._done.values())

    def run(self, variants: Iterable[Variant], description: str) -> None:
        """Those that have not been run yet, side by side."""
        wanted = [(self.own, self.period)]
        wanted += [(v, days) for v in variants if v != self.own for days in self.sample]
        if (left := self._left).controlled_names:
            wanted += [(Variant(left), self.period)]
            wanted += [(Variant(left, v.spread), days) for v, days in wanted if v.spread != 1]
        if not (keys := [key for key in dict.fromkeys(wanted) if key not in self._done]):
            return
        other = {left: _strategy_without(self.strategy, left)}
        jobs = (
            (
                (v, days),
                partial(framed_trial, self._history(v), other.get(v.site, self.strategy), days),
            )
            for v, days in keys
        )
        done = (
            ((key, job()) for key, job in jobs)
            if self.workers == 1
            else run_jobs(jobs, self.workers)
        )
        with progress_bar() as progress:
            self._done.update(progress.track(done, len(keys), description=description))

    def frames(self, variant: Variant) -> list[Frame]:
        """All that it was run on."""
        return [self._frame(variant, days) for days in self._periods(variant)]

    def gains(self, variant: Variant) -> Yearly:
        """In a year. A variant's difference from the site in the sample is scaled to the whole."""
        whole = self._whole_gains
        if variant == self.own:
            return whole
        own, varied = self._sample_gains, self._gains(variant, self.sample)
        scale = total_eur(whole) / total_eur(own) if total_eur(own) else 1.0
        scale = scale if _SCALES[0] <= scale <= _SCALES[1] else 1.0
        return {name: whole[name] + scale * (varied[name] - own[name]) for name in whole}

    @cached_property
    def _left(self) -> Site:
        return without_purchase(self.own.site, self.finance)

    @cached_property
    def _whole_gains(self) -> Yearly:
        return self._gains(self.own, [self.period])

    @cached_property
    def _sample_gains(self) -> Yearly:
        return self._gains(self.own, self.sample)

    def _periods(self, variant: Variant) -> Sequence[Period]:
        return [self.period] if variant == self.own else self.sample

    def _history(self, variant: Variant) -> History:
        return self.history.resized(variant.site).with_spread(variant.spread)

    def _gains(self, variant: Variant, periods: Sequence[Period]) -> Yearly:
        frames = [self._frame(variant, days) for days in periods]
        return yearly_gains(
            self.finance, frames, [self._without(variant, days) for days in periods]
        )

    def _frame(self, variant: Variant, days: Period) -> Frame:
        trial = self._done.get((variant, days)) or self._done[variant, self.period]
        return trial.frame.between(days.first_day, days.last_day or days.first_day)

    def _without(self, variant: Variant, days: Period) -> Frame:
        if self._left.controlled_names:
            return self._frame(Variant(self._left, variant.spread), days)
        return idle_frame(replace(self._frame(variant, days), site=self._left))

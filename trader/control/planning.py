"""Gets a plan for each interval: from the policy in force, or else from the strategy's planners."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from trader.accounting.book import Book
from trader.control.schedule import Schedule, check_plan
from trader.control.situation import Situation
from trader.fallback import Fallbacks
from trader.inputs.site_view import as_seen_by
from trader.inputs.timeline import Knowledge, Series
from trader.markets.venues import CONTINUOUS
from trader.ports import Ports
from trader.strategy import Method, Plan, Planner, Policy, PolicyPlanner, RecourseRequest, Strategy

_Answer = tuple[Plan, Policy | None]  # with the policy, if that is new


@dataclass(frozen=True)
class _PlanAnew(Method):
    planner: Planner

    def __call__(self, request: RecourseRequest) -> _Answer:
        if not isinstance(self.planner, PolicyPlanner):
            return self.planner(replace(request, is_brief=False)), None
        policy = self.planner.prepare(request)
        return policy.act(request), policy


@dataclass(frozen=True)
class _ActOnPolicy(Method):
    policy: Policy

    def __call__(self, request: RecourseRequest) -> _Answer:
        return self.policy.act(request), None


class Planning:
    def __init__(self, strategy: Strategy, ports: Ports, book: Book) -> None:
        self._strategy, self._ports, self._book = strategy, ports, book
        self._fallbacks = Fallbacks("solver:plan", ports.plan_solver, ports, book)
        self._in_force: _ActOnPolicy | None = None
        self._prepared_for: object = None

    async def schedule(
        self, situation: Situation, measured_kw: Mapping[Series, float], hold_seconds: float
    ) -> Schedule | None:
        """None if every planner has failed."""
        site, now, timeline = situation.ahead, situation.now, self._ports.timeline
        start = site.calendar.interval_of(now)
        position_kw = self._book.position_from(start, now)
        planners = self._strategy.keepers if situation.only_delivers else self._strategy.planners
        days = site.calendar.day_of(start), site.contract.local.day_of(start)
        end = start + len(position_kw) * site.calendar.step
        grounds = site, planners, days, end, timeline.news_by(now)
        acting = self._in_force if grounds == self._prepared_for else None

        def known(days: int) -> Knowledge:
            return as_seen_by(site, timeline.known_at(now, days))

        request = RecourseRequest(
            site=site,
            knowledge=known(0 if acting else site.history_days),
            start=start,
            position_kw=position_kw,
            state=situation.state,
            measured_kw=measured_kw,
            hold_seconds=hold_seconds,
            sold_kw=self._book.sold_from(start, len(position_kw), now),
            is_activated=situation.is_activated,
            is_brief=not (self._ports.plant.streams or CONTINUOUS in site.venues),
        )
        ask, deadline_s = self._fallbacks.first_answer, site.control.plan_deadline_seconds
        if acting:
            if found := await ask([acting], request, _check, deadline_s):
                name, (plan, _) = found
                return Schedule(request, name, plan, acting.policy)
            request = replace(request, knowledge=known(site.history_days))
        self._in_force, first_has_failed = None, acting is not None
        left = planners[1:] if first_has_failed else planners
        methods = [_PlanAnew(planner.__name__, planner) for planner in left]
        if not (found := await ask(methods, request, _check, deadline_s, first_has_failed)):
            return None
        name, (plan, policy) = found
        if policy and name == planners[0].__name__:  # a stand-in serves for one interval only
            self._in_force, self._prepared_for = _ActOnPolicy(name, policy), grounds
        return Schedule(request, name, plan, policy)


def _check(request: RecourseRequest, answer: _Answer) -> None:
    check_plan(request, answer[0])

"""The agent's state for Prometheus, read afresh at every scrape."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adapters.status import state_object
from trader.accounting.entries import Event
from trader.agent import Agent


class AgentMetrics(Collector):
    def __init__(self, agent: Agent, mode: str, backlog: Callable[[], int]) -> None:
        self._agent, self._mode, self._backlog = agent, mode, backlog
        self._raised: Counter[str] = Counter()
        agent.ports.alarms.listeners.append(self._count)

    def _count(self, event: Event) -> None:
        self._raised[event.key] += event.kind == "alarm"

    def collect(self) -> Iterator[Metric]:
        agent, state = self._agent, state_object(self._agent, self._mode)
        settled_until = agent.book.settled_until

        def gauge(name: str, about: str, label: str, values: dict[str, float]) -> Metric:
            family = GaugeMetricFamily(f"trader_{name}", about, labels=["site", label])
            for key, value in values.items():
                family.add_metric([agent.site.name, key], value)
            return family

        for name, about, value in (
            ("paused", "Whether the pause switch is on", state["paused"]),
            ("position_kw", "Confirmed purchase in this interval", state["position_kw"]),
            ("da_price_eur_mwh", "Day-ahead price of this interval", state["da_price_eur_mwh"]),
            ("realized_today_eur", "Cost settled so far today", state["realized_today_eur"]),
            (
                "provisional_intervals_today",
                "Intervals in today's cost that rest on an assumption",
                state["provisional_intervals_today"],
            ),
            ("expected_today_eur", "Cost expected for all of today", state["expected_today_eur"]),
            ("ledger_backlog_entries", "Entries not yet stored", self._backlog()),
            (
                "settled_until_timestamp_seconds",
                "End of the last settled interval",
                settled_until.timestamp() if settled_until else None,
            ),
        ):
            yield gauge(name, about, "mode", {} if value is None else {self._mode: float(value)})
        yield gauge("setpoint_kw", "Latest setpoint", "asset", state["setpoints_kw"])
        yield gauge("soc", "Charge at the last interval's end", "asset", state["soc"])
        active = {key: float(key in state["alarms"]) for key in [*self._raised, *state["alarms"]]}
        yield gauge("alarm_active", "Whether an alarm stands", "key", active)
        raised = CounterMetricFamily("trader_alarms", "Alarms raised", labels=["site", "key"])
        for key, count in self._raised.items():
            raised.add_metric([agent.site.name, key], count)
        yield raised


class ShardMetrics(Collector):
    """Counts over a shard's members, so that the series are as many for ten as for ten thousand."""

    def __init__(self, pool: str, agents: Callable[[], Sequence[Agent]]) -> None:
        self._pool, self._agents = pool, agents
        self.of_the_pool: AgentMetrics | None = None  # if this shard runs the pool's own agent

    def collect(self) -> Iterator[Metric]:
        members = [agent for agent in self._agents() if agent.site.member_of]
        kinds = Counter(
            kind
            for agent in members
            for kind in {key.partition(":")[0] for key in agent.ports.alarms.active}
        )
        for name, about, value in (
            ("members", "Members that this shard runs", len(members)),
            ("leads", "Whether this shard runs the pool's own agent", bool(self.of_the_pool)),
        ):
            family = GaugeMetricFamily(f"trader_shard_{name}", about, labels=["site"])
            family.add_metric([self._pool], float(value))
            yield family
        about, labels = "Members with an alarm of this kind", ["site", "kind"]
        family = GaugeMetricFamily("trader_shard_members_alarmed", about, labels=labels)
        for kind, count in kinds.items():
            family.add_metric([self._pool, kind], count)
        yield family
        yield from self.of_the_pool.collect() if self.of_the_pool else ()

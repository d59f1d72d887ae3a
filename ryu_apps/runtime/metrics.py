"""The controller's figures, for Prometheus."""

from collections import Counter as Tally
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ryu_apps.core import views
from ryu_apps.core.controller import Controller
from ryu_apps.core.diagnosis.findings import KINDS
from ryu_apps.core.model import Measure, UavState

MOST_LINKS = 1000  # with series of their own
BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
ERRORS = (
    "audit",
    "bad_packet",
    "barrier_timeout",
    "broadcast_limit",
    "duplicate_dpid",
    "fail_mode",
    "flood",
    "internal_error",
    "limit",
    "overload",
    "policy",
    "storage",
    "switch_error",
    "unsupported",
)


class Metrics(Collector):
    """The histograms. All other figures are read from the core at each scrape."""

    def __init__(self, core: Controller) -> None:
        self._core = core
        self.flow_mods = Tally(insert=0, modify=0, delete=0)
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._energies = {
            name: Counter(metric, text, registry=self.registry)
            for name, metric, text in (
                ("energy", "uav_hover_energy_joules", "Burnt between request and release"),
                ("rules_energy", "uav_rules_energy_joules", "Of that, until the flows had moved"),
            )
        }
        self._histograms = {
            name: Histogram(metric, text, buckets=BUCKETS_S, registry=self.registry)
            for name, metric, text in (
                ("barrier", "uav_barrier_latency_seconds", "From FlowMods to their barrier reply"),
                ("solve", "uav_solve_seconds", "Solver time of each plan"),
                ("release", "uav_release_seconds", "From request to release, for each UAV"),
            )
        }

    def record(self, measure: Measure) -> None:
        """Add one of the core's measures to its metric."""
        if measure.name in self._energies:
            self._energies[measure.name].inc(measure.value)
        else:
            self._histograms[measure.name].observe(measure.value)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics that are read from the core."""
        state = self._core.state
        rules = sum(map(len, state.flows.with_rule_on.values()))
        for name, text, value in (
            (
                "switches_connected",
                "Switches with a control channel",
                len(self._core.parts.channels.by_uav),
            ),
            ("links", "Links that are up", len(state.mesh.peers) // 2),
            ("flows", "Flows tracked", len(state.flows.by_id)),
            ("rules", "Rules of those flows", rules),
        ):
            yield GaugeMetricFamily(f"uav_{name}", text, value)
        yield CounterMetricFamily(
            "uav_relayed_packets", "Packets that no rule took", state.outbox.counts["relayed"]
        )
        for name, text, kind in (
            (
                "lifeline_packets",
                "Control packets that the controller took to a switch",
                "lifeline",
            ),
            ("broadcasts", "Broadcast and multicast frames taken from the hosts", "broadcast"),
            ("broadcasts_dropped", "Those dropped for their rate", "broadcast_dropped"),
        ):
            yield CounterMetricFamily(f"uav_{name}", text, state.outbox.counts[kind])
        yield from self._links()
        alerts = Tally[str](alert.finding.kind for alert in self._core.parts.alerts.raised)
        states = Tally[str](uav.state for uav in state.mesh.uavs.values())
        for family, labels, values in (
            (GaugeMetricFamily("uav_uavs", "UAVs", labels=["state"]), get_args(UavState), states),
            (GaugeMetricFamily("uav_alerts", "What is wrong now", labels=["kind"]), KINDS, alerts),
            (
                CounterMetricFamily("uav_errors", "Faults", labels=["kind"]),
                ERRORS,
                state.outbox.counts,
            ),
            (
                CounterMetricFamily("uav_flow_mods", "FlowMods of flows", labels=["kind"]),
                tuple(self.flow_mods),
                self.flow_mods,
            ),
        ):
            for label in labels:
                family.add_metric([label], values[label])
            yield family

    def _links(self) -> Iterator[Metric]:
        is_small = len(self._core.state.mesh.peers) <= 2 * MOST_LINKS
        links = views.link_views(self._core) if is_small else []
        families = [
            GaugeMetricFamily(f"uav_link_{name}", text, labels=["a", "b"])
            for name, text in (
                ("loss_ratio", "Share of packets that a link loses"),
                ("delay_seconds", "One-way delay of a link"),
                ("load_bits_per_second", "Load of a link, both ways together"),
            )
        ]
        for link in links:
            values = link["loss_percent"] / 100, link["delay_ms"] / 1000, link["load_mbit_s"] * 1e6
            for family, value in zip(families, values, strict=True):
                family.add_metric([link["a"], link["b"]], value)
        yield from families

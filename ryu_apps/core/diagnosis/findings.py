"""All the faults that can be seen at present, each in a sentence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from ryu_apps.core.diagnosis.delivery import DeliveryCheck, foreign_rules_on
from ryu_apps.core.diagnosis.flow_status import FlowStatus
from ryu_apps.core.diagnosis.splits import Splits
from ryu_apps.core.diagnosis.words import foreign, listed
from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.fleet.batteries import Batteries
from ryu_apps.core.handlers.internal_errors import InternalErrors
from ryu_apps.core.hosts.addresses import Addresses
from ryu_apps.core.links.discovery import OUT_OF_REACH
from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.model import State
from ryu_apps.core.model.state import FLAPS, Loss
from ryu_apps.core.proof.route import any_released
from ryu_apps.core.retirement.departures import Departures
from ryu_apps.core.standing.keeper import Keeper
from ryu_apps.core.storage import Storage
from ryu_apps.core.switches.channels import Channels

# Faults that are seen only as they happen. Each is an alert for a while after its latest warning.
Passing = Literal["flood", "fail_mode", "switch_error", "limit", "broadcast_limit"]
AlertKind = Literal[
    "internal_error",
    "storage",
    "split",
    "channel_lost",
    "foreign_rule",
    "link_lost",
    "channel_flapping",
    "link_flapping",
    "retirement_blocked",
    "battery_low",
    "duplicate_dpid",
    "duplicate_address",
    Passing,
    "flow_down",
    "no_backup",
    "standing_limit",
    "stale_telemetry",
]
KINDS: tuple[AlertKind, ...] = get_args(AlertKind)  # causes before their effects
SETTLING_S = 2.0  # for which a passing state must last
JOINING_S = 15.0  # for a UAV to connect and to find its links
PASSING_S = 60.0
FLAPPING_S = 120.0
LOST_LINK_S = 300.0


class Finding(NamedTuple):
    """A fault as it is seen now. It becomes an alert once it has lasted for `after_s`."""

    kind: AlertKind
    subject: str
    text: str
    uavs: Sequence[str] = ()  # where it is on the map
    after_s: float = 0.0


@dataclass(frozen=True)
class Findings:
    """The parts whose state may show a fault."""

    state: State
    splits: Splits
    status: FlowStatus
    delivery: DeliveryCheck
    channels: Channels
    protection: Protection
    batteries: Batteries
    departures: Departures
    storage: Storage
    errors: InternalErrors
    health: LinkHealth
    standing: Keeper
    addresses: Addresses

    def __iter__(self) -> Iterator[Finding]:
        yield from self._of_the_controller()
        if not self.state.recovery.is_on:
            for find in (
                self._of_uavs,
                self._splits,
                self._of_links,
                self._of_hosts,
                self._of_flows,
                self._of_retirements,
            ):
                yield from find()

    def _of_the_controller(self) -> Iterator[Finding]:
        if self.errors.recent:
            yield Finding("internal_error", "controller", self.errors.recent)
        if self.storage.failure:
            yield Finding("storage", "controller", f"State cannot be saved: {self.storage.failure}")
        if text := self.standing.why_limited():
            yield Finding("standing_limit", "controller", text)
        for kind in get_args(Passing):
            for (found, uav), (at, text) in self.state.outbox.latest_warnings.items():
                if found == kind and self.state.now < at + PASSING_S:
                    yield Finding(kind, str(uav or "controller"), text, [str(uav)] if uav else [])

    def _flaps(self, loss: Loss | None) -> bool:
        return bool(
            loss and len(loss.times) == FLAPS and self.state.now < loss.times[0] + FLAPPING_S
        )

    def _of_uavs(self) -> Iterator[Finding]:
        for name, uav in self.state.mesh.uavs.items():
            if uav.state == "released":
                continue
            loss = self.state.losses.channels.get(name)
            channel = self.channels.by_uav.get(name)
            if loss and not channel:
                more = ", and no link: it may have crashed or flown off" * self.splits.is_gone(name)
                yield Finding("channel_lost", name, f"{name} has no control channel{more}", [name])
            elif not channel and uav.state != "spare":
                yield Finding("channel_lost", name, f"{name} has not connected", [name], JOINING_S)
            if self._flaps(loss):
                yield Finding(
                    "channel_flapping", name, f"{name} keeps losing its control channel", [name]
                )
            if channel and channel.duplicates:
                text = f"A second switch claims dpid {uav.node.dpid} of {name}, and is ignored"
                yield Finding("duplicate_dpid", name, text, [name], JOINING_S)
            percent, battery = self.batteries.battery(name)
            if battery == "stale" and uav.state != "spare":
                yield Finding(
                    "stale_telemetry", name, f"The battery readings of {name} have stopped", [name]
                )
            elif battery in ("low", "critical") and uav.state != "spare":
                charge = "" if percent is None else f", at {percent:.0f}%"
                yield Finding(
                    "battery_low", name, f"The battery of {name} is {battery}{charge}", [name]
                )
        for name, flows in self.protection.only_relays.items():
            users = listed(flow.id for flow in flows)
            text = f"The relay {name} has no backup: no other way leads around it for {users}"
            yield Finding("no_backup", name, text, [name], 2 * SETTLING_S)

    def _splits(self) -> Iterator[Finding]:
        mesh = self.state.mesh
        splits = self.splits
        serving = (u for u in mesh.uavs.values() if u.seen and u.state not in ("spare", "released"))
        parts = {splits.part_of(uav.id) for uav in serving}
        # One UAV that is gone has its own alert.
        parts = {part for part in parts if len(part) > 1 or mesh.uavs[part[0]].connected}

        def weight(part: tuple[str, ...]) -> tuple[int, int]:
            return sum(mesh.uavs[name].connected for name in part), len(part)

        for part in sorted(sorted(parts), key=weight, reverse=True)[1:]:
            breaks = splits.breaks_around(part)
            uavs = list(dict.fromkeys([*(end for link in breaks for end in link), *part]))
            text = f"The mesh is split: {splits.why_apart(part)}"
            yield Finding("split", part[0], text, uavs, 0.0 if breaks else JOINING_S)

    def _of_links(self) -> Iterator[Finding]:
        mesh = self.state.mesh
        now = self.state.now
        for a, b in sorted(self.health.unsteady):
            if not any_released(mesh, (a, b)):
                text = f"The link between {a} and {b} keeps going down, so flows avoid it"
                yield Finding("link_flapping", f"{a}-{b}", text, [a, b])
        for (a, b), loss in self.state.losses.links.items():
            name = f"The link between {a} and {b}"
            subject = f"{a}-{b}"
            is_down = b not in mesh.neighbours[a] and loss.cause != OUT_OF_REACH
            if is_down and now < loss.times[-1] + LOST_LINK_S:
                yield Finding("link_lost", subject, f"{name} is down, as {loss.cause}", [a, b])

    def _of_hosts(self) -> Iterator[Finding]:
        rivals: dict[str, set[str]] = {}
        for rival in self.addresses.duplicates():
            rivals.setdefault(rival.ip, set()).add(rival.iface[0])
        for ip, uavs in rivals.items():
            if holder := self.state.mesh.hosts.get(ip):
                text = (
                    f"Two hosts have the address {ip}: the one on {listed(holder.ports)} keeps "
                    f"it, and the one on {listed(sorted(uavs))} gets no traffic"
                )
                yield Finding("duplicate_address", ip, text, sorted({*holder.ports, *uavs}))

    def _of_flows(self) -> Iterator[Finding]:
        mesh = self.state.mesh
        taken = dict[str, dict[str, list[str]]]()
        for flow, status in self.status.told.items():
            has_ended = flow.activity.expired or any_released(mesh, flow.own)
            if status.state == "down" and not has_ended:
                text = f"Flow {flow.id} is down: {status.cause}"
                yield Finding("flow_down", flow.id, text, flow.path, SETTLING_S)
            leak = self.delivery.leak_of(flow) if status.state == "down" else None
            for one in foreign_rules_on(self.state, flow):
                if not one.fields or (
                    leak and one.rule.name in leak.reason and leak.uav == one.uav
                ):
                    rules = taken.setdefault(one.uav, {})
                    rules.setdefault(foreign(one.uav, one.rule), []).append(flow.id)
        for uav, rules in taken.items():
            each = (f"{rule} takes the packets of {listed(flows)}" for rule, flows in rules.items())
            text = "; ".join(list(each)[:3])
            yield Finding("foreign_rule", uav, text[0].upper() + text[1:], [uav])

    def _of_retirements(self) -> Iterator[Finding]:
        state = self.state
        latest = dict[str, Finding]()
        # A sound retirement may wait for an old path, for a control path and for its proof.
        patience_s = 2 * (state.settings.patience_s + state.settings.quiet_s)
        for one in state.retirements.by_id.values():
            reasons = {u: self.departures.why_held(u) for u in one.remaining if one.is_open}
            for name in one.powers_w:
                latest.pop(name, None)  # a later request for a UAV supersedes the earlier ones
                why = one.blocked.get(name) or reasons.get(name)
                is_planned = one.state == "waiting" and state.scenario.fleet is not None
                is_stuck = state.mesh.uavs[name].state in ("cordoned", "draining")
                if why and is_stuck and one.state != "cancelled" and not is_planned:
                    after_s = 0.0 if one.state == "failed" else patience_s
                    text = f"{name} cannot leave: {why}"
                    latest[name] = Finding("retirement_blocked", one.id, text, [name], after_s)
        by_id: dict[str, list[Finding]] = {}
        for finding in latest.values():
            by_id.setdefault(finding.subject, []).append(finding)
        for name, found in by_id.items():
            text = f"Retirement {name} is blocked: {'; '.join(one.text for one in found[:3])}"
            yield found[0]._replace(text=text, uavs=[one.uavs[0] for one in found])

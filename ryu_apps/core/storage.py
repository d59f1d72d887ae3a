"""Storage saves what must survive a restart, as JSON records by kind and key.

It saves no rules, for the switches hold those.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from ryu_apps.core.model import (
    UNKNOWN,
    Activity,
    Airframe,
    Flow,
    Hop,
    Onboarding,
    State,
    Uav,
    UavState,
)
from ryu_apps.core.model.outbox import Key
from ryu_apps.core.model.requests import Refusal, RetireRequest
from ryu_apps.core.model.retirements import Evidence, Retirement
from topologies.fields import InputError
from topologies.layout import Node

Record = dict[str, Any]
Changes = dict[Key, Mapping[str, object] | None]  # None removes
RETRY_S = 1.0
FLOWS_A_SAVE = 500  # ten thousand at once would stall every switch
_RETIREMENT_FIELDS = ("number", "replacements", "powers_w", "state", "cause", "released", "blocked")
_RETIREMENT_TIMES = ("requested_at", "started_at", "waited_s", "rules_done_ms")


class StorageError(Exception):
    """A failure in which the store took none of the changes."""


class Store(Protocol):
    """A place that keeps records. `runtime/store.py` has the real one."""

    def load(self) -> dict[str, dict[str, Record]]:
        """Return all records, by kind and key."""

    def save(self, changes: Changes, durable: bool) -> None:
        """Save all changes or none. A `durable` save outlives a power cut, and others a crash."""


class Storage:
    """Storage turns the model into records, and back."""

    def __init__(self, state: State, store: Store) -> None:
        self._state = state
        self._store = store
        self.failure: str | None = None
        self._retry_at = 0.0

    def save_some(self) -> None:
        """Save the changed records, but only so many flows as will not stall the switches."""
        self._try_to_save(self._next_keys())

    def _next_keys(self) -> list[Key]:
        keys = self._state.unsaved.keys
        flows = self._state.flows.by_id
        moved = (key for key in keys if key[0] == "flow" and key[1] in flows)
        later = set(islice(moved, FLOWS_A_SAVE, None))
        return [key for key in keys if key not in later]

    def save_urgent(self) -> None:
        """Save the changes that are about to be announced."""
        self._try_to_save(self._state.unsaved.urgent)

    def save_all(self) -> None:
        """Save every changed record."""
        self._try_to_save(self._state.unsaved.keys)

    def _try_to_save(self, keys: Collection[Key]) -> None:
        """If that fails, traffic goes on and the changes wait."""
        if keys and self._state.now >= self._retry_at:
            try:
                self._save(keys, {}, durable=False)
            except StorageError as error:
                self._state.outbox.warn("storage", f"State cannot be saved: {error}")

    def commit(self, *subjects: Retirement | Uav) -> None:
        """Store what is about to take effect, or raise `Refusal`."""
        changes: Changes = {}
        for subject in subjects:
            if isinstance(subject, Uav):
                changes["uav", subject.id] = self._uav(subject)
            else:
                changes["retirement", subject.id] = self._retirement(subject)
        try:
            self._save(self._next_keys(), changes, durable=True)
        except StorageError as error:
            raise Refusal(507, f"state cannot be saved ({error}), so nothing was changed") from None

    def commit_release(
        self, uav: Uav, times_ms: dict[Retirement, float], evidence: Evidence
    ) -> None:
        """Store a release that is about to be announced, or raise `StorageError`."""
        released = replace(uav, state="released", lacked=evidence["lacked"])
        changes: Changes = {("uav", uav.id): self._uav(released)}
        for retirement, time_ms in times_ms.items():
            after = replace(
                retirement,
                released={**retirement.released, uav.id: time_ms},
                rules_done_ms={uav.id: 0.0, **retirement.rules_done_ms},
            )
            changes["retirement", retirement.id] = self._retirement(after)
            changes["evidence", retirement.evidence_key(uav.id)] = evidence
        self._save(self._state.unsaved.urgent, changes, durable=False)

    def _save(self, keys: Iterable[Key], extra: Changes, durable: bool) -> None:
        changes: Changes = {key: self._record(*key) for key in keys}
        try:
            self._store.save(changes | extra, durable)
        except StorageError as error:
            self.failure = str(error)
            self._retry_at = self._state.now + RETRY_S
            raise
        self._state.unsaved.forget(changes)
        self.failure = None
        self._retry_at = 0.0

    def _record(self, kind: str, key: str) -> Mapping[str, object] | None:
        state = self._state
        if kind == "uav":
            return self._uav(state.mesh.uavs[key])
        if kind == "airframe":
            return vars(state.airframes.by_id[key])
        if kind == "host" and (host := state.mesh.hosts.get(key)):
            return {"mac": host.mac.hex(), "ports": host.ports, "answers_arp": host.answers_arp}
        if kind == "flow" and (flow := state.flows.by_id.get(key)):
            return {
                name: getattr(flow, name) for name in ("pair", "path", "learned", "via", "group")
            }
        name, _, uav = key.partition("/")
        if retirement := state.retirements.by_id.get(name):
            if kind == "retirement":
                return self._retirement(retirement)
            if kind == "plan":
                return retirement.plan
            if kind == "steps":
                is_final = retirement.steps is not None and not retirement.is_open
                return {"steps": retirement.steps} if is_final else None
            if kind == "evidence":
                return retirement.evidence.get(uav)
        return None

    def _uav(self, uav: Uav) -> Record:
        mesh = self._state.mesh
        hops = sorted(hop for port in uav.ports for hop in mesh.hops_at((uav.id, port)))
        links = [[hop.port, *mesh.reverse(hop).iface] for hop in hops]
        macs = {str(port): mac.hex() for port, mac in sorted(uav.macs.items())}
        record = {"state": uav.state, "replaces": uav.replaces, "staged": uav.staged}
        return record | {
            "node": vars(uav.node),
            "links": links,
            "macs": macs,
            "onboarding": uav.onboarding,
            "lacked": uav.lacked,
        }

    @staticmethod
    def _retirement(retirement: Retirement) -> Record:
        record = {
            name: getattr(retirement, name) for name in _RETIREMENT_FIELDS + _RETIREMENT_TIMES
        }
        return record | {"request": retirement.request.model_dump()}

    def restore(self) -> None:
        """Fill the model from the store, or raise `StorageError` if a record is damaged."""
        stored = self._store.load()
        try:
            self._restore_uavs(stored.get("uav", {}))
            self._restore_hosts(stored.get("host", {}))
            self._restore_flows(stored.get("flow", {}))
            self._restore_retirements(
                *(stored.get(kind, {}) for kind in ("retirement", "plan", "steps", "evidence"))
            )
            for name, record in stored.get("airframe", {}).items():
                self._state.airframes.put(self._state.mesh.uavs[name].id, Airframe(**record))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(f"a stored record is damaged ({error!r})") from None
        self._state.unsaved.forget((kind, key) for kind in stored for key in stored[kind])

    def _restore_uavs(self, records: dict[str, Record]) -> None:
        mesh = self._state.mesh
        for name, record in records.items():
            position = record["node"]["position_m"]
            node = Node(**record["node"] | {"position_m": position and tuple(position)})
            uav = mesh.uavs.get(name)
            is_twin = node.implied and uav  # whose dpid follows from the scenario
            if not is_twin and mesh.by_dpid.get(node.dpid) is not uav:
                raise InputError(
                    f"the stored state has {name} at dpid {node.dpid}, and the scenario does not; "
                    "restore the scenario, or use a new UAV_STATE_DIR"
                )
            uav = uav or mesh.add(node)
            # An open retirement drains the UAV again, once the switches have been read.
            state: UavState = "cordoned" if record["state"] == "draining" else record["state"]
            stored = replace(uav, state=state, replaces=record["replaces"], staged=record["staged"])
            mesh.adopt(uav, replace(stored, lacked=record.get("lacked")))
            if onboarding := record.get("onboarding"):
                mesh.set_onboarding(uav, Onboarding(*onboarding))
            for port, mac in record.get("macs", {}).items():
                mesh.set_mac(uav, int(port), bytes.fromhex(mac))
        for name, record in records.items():
            for port, far, far_port in record["links"]:
                mesh.add_ports(mesh.uavs[name], [port])
                if mesh.peers.keys().isdisjoint([Hop(name, port, far), Hop(far, far_port, name)]):
                    mesh.link((name, port), (far, far_port))

    def _restore_hosts(self, records: dict[str, Record]) -> None:
        mesh = self._state.mesh
        for ip, record in records.items():
            host = mesh.add_host(ip, bytes.fromhex(record["mac"]), record.get("answers_arp", True))
            for uav, port in record["ports"].items():
                mesh.attach(host, uav, port)

    def _restore_flows(self, records: dict[str, Record]) -> None:
        flows = self._state.flows
        now = self._state.now
        for name, record in records.items():
            declared = flows.by_id.get(name)  # the scenario may have lost it
            learned = record["learned"] or declared is None
            if learned and not record["pair"]:
                continue
            if declared and declared.group != record.get("group"):
                continue  # the scenario has changed what it is
            rate = declared.activity.declared_mbit_s if declared else 0.0
            flow = Flow(
                name,
                tuple(record["path"]),
                record["pair"] and tuple(record["pair"]),
                learned,
                via=tuple(record["via"]) if record.get("via") else None,
                multicast=declared.multicast if declared and not learned else None,
                activity=Activity(active_at=now, broken_at=now, declared_mbit_s=rate),
            )
            flows.add(flow)
            if flow.pair:
                for uav in flow.path:
                    flows.set_rule(flow, uav, UNKNOWN)
                flows.hold(flow, flow.rules)

    def _restore_retirements(
        self,
        records: dict[str, Record],
        plans: dict[str, Any],
        steps: dict[str, Any],
        evidence: dict[str, Any],
    ) -> None:
        for name, record in sorted(records.items(), key=lambda item: item[1]["number"]):
            if unknown := record["powers_w"].keys() - self._state.mesh.uavs.keys():
                raise KeyError(unknown.pop())
            fields: Record = record | {"request": RetireRequest.model_validate(record["request"])}
            stored_state = fields.pop("state")
            fields["phase"] = "planning" if stored_state == "running" else stored_state
            keys = {uav: f"{name}/{uav}" for uav in record["released"]}
            fields["evidence"] = {u: evidence[key] for u, key in keys.items() if key in evidence}
            if stored_state not in ("waiting", "running"):
                fields["steps"] = steps[name]["steps"] if name in steps else None
            self._state.retirements.add(Retirement(**fields, plan=plans.get(name)))

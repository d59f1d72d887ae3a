"""What survives a restart, as JSON records by kind and key. The switches hold the rules."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from ryu_apps.core.state.evidence import Evidence
from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.members import Leg, Uav, UavState
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.roster import Airframe
from ryu_apps.core.state.switch_messages import Onboarding
from ryu_apps.core.state.unsaved import Key
from ryu_apps.core.state.world import World
from topologies.fields import InputError
from topologies.layout import Node

Record = dict[str, Any]
Changes = dict[Key, Mapping[str, object] | None]  # None removes
RETRY_S = 1.0
FLOWS_A_FLUSH = 500  # ten thousand at once would stall every switch
_RETIREMENT_FIELDS = [
    "number",
    "replacements",
    "powers_w",
    "state",
    "requested_at",
    "started_at",
    "cause",
    "released",
    "blocked",
]


class StorageError(Exception):
    """The store took none of the changes."""


class Store(Protocol):
    def load(self) -> dict[str, dict[str, Record]]: ...

    def save(self, changes: Changes, durable: bool) -> None:
        """All or nothing. `durable` changes outlive a power cut; the others a killed process."""


class Records:
    def __init__(self, world: World, store: Store) -> None:
        self._world, self._store = world, store
        self.failure: str | None = None
        self._retry_at = 0.0
        world.clock.every(0.1, self._flush_unless_hurried)

    def _flush_unless_hurried(self) -> None:
        if self._world.now >= self._world.ledger.hurry_until:
            self._try_to_save(self._next_keys())

    def _next_keys(self) -> list[Key]:
        keys, flows = self._world.unsaved.keys, self._world.flows.by_id
        moved = (key for key in keys if key[0] == "flow" and key[1] in flows)
        later = set(islice(moved, FLOWS_A_FLUSH, None))
        return [key for key in keys if key not in later]

    def flush(self, only_pressing: bool = False) -> None:
        unsaved = self._world.unsaved
        self._try_to_save(unsaved.pressing if only_pressing else unsaved.keys)

    def _try_to_save(self, keys: Collection[Key]) -> None:
        """If that fails, traffic goes on and the changes wait."""
        if keys and self._world.now >= self._retry_at:
            try:
                self._save(keys, {}, durable=False)
            except StorageError as error:
                self._world.outbox.warn("storage", f"State cannot be saved: {error}")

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
        changes: Changes = {("uav", uav.id): self._uav(replace(uav, state="released"))}
        for retirement, time_ms in times_ms.items():
            after = replace(retirement, released=retirement.released | {uav.id: time_ms})
            changes["retirement", retirement.id] = self._retirement(after)
            changes["evidence", retirement.evidence_key(uav.id)] = evidence
        self._save(self._world.unsaved.pressing, changes, durable=False)

    def _save(self, keys: Iterable[Key], extra: Changes, durable: bool) -> None:
        changes: Changes = {key: self._record(*key) for key in keys}
        try:
            self._store.save(changes | extra, durable)
        except StorageError as error:
            self.failure, self._retry_at = str(error), self._world.now + RETRY_S
            raise
        self._world.unsaved.forget(changes)
        self.failure, self._retry_at = None, 0.0

    def _record(self, kind: str, key: str) -> Mapping[str, object] | None:
        mesh = self._world.mesh
        if kind == "uav":
            return self._uav(mesh.uavs[key])
        if kind == "airframe":
            return vars(self._world.roster.airframes[key])
        if kind == "host":
            host = mesh.hosts.get(key)
            return (
                {"mac": host.mac.hex(), "ports": host.ports, "answers_arp": host.answers_arp}
                if host
                else None
            )
        if kind == "flow":
            flow = self._world.flows.by_id.get(key)
            return (
                {"pair": flow.pair, "path": flow.path, "learned": flow.learned, "via": flow.via}
                if flow
                else None
            )
        name, _, uav = key.partition("/")
        retirement = self._world.ledger.by_id.get(name)
        if retirement is None:
            return None
        if kind == "evidence":
            return retirement.evidence.get(uav)
        return retirement.plan if kind == "plan" else self._retirement(retirement)

    def _uav(self, uav: Uav) -> Record:
        mesh = self._world.mesh
        legs = sorted(leg for port in uav.ports for leg in mesh.legs_at((uav.id, port)))
        links = [[leg.port, *mesh.reverse(leg).end] for leg in legs]
        macs = {str(port): mac.hex() for port, mac in sorted(uav.macs.items())}
        record = {"state": uav.state, "replaces": uav.replaces, "staged": uav.staged}
        return record | {
            "node": vars(uav.node),
            "links": links,
            "macs": macs,
            "onboarding": uav.onboarding,
        }

    @staticmethod
    def _retirement(retirement: Retirement) -> Record:
        record = {name: getattr(retirement, name) for name in _RETIREMENT_FIELDS}
        return record | {"request": retirement.request.model_dump()}

    def restore(self) -> None:
        stored = self._store.load()
        try:
            self._restore_uavs(stored.get("uav", {}))
            self._restore_traffic(stored.get("host", {}), stored.get("flow", {}))
            self._restore_retirements(
                *(stored.get(kind, {}) for kind in ("retirement", "plan", "evidence"))
            )
            for name, record in stored.get("airframe", {}).items():
                self._world.roster.put(self._world.mesh.uavs[name].id, Airframe(**record))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(f"a stored record is damaged ({error!r})") from None
        self._world.unsaved.forget((kind, key) for kind in stored for key in stored[kind])

    def _restore_uavs(self, records: dict[str, Record]) -> None:
        mesh = self._world.mesh
        for name, record in records.items():
            position = record["node"]["position_m"]
            node = Node(**record["node"] | {"position_m": position and tuple(position)})
            uav = mesh.uavs.get(name)
            if node.implied and uav:
                pass  # a twin's dpid follows from the scenario
            elif mesh.by_dpid.get(node.dpid) is not uav:
                raise InputError(
                    f"the stored state has {name} at dpid {node.dpid}, and the scenario does not; "
                    "restore the scenario, or use a new UAV_STATE_DIR"
                )
            uav = uav or mesh.add(node)
            state: UavState = "cordoned" if record["state"] == "draining" else record["state"]
            stored = replace(uav, state=state, replaces=record["replaces"], staged=record["staged"])
            mesh.adopt(uav, stored)
            if onboarding := record.get("onboarding"):
                mesh.set_onboarding(uav, Onboarding(*onboarding))
            for port, mac in record.get("macs", {}).items():
                mesh.set_mac(uav, int(port), bytes.fromhex(mac))
        for name, record in records.items():
            for port, far, far_port in record["links"]:
                mesh.add_ports(mesh.uavs[name], [port])
                if (
                    Leg(name, port, far) not in mesh.peers
                    and Leg(far, far_port, name) not in mesh.peers
                ):
                    mesh.link((name, port), (far, far_port))

    def _restore_traffic(self, hosts: dict[str, Record], flows: dict[str, Record]) -> None:
        mesh, book = self._world.mesh, self._world.flows
        for ip, record in hosts.items():
            host = mesh.add_host(ip, bytes.fromhex(record["mac"]), record.get("answers_arp", True))
            for uav, port in record["ports"].items():
                mesh.attach(host, uav, port)
        for name, record in flows.items():
            pair = record["pair"] and tuple(record["pair"])
            learned = record["learned"] or name not in book.by_id  # the scenario may have lost it
            if pair or not learned:
                flow = Flow(
                    name,
                    tuple(record["path"]),
                    pair,
                    learned,
                    active_at=self._world.now,
                    broken_at=self._world.now,
                )
                flow.via = tuple(record["via"]) if record.get("via") else None
                flow.declared_mbit_s = book.by_id.get(name, flow).declared_mbit_s
                book.add(flow)
                for uav in flow.path if pair else ():
                    book.set_rule(flow, uav, UNKNOWN)
                book.hold(flow, flow.rules)

    def _restore_retirements(
        self, records: dict[str, Record], plans: dict[str, Any], evidence: dict[str, Any]
    ) -> None:
        for name, record in sorted(records.items(), key=lambda item: item[1]["number"]):
            if unknown := record["powers_w"].keys() - self._world.mesh.uavs.keys():
                raise KeyError(unknown.pop())
            fields: Record = record | {"request": RetireRequest.model_validate(record["request"])}
            retirement = Retirement(**fields, plan=plans.get(name))
            keys = {uav: retirement.evidence_key(uav) for uav in retirement.released}
            retirement.evidence = {u: evidence[key] for u, key in keys.items() if key in evidence}
            self._world.ledger.add(retirement)

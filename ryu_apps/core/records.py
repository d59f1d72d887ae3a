"""What survives a restart, as JSON records by kind and key. The switches hold the rules."""

from dataclasses import asdict
from typing import Any, Protocol

from ryu_apps.core.flows import UNKNOWN, Flow
from ryu_apps.core.mesh import Host, Uav
from ryu_apps.core.requests import RetireRequest
from ryu_apps.core.retirement import Retirement
from ryu_apps.core.world import Refusal, World
from topologies.fields import InputError
from topologies.layout import Node

Record = dict[str, Any]
Changes = dict[tuple[str, str], Record | None]  # None removes
RETRY_S = 1.0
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
        world.every(0.1, self.flush)

    def flush(self) -> None:
        """Save what has changed. If that fails, traffic goes on and the changes wait."""
        self._world.save_first = False
        if self._world.unsaved and self._world.now >= self._retry_at:
            try:
                self._save({}, durable=False)
            except StorageError as error:
                self._world.warn("storage", f"State cannot be saved: {error}")

    def commit(self, *subjects: Retirement | Uav, durable: bool = True) -> None:
        """Store what is about to take effect, or raise `Refusal`."""
        changes: Changes = {}
        for subject in subjects:
            if isinstance(subject, Uav):
                changes["uav", subject.id] = self._uav(subject)
            else:
                changes["retirement", subject.id] = self._retirement(subject)
        try:
            self._save(changes, durable)
        except StorageError as error:
            raise Refusal(507, f"state cannot be saved ({error}), so nothing was changed") from None

    def _save(self, extra: Changes, durable: bool) -> None:
        changes = {(kind, key): self._record(kind, key) for kind, key in self._world.unsaved}
        try:
            self._store.save(changes | extra, durable)
        except StorageError as error:
            self.failure, self._retry_at = str(error), self._world.now + RETRY_S
            raise
        self._world.unsaved.clear()
        self.failure, self._retry_at = None, 0.0

    def _record(self, kind: str, key: str) -> Record | None:
        mesh = self._world.mesh
        if kind == "uav":
            return self._uav(mesh.uavs[key])
        if kind == "host":
            host = mesh.hosts.get(key)
            return {"mac": host.mac.hex(), "ports": host.ports} if host else None
        if kind == "flow":
            flow = self._world.flows.by_id.get(key)
            return {"pair": flow.pair, "path": flow.path, "learned": flow.learned} if flow else None
        retirement = self._world.retirements.get(key)
        if retirement is None:
            return None
        return retirement.plan if kind == "plan" else self._retirement(retirement)

    def _uav(self, uav: Uav) -> Record:
        peers = self._world.mesh.peers
        links = [[port, *peers[uav.id, port]] for port in uav.ports if (uav.id, port) in peers]
        record = {"state": uav.state, "replaces": uav.replaces, "staged": uav.staged}
        return record | {"node": asdict(uav.node), "links": links}

    @staticmethod
    def _retirement(retirement: Retirement) -> Record:
        record = {name: getattr(retirement, name) for name in _RETIREMENT_FIELDS}
        return record | {"request": retirement.request.model_dump()}

    def restore(self) -> list[Retirement]:
        """Fill the world from the store, but for the retirements, which are returned."""
        stored = self._store.load()
        try:
            self._restore_uavs(stored.get("uav", {}))
            self._restore_traffic(stored.get("host", {}), stored.get("flow", {}))
            return self._read_retirements(stored.get("retirement", {}), stored.get("plan", {}))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise StorageError(f"a stored record is damaged ({error!r})") from None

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
            uav.state = "cordoned" if record["state"] == "draining" else record["state"]
            uav.replaces, uav.staged = record["replaces"], record["staged"]
        self._world.unsaved |= {("uav", name) for name in mesh.uavs if name not in records}
        for name, record in records.items():
            for port, far, far_port in record["links"]:
                mesh.uavs[name].ports.add(port)
                if (name, port) not in mesh.peers and (far, far_port) not in mesh.peers:
                    mesh.uavs[far].ports.add(far_port)
                    mesh.link((name, port), (far, far_port))

    def _restore_traffic(self, hosts: dict[str, Record], flows: dict[str, Record]) -> None:
        mesh, book = self._world.mesh, self._world.flows
        for ip, record in hosts.items():
            host = mesh.hosts[ip] = Host(ip, bytes.fromhex(record["mac"]))
            for uav, port in record["ports"].items():
                mesh.uavs[uav].ports.add(port)
                mesh.attach(host, uav, port)
        for name, record in flows.items():
            pair = record["pair"] and tuple(record["pair"])
            learned = record["learned"] or name not in book.by_id  # the scenario may have lost it
            if pair or not learned:
                flow = Flow(name, tuple(record["path"]), pair, learned, active_at=self._world.now)
                book.add(flow)
                for uav in flow.path if pair else ():
                    book.set_rule(flow, uav, UNKNOWN)
                book.hold(flow, flow.rules)

    def _read_retirements(
        self, records: dict[str, Record], plans: dict[str, Record]
    ) -> list[Retirement]:
        retirements = []
        for name, record in records.items():
            fields: Record = record | {"request": RetireRequest.model_validate(record["request"])}
            retirements.append(Retirement(**fields, plan=plans.get(name)))
            if unknown := record["powers_w"].keys() - self._world.mesh.uavs.keys():
                raise KeyError(unknown.pop())
        return sorted(retirements, key=lambda retirement: retirement.number)

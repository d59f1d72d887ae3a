"""What operators may ask. Each command is checked whole, and stored before it is answered."""

from dataclasses import replace

from ryu_apps.core.retiring.head_start import first_order
from ryu_apps.core.retiring.lifecycle import Lifecycle
from ryu_apps.core.retiring.snapshots import take_snapshot
from ryu_apps.core.retiring.spares import is_on_station, what_spare_lacks
from ryu_apps.core.retiring.watch import Senses
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.records import Records
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import RetireRequest, SpareRequest
from ryu_apps.core.state.world import World
from ryu_apps.planning.snapshot import Snapshot
from ryu_apps.planning.stranding import summary
from scheduler import ProblemError
from scheduler.solvers import check_size
from topologies.fields import suggest
from topologies.layout import Node
from topologies.physics import DEFAULT_MASS_KG
from topologies.scenario import MOST_UAVS

MOST_OPEN = 1000


class Commands:
    def __init__(
        self, world: World, senses: Senses, lifecycle: Lifecycle, records: Records
    ) -> None:
        self._world, self._mesh, self._ledger = world, world.mesh, world.ledger
        self._senses, self._lifecycle, self._records = senses, lifecycle, records

    def uav(self, name: str, field: str | None = None) -> Uav:
        """`field` is where in a body the name stood; without it the name came from the URL."""
        if name not in self._mesh.uavs:
            detail = f"no UAV is called {name[:200]!r}{suggest(name[:200], self._mesh.uavs)}"
            raise Refusal(422, f"{field}: {detail}") if field else Refusal(404, detail)
        return self._mesh.uavs[name]

    def retirement(self, name: str) -> Retirement:
        if name not in self._ledger.by_id:
            raise Refusal(404, f"no retirement is called {name[:200]!r}")
        return self._ledger.by_id[name]

    def preview(self, request: RetireRequest) -> int:
        """The job that will bring the plan."""
        draft = self._draft(request)
        return self._lifecycle.ask_for_plan(self._inspect(draft), None)

    def retire(
        self, request: RetireRequest, cause: str = "request", at_once: bool = False
    ) -> Retirement:
        """`at_once` routes around a UAV whose spare is not on station yet."""
        draft = self._draft(request)
        draft.cause, spares = cause, draft.replacements.items()
        if at_once:
            draft.replacements = {u: s for u, s in spares if is_on_station(self._mesh, s)}
            return self._accept(draft)
        return self._repeated_by(draft) or self._accept(draft)

    def retry(self, name: str) -> Retirement:
        old = self.retirement(name)
        if old.state in ("failed", "cancelled"):
            named = {u: s for u, s in old.request.replacements.items() if u not in old.released}
            named = {u: s for u, s in named.items() if self._mesh.uavs[s].replaces == u}
            draft = self._draft(old.request.model_copy(update={"replacements": named}))
            draft.number, draft.cause, draft.requested_at = old.number, old.cause, old.requested_at
            draft.released |= {u: t for u, t in old.released.items() if u in draft.released}
            draft.evidence = {u: one for u, one in old.evidence.items() if u in draft.released}
            return self._accept(draft)
        return old

    def cancel(self, name: str) -> Retirement:
        retirement = self.retirement(name)
        if retirement.state == "done":
            raise Refusal(409, f"{name} is done, and its UAVs are released")
        if retirement.is_open:
            self._records.commit(replace(retirement, state="cancelled"))
            self._lifecycle.end(retirement, "cancelled")
        return retirement

    def _draft(self, request: RetireRequest) -> Retirement:
        world = self._world
        uavs = {name: self.uav(name, "uavs") for name in request.uavs}
        for field, names in (
            ("urgent", request.urgent_uavs),
            ("replacements", request.replacements),
        ):
            for name in names:
                if name not in uavs:
                    raise Refusal(422, f"{field}: {name!r} is not among uavs")
        for spare in request.replacements.values():
            self.uav(spare, "replacements")
        if world.recovery.is_on:
            raise Refusal(
                503, "the controller has restarted and is reading the switches; try again"
            )
        if request.wait_for_spare is None:
            request = request.model_copy(update={"wait_for_spare": world.settings.wait_for_spare})
        powers = {name: uav.node.hover_power_w for name, uav in uavs.items()}
        number = self._ledger.next_number()
        draft = Retirement(number, request, {}, powers, "running", world.now, world.now)
        draft.released = {name: 0.0 for name, uav in uavs.items() if uav.state == "released"}
        for name in draft.remaining:
            self._check_not_needed(name, "uavs")
            if not (uavs[name].seen or self._mesh.neighbours[name] or request.force):
                raise Refusal(409, f"uavs: {name} has not connected, so what it carries is unknown")
            if spare_name := self._choose_spare(draft, name):
                draft.replacements[name] = spare_name
        return draft

    def _check_not_needed(self, name: str, field: str, except_for: str | None = None) -> None:
        for other in self._ledger.open:
            for leaving, spare in other.replacements.items():
                if spare == name and leaving != except_for and leaving in other.remaining:
                    raise Refusal(
                        409, f"{field}: {name} is taking over from {leaving} in {other.id}"
                    )

    def _choose_spare(self, draft: Retirement, name: str) -> str | None:
        asked = draft.request.replacements.get(name)
        for other in self._ledger.naming(name):
            given = other.replacements.get(name)
            if asked and asked != given:
                raise Refusal(
                    409, f"replacements: {name} is leaving in {other.id}; cancel that first"
                )
            return given
        spare = self._mesh.uavs[asked] if asked else self._mesh.spare_of(name)
        if spare is None:
            return None
        unfit = None
        if spare.id in draft.powers_w:
            unfit = "is leaving too"
        elif spare.id in draft.replacements.values():
            unfit = "can replace only one UAV"
        elif spare.state not in ("spare", "active"):
            unfit = f"is {spare.state}"
        if unfit and asked:
            raise Refusal(409, f"replacements: {asked} {unfit}")
        self._check_not_needed(spare.id, "replacements", except_for=name)
        return None if unfit else spare.id

    def _repeated_by(self, draft: Retirement) -> Retirement | None:
        """The retirement that already does, or did, all that the draft asks."""
        asked = draft.request
        for other in reversed(self._ledger.by_id.values()):
            if other.powers_w.keys() == draft.powers_w.keys():
                if other.state == "done" and not draft.remaining:
                    return other
                covers = set(asked.urgent_uavs) <= set(other.request.urgent_uavs)
                covers = covers and asked.force <= other.request.force
                waits_longer = other.request.wait_for_spare and not asked.wait_for_spare
                if other.is_open and {*other.remaining} == {*draft.remaining} and covers:
                    return None if other.state == "waiting" and waits_longer else other
        return None

    def _must_wait(self, draft: Retirement, name: str) -> bool:
        """A spare that was on station all along is taken as it is, with detours where need be."""
        if self._mesh.uavs[name].state == "draining":
            return False
        arriving = any(other.state == "waiting" for other in self._ledger.naming(name))
        settled = is_on_station(self._mesh, draft.replacements.get(name)) and not arriving
        return not settled and bool(what_spare_lacks(self._world, draft, name))

    def _inspect(self, draft: Retirement) -> Snapshot:
        awaited = [name for name in draft.remaining if self._must_wait(draft, name)]
        snapshot = take_snapshot(self._world, self._senses, draft, awaited)
        try:
            check_size(snapshot.solver, len(snapshot.flows), len(snapshot.powers_w))
        except ProblemError as error:
            raise Refusal(422, f"solver: {error}") from None
        if awaited:
            draft.state = "waiting"
            draft.blocked = {n: what_spare_lacks(self._world, draft, n) or "" for n in awaited}
        return snapshot

    def _accept(self, draft: Retirement) -> Retirement:
        if len(self._ledger.open) >= MOST_OPEN:
            raise Refusal(429, f"{MOST_OPEN} retirements are open already; cancel some")
        is_ready = not any(self._must_wait(draft, name) for name in draft.remaining)
        order = first_order(self._world, draft) if is_ready else None
        snapshot = None if order else self._inspect(draft)
        if snapshot and snapshot.stranded and not draft.request.force:
            detail = f"{summary(snapshot.stranded)}. Give a spare, or set force."
            raise Refusal(409, detail, stranded=snapshot.stranded)
        self._records.commit(draft)
        self._ledger.add(draft)
        self._lifecycle.claim_uavs(draft)
        if snapshot:
            self._lifecycle.ask_for_plan(snapshot, draft)
        elif order:
            self._lifecycle.give_head_start(draft, order)
        names = [
            f"{name} (to {draft.replacements[name]})" if name in draft.replacements else name
            for name in draft.powers_w
        ]
        listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        waiting = "; waiting for spares" if draft.state == "waiting" else ""
        self._lifecycle.announce(draft, f"retiring {listed}, by {draft.cause}{waiting}")
        return draft

    def cordon(self, name: str, stage: bool) -> Uav:
        uav = self.uav(name)
        self._check_not_needed(name, "uav")
        if uav.state in ("draining", "released"):
            return uav
        if stage and not self._mesh.spare_of(name):
            raise Refusal(409, f"stage: {name} has no spare to put rules on")
        return self._change(uav, replace(uav, state="cordoned", staged=stage or uav.staged))

    def uncordon(self, name: str) -> Uav:
        uav = self.uav(name)
        for other in self._ledger.naming(name):
            raise Refusal(409, f"{name} is leaving in {other.id}; cancel that first")
        if uav.state not in ("cordoned", "released"):
            return uav
        return self._change(
            uav, replace(uav, state="spare" if uav.replaces else "active", staged=False)
        )

    def _change(self, uav: Uav, wanted: Uav) -> Uav:
        self._records.commit(wanted)
        if uav.state != wanted.state:
            self._world.outbox.tell(
                "uav", f"{uav.id} is {wanted.state}", uav=uav.id, state=wanted.state
            )
        self._mesh.adopt(uav, wanted)
        return uav

    def register_spare(self, request: SpareRequest) -> Uav:
        known = self._mesh.uavs.get(request.id)
        original = self.uav(request.replaces, "replaces") if request.replaces else None
        if known:
            self._check_not_needed(known.id, "id", except_for=request.replaces)
            busy = self._world.flows.holders[known.id] and known.state != "released"
            if self._ledger.naming(known.id) or (busy and known.replaces != request.replaces):
                raise Refusal(409, f"id: {known.id} is in service; retire it first")
        if original and (original is known or original.state in ("released", "spare")):
            raise Refusal(409, f"replaces: {original.id} is not a UAV in service")
        retirements = self._ledger.naming(original.id) if original else []
        for other in retirements:
            if (
                other.state == "running"
                and other.replacements.get(request.replaces or "") != request.id
            ):
                raise Refusal(409, f"replaces: {other.id} is handing over already; cancel it first")
        node = self._spare_node(request, known, original)
        serving = known and any(other.state == "running" for other in retirements)
        if known and serving:
            return known
        wanted = Uav(node, "spare", request.replaces)
        if known is None:
            self._records.commit(wanted)
            known = self._mesh.add(node)
        self._change(known, wanted)
        self._mesh.place(known, node.position_m)
        self._mesh.assign(known, request.replaces)
        for other in retirements:
            self._ledger.set_spare(other, request.replaces or "", known.id)
            self._lifecycle.announce(other, f"{known.id} will replace {request.replaces}")
        return known

    def _spare_node(self, request: SpareRequest, known: Uav | None, original: Uav | None) -> Node:
        if known is None and len(self._mesh.uavs) >= MOST_UAVS:
            raise Refusal(409, f"the limit of {MOST_UAVS:,} UAVs is reached")
        dpid = known.node.dpid if known and request.dpid is None else request.dpid
        if dpid is None:
            raise Refusal(422, "dpid: is required for a new UAV")
        if known and dpid != known.node.dpid:
            raise Refusal(409, f"dpid: {known.id} has dpid {known.node.dpid}")
        for other in self._mesh.uavs.values():
            for field, value in (("dpid", dpid), ("system_id", request.system_id)):
                if other is not known and value is not None and getattr(other.node, field) == value:
                    raise Refusal(409, f"{field}: {value} belongs to {other.id}; use that id")
        like, rotors = known or original, self._world.scenario.rotors
        power = like.node.hover_power_w if like else rotors.hover_power_w(DEFAULT_MASS_KG)
        if request.mass_kg:
            power = rotors.hover_power_w(request.mass_kg)
        position = original.position_m if original else None
        if request.position_m:
            x, y, z = request.position_m
            position = (x, y, z)
        system_id = request.system_id or (known.node.system_id if known else None)
        is_free = all(other.node.system_id != dpid for other in self._mesh.uavs.values())
        system_id = system_id or (dpid if 0 < dpid < 255 and is_free else None)
        return Node(request.id, dpid, request.hover_power_w or power, position, system_id)

"""The operator's commands. Each is checked whole, and stored before it is answered."""

from collections.abc import Collection
from dataclasses import replace

from ryu_apps.core.model import Refusal, Retirement, RetireRequest, SpareRequest, State, Uav
from ryu_apps.core.retirement.departures import announce
from ryu_apps.core.retirement.lifecycle import Lifecycle
from ryu_apps.core.retirement.release_gate import Instruments
from ryu_apps.core.retirement.snapshot import take_snapshot
from ryu_apps.core.retirement.spare_node import spare_node
from ryu_apps.core.retirement.spares import is_on_station, why_spares_are_not_ready
from ryu_apps.core.storage import Storage
from ryu_apps.planning.given_paths import why_unusable
from ryu_apps.planning.planner import new_paths
from ryu_apps.planning.snapshot import Snapshot, digest_of
from ryu_apps.planning.stranding import spare_advice, summary
from scheduler import ProblemError
from scheduler.problem import check_order
from scheduler.solvers import check_size
from topologies.fields import suggest

MOST_OPEN = 1000
MOST_NAMED = 12  # UAVs, in an event's text


class Commands:
    """The commands. Each takes effect, or raises `Refusal` and changes nothing."""

    def __init__(
        self, state: State, instruments: Instruments, lifecycle: Lifecycle, storage: Storage
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._retirements = state.retirements
        self._instruments = instruments
        self._lifecycle = lifecycle
        self._storage = storage

    def uav(self, name: str, field: str | None = None) -> Uav:
        """Return the UAV of this name. `field` is where in a body it stood, if not in the URL."""
        if name not in self._mesh.uavs:
            detail = f"no UAV is called {name[:200]!r}{suggest(name[:200], self._mesh.uavs)}"
            raise Refusal(422, f"{field}: {detail}") if field else Refusal(404, detail)
        return self._mesh.uavs[name]

    def retirement(self, name: str) -> Retirement:
        """Return the retirement with this id."""
        if name not in self._retirements.by_id:
            raise Refusal(404, f"no retirement is called {name[:200]!r}")
        return self._retirements.by_id[name]

    def preview(self, request: RetireRequest) -> int:
        """Ask for the plan of a dry run, and return the number of the job that brings it."""
        draft = self._draft(request)
        self._check_order(draft)
        self._check_paths(draft)
        return self._lifecycle.ask_for_plan(self._snapshot(draft, self._awaited(draft)))

    def retire(
        self, request: RetireRequest, cause: str = "request", at_once: bool = False
    ) -> Retirement:
        """Accept a retirement. `at_once` routes around a UAV whose spare is not on station yet."""
        draft = replace(self._draft(request), cause=cause)
        if at_once:
            spares = {u: s for u, s in draft.replacements.items() if is_on_station(self._mesh, s)}
            return self._accept(replace(draft, replacements=spares))
        if earlier := self._repeated_by(draft):
            return earlier
        self._check_order(draft)
        self._check_paths(draft)
        return self._accept(draft)

    def _check_order(self, draft: Retirement) -> None:
        """Refuse an order that lacks a flow that must move. One that need not may stand in it."""
        order = draft.request.order
        if order is None:
            return
        if draft.request.solver != "auto":
            raise Refusal(422, "order: give either this or a solver")
        moving = [flow.id for flow in self._snapshot(draft, self._awaited(draft)).flows]
        try:
            check_order([*moving, *(n for n in order if n in self._state.flows.by_id)], order, "it")
        except ProblemError as error:
            raise Refusal(422, f"order: {error}") from None

    def _check_paths(self, draft: Retirement) -> None:
        paths = draft.request.paths
        known = self._state.flows.by_id
        for name in (name for name in paths if name not in known):
            raise Refusal(422, f"paths: no flow is called {name!r}{suggest(name, known)}")
        if paths and (reason := why_unusable(self._snapshot(draft, self._awaited(draft)), paths)):
            raise Refusal(422, f"paths: {reason}")

    def retry(self, name: str) -> Retirement:
        """Run a failed or cancelled retirement again, under its own id."""
        old = self.retirement(name)
        if old.state not in ("failed", "cancelled"):
            return old
        named = {
            uav: spare
            for uav, spare in old.request.replacements.items()
            if uav not in old.released and self._mesh.uavs[spare].replaces == uav
        }
        # Force was granted for what its preview showed, and for no more.
        confirms = old.request.confirms if old.request.force else None
        changes = {"replacements": named, "confirms": confirms}
        draft = self._draft(old.request.model_copy(update=changes))
        again = replace(
            draft,
            number=old.number,
            cause=old.cause,
            requested_at=old.requested_at,
            released={uav: old.released.get(uav, 0.0) for uav in draft.released},
            rules_done_ms={u: ms for u, ms in old.rules_done_ms.items() if u in draft.released},
            waited_s=old.waited_s,
            evidence={uav: one for uav, one in old.evidence.items() if uav in draft.released},
        )
        return self._accept(again)

    def cancel(self, name: str) -> Retirement:
        """Stop a retirement. Those of its UAVs that are not released stay cordoned."""
        retirement = self.retirement(name)
        if retirement.state == "done":
            raise Refusal(409, f"{name} is done, and its UAVs are released")
        if retirement.is_open:
            self._storage.commit(replace(retirement, phase="cancelled"))
            self._lifecycle.end(retirement, "cancel")
        return retirement

    def _draft(self, request: RetireRequest) -> Retirement:
        """Check a request, and return its retirement without accepting it."""
        state = self._state
        uavs = {name: self.uav(name, "uavs") for name in request.uavs}
        subsets = {"urgent": request.urgent_uavs, "replacements": list(request.replacements)}
        for key, names in subsets.items():
            if others := [name for name in names if name not in uavs]:
                raise Refusal(422, f"{key}: {others[0]!r} is not among uavs")
        for spare in request.replacements.values():
            self.uav(spare, "replacements")
        if state.recovery.is_on:
            detail = "the controller has restarted and is reading the switches; try again"
            raise Refusal(503, detail)
        if request.wait_for_spare is None:
            request = request.model_copy(update={"wait_for_spare": state.settings.wait_for_spare})
        powers = {name: uav.node.hover_power_w for name, uav in uavs.items()}
        released = {name: 0.0 for name, uav in uavs.items() if uav.state == "released"}
        number = self._retirements.next_number()
        now = state.now
        spares = dict[str, str]()
        draft = Retirement(
            number,
            request,
            spares,
            powers,
            "planning",
            state.unix(now),
            now,
            released=released,
            rules_done_ms=dict(released),
        )
        for name in draft.remaining:
            self._check_not_needed(name, "uavs")
            if not (uavs[name].seen or self._mesh.neighbours[name] or request.force):
                raise Refusal(409, f"uavs: {name} has not connected, so what it carries is unknown")
            if spare_name := self._choose_spare(draft, name):
                spares[name] = spare_name
        return draft

    def _check_not_needed(self, name: str, field: str, except_for: str | None = None) -> None:
        for other in self._retirements.open:
            for leaving, spare in other.replacements.items():
                if spare == name and leaving != except_for and leaving in other.remaining:
                    detail = f"{field}: {name} is taking over from {leaving} in {other.id}"
                    raise Refusal(409, detail)

    def _choose_spare(self, draft: Retirement, name: str) -> str | None:
        asked = draft.request.replacements.get(name)
        for other in self._retirements.naming(name):
            given = other.replacements.get(name)
            if asked and asked != given:
                detail = f"replacements: {name} is leaving in {other.id}; cancel that first"
                raise Refusal(409, detail)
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
        """Return the retirement that already does, or did, all that the draft asks."""
        for other in reversed(list(self._retirements.by_id.values())):
            if other.powers_w.keys() != draft.powers_w.keys():
                continue
            if other.state == "done" and not draft.remaining:
                return other
            has_the_same_rest = set(other.remaining) == set(draft.remaining)
            if other.is_open and has_the_same_rest and _covers(other.request, draft.request):
                waits_longer = other.request.wait_for_spare and not draft.request.wait_for_spare
                if other.state == "waiting" and waits_longer:
                    return None
                return other
        return None

    def _awaited(self, draft: Retirement) -> dict[str, str]:
        """Return the UAVs that must wait for a spare, each with the reason.

        A spare that was on station all along is taken as it is, with detours where need be.
        """
        names = []
        for name in draft.remaining:
            is_arriving = any(one.state == "waiting" for one in self._retirements.naming(name))
            is_there = is_on_station(self._mesh, draft.replacements.get(name)) and not is_arriving
            if not is_there and self._mesh.uavs[name].state != "draining":
                names.append(name)
        return why_spares_are_not_ready(self._state, draft, names)

    def _snapshot(self, draft: Retirement, awaited: Collection[str]) -> Snapshot:
        snapshot = take_snapshot(self._state, self._instruments, draft, awaited)
        try:
            check_size(draft.request.solver, len(snapshot.flows), len(snapshot.powers_w))
        except ProblemError as error:
            raise Refusal(422, f"solver: {error}") from None
        return snapshot

    def _accept(self, draft: Retirement) -> Retirement:
        if len(self._retirements.open) >= MOST_OPEN:
            raise Refusal(429, f"{MOST_OPEN} retirements are open already; cancel some")
        awaited = self._awaited(draft)
        snapshot = self._snapshot(draft, awaited)
        confirms = draft.request.confirms
        if confirms and confirms != digest_of(snapshot, new_paths(snapshot)):
            detail = "confirms: the mesh or the request has changed since that preview"
            raise Refusal(409, detail, stranded=snapshot.stranded)
        if snapshot.stranded and not draft.request.force:
            advice = spare_advice(snapshot.graph, snapshot.powers_w)
            detail = f"{summary(snapshot.stranded)}. {advice}, or set force."
            raise Refusal(409, detail, stranded=snapshot.stranded)
        if awaited:
            draft = replace(draft, phase="waiting", blocked=awaited)
        spares = draft.replacements
        names = [f"{uav} (to {spares[uav]})" if uav in spares else uav for uav in draft.powers_w]
        more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        text = f"retiring {', '.join(names[:MOST_NAMED])}{more}, by {draft.cause}"
        self._storage.commit(draft)
        self._retirements.add(draft)
        self._lifecycle.start(draft, snapshot)
        announce(self._state, draft, f"{text}; waiting for spares" if awaited else text)
        return draft

    def cordon(self, name: str, stage: bool) -> Uav:
        """Keep new flows off a UAV. With `stage`, also put its rules on its spare."""
        uav = self.uav(name)
        self._check_not_needed(name, "uav")
        if uav.state in ("draining", "released"):
            return uav
        if stage and not self._mesh.spare_of(name):
            raise Refusal(409, f"stage: {name} has no spare to put rules on")
        return self._change(uav, replace(uav, state="cordoned", staged=stage or uav.staged))

    def uncordon(self, name: str) -> Uav:
        """Put a cordoned or released UAV back in service."""
        uav = self.uav(name)
        for other in self._retirements.naming(name):
            raise Refusal(409, f"{name} is leaving in {other.id}; cancel that first")
        if uav.state not in ("cordoned", "released"):
            return uav
        wanted = replace(uav, state="spare" if uav.replaces else "active", staged=False)
        return self._change(uav, wanted)

    def _change(self, uav: Uav, wanted: Uav) -> Uav:
        self._storage.commit(wanted)
        if uav.state != wanted.state:
            text = f"{uav.id} is {wanted.state}"
            self._state.outbox.notify("uav", text, uav=uav.id, state=wanted.state)
        self._mesh.adopt(uav, wanted)
        return uav

    def register_spare(self, request: SpareRequest) -> Uav:
        """Make a new or a released UAV the spare of another, or add it to the pool."""
        known = self._mesh.uavs.get(request.id)
        original = self.uav(request.replaces, "replaces") if request.replaces else None
        if known:
            self._check_not_needed(known.id, "id", except_for=request.replaces)
            busy = self._state.flows.holders[known.id] and known.state != "released"
            if self._retirements.naming(known.id) or (busy and known.replaces != request.replaces):
                raise Refusal(409, f"id: {known.id} is in service; retire it first")
        if original and (original is known or original.state in ("released", "spare")):
            raise Refusal(409, f"replaces: {original.id} is not a UAV in service")
        retirements = self._retirements.naming(original.id) if original else []
        running = [other for other in retirements if other.state == "running"]
        for other in running:
            if other.replacements.get(request.replaces or "") != request.id:
                raise Refusal(409, f"replaces: {other.id} is handing over already; cancel it first")
        node = spare_node(self._state, request, known, original)
        if known and running:
            return known
        wanted = Uav(node, "spare", request.replaces)
        if known is None:
            self._storage.commit(wanted)
            known = self._mesh.add(node)
        self._change(known, wanted)
        self._mesh.place(known, node.position_m)
        self._mesh.assign(known, request.replaces)
        for other in retirements:
            self._retirements.set_spare(other, request.replaces or "", known.id)
            announce(self._state, other, f"{known.id} will replace {request.replaces}")
        return known


def _covers(earlier: RetireRequest, later: RetireRequest) -> bool:
    """Say whether a request is at least as urgent and as forced as a later one."""
    is_as_urgent = set(later.urgent_uavs) <= set(earlier.urgent_uavs)
    is_as_forced = earlier.force or not later.force
    return is_as_urgent and is_as_forced

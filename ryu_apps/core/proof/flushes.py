"""The same proof for a single flow, where no release will bring it. Old rules wait for it."""

from functools import partial

from ryu_apps.core.model import Flow
from ryu_apps.core.proof import UnprovedError
from ryu_apps.core.proof.claim import claim_for_flow
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.proof.route import route_of
from ryu_apps.core.proof.window import Window


class Flushes:
    """The proofs that run for single flows."""

    def __init__(self, readers: Readers) -> None:
        self._readers = readers
        self._state = readers.state
        self._running: set[Flow] = set()
        self._open_windows = 0

    async def flush_if_due(self, flow: Flow) -> None:
        """Flush a flow that has left hops, unless a draining UAV's proof will."""
        if flow in self._running:
            return
        self._running.add(flow)
        try:
            while self._is_due(flow):
                must_take_turns = self._readers.channels.is_airtime_scarce
                if must_take_turns and self._open_windows:
                    await self._state.loop.sleep(self._state.settings.counter_lag_s)
                elif await self.flush(flow):
                    return
                else:
                    await self._state.loop.sleep(self._state.settings.patience_s)
        finally:
            self._running.remove(flow)

    def _is_due(self, flow: Flow) -> bool:
        state = self._state
        is_awaited = not flow.holds.isdisjoint(state.retirements.departures)
        if is_awaited or not flow.old_paths.may_hold_packets:
            return False
        return route_of(state.mesh, flow) is not None

    async def flush(self, flow: Flow) -> bool:
        """Wait until all the flow's old hops are empty. Say whether that was proved in time."""
        self._open_windows += 1
        try:
            return await self._prove(flow)
        finally:
            self._open_windows -= 1

    async def _prove(self, flow: Flow) -> bool:
        state = self._state
        settings = self._state.settings
        ask = partial(claim_for_flow, state, flow)
        gives_up_at = state.now + settings.proof_s + settings.patience_s
        with Window(self._readers, ask) as window:
            while state.now < gives_up_at:
                try:
                    (handover,) = ask().handovers
                    if handover.old_hops or handover.left_uavs:
                        await window.prove()
                        window.accept()
                except UnprovedError:
                    await state.loop.sleep(settings.counter_lag_s)
                else:
                    flow.old_paths.forget()
                    return True
        return False

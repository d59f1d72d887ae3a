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
                if self._open_windows and self._readers.channels.is_airtime_scarce:
                    await self._state.loop.sleep(self._state.settings.counter_lag_s)
                elif await self.flush(flow):
                    return
                else:
                    await self._state.loop.sleep(self._state.settings.patience_s)
        finally:
            self._running.remove(flow)

    def _is_due(self, flow: Flow) -> bool:
        state = self._state
        has_left_hops = bool(flow.left_hops) or flow.way_unknown_at is not None
        is_awaited = not flow.holds.isdisjoint(state.retirements.departures)
        return has_left_hops and not is_awaited and route_of(state.mesh, flow) is not None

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
                    if any(one.old_hops or one.left_uavs for one in ask().handovers):
                        await window.prove()
                        window.accept()
                except UnprovedError:
                    await state.loop.sleep(settings.counter_lag_s)
                else:
                    state.flows.forget_old_paths(flow)
                    return True
        return False

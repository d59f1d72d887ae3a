"""Whether a stalled in-band channel has lost its path, or is only slow.

A lifeline helps the first. For the second it would add to the load that causes the stall.
"""

from functools import partial
from itertools import pairwise

from ryu_apps.core.sensing.control_flows import control_flows
from ryu_apps.core.sensing.link_trials import QUICK_TRIAL_S
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.rounds import Rounds
from ryu_apps.core.state.members import Leg, Uav
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels

RECHECK_S = 0.5
LONGEST_STALL_S = 3.0


class Cuts:
    def __init__(self, world: World, channels: Channels, markers: Markers, rounds: Rounds) -> None:
        self._world, self._mesh = world, world.mesh
        self._channels, self._markers, self._rounds = channels, markers, rounds
        self._checked: dict[Leg, tuple[float, bool | None]] = {}  # when, and whether it was silent

    def has_cut_off(self, uav: Uav) -> bool:
        channel, is_prompt = self._channels.by_uav.get(uav.id), self._channels.is_prompt
        if channel is None or is_prompt(uav.id) or uav.state == "released":
            return False
        flows = [flow for flow in control_flows(self._world, uav) if flow.working]
        is_long = channel.owes_for_s(self._world.now) > LONGEST_STALL_S
        if len(flows) < 2 or (is_long and not self._channels.is_congested):
            return True
        # Where switches that answer meet those that do not.
        edges = {
            (a, b) if is_prompt(a) else (b, a)
            for flow in flows
            for a, b in pairwise(flow.path)
            if is_prompt(a) != is_prompt(b) and b in self._mesh.neighbours[a]
        }
        silent = [edge for edge in sorted(edges) if self._is_silent(self._mesh.leg_between(*edge))]
        return bool(silent)

    def _is_silent(self, leg: Leg) -> bool:
        now = self._world.now
        at, is_silent = self._checked.get(leg, (0.0, False))
        if is_silent is not None and now - at > RECHECK_S:
            self._checked = {
                other: (when, verdict)
                for other, (when, verdict) in self._checked.items()
                if verdict is None or now - when <= RECHECK_S
            } | {leg: (now, None)}
            since, then = self._world.clock.moment(), partial(self._on_verdict, leg)
            self._markers.cross([leg], since, then, limit_s=QUICK_TRIAL_S)
            return False
        return bool(is_silent)

    def _on_verdict(self, leg: Leg, silent: Leg | None) -> None:
        self._checked[leg] = self._world.now, silent is not None
        if silent:
            self._rounds.try_around(leg.to)

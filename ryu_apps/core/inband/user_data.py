"""Which control flows carry the user's data too, such as MAVLink or video.

On a radio only those are worth heartbeats and backups, since a lifeline saves a bare channel. All
control flows pass the ground station, whose reports take no airtime. So a watch there tells us.
"""

import math
from dataclasses import dataclass

from ryu_apps.core.inband.control_flows import control_flows
from ryu_apps.core.model import Flow, Onboarding, State, Uav
from ryu_apps.core.model.messages import WatchRule
from ryu_apps.core.switches.watches import Watch, Watches

SECOND_LOOK_S = 0.3  # data must go on for this long, so that one ping starts no heartbeats
LATER_LOOK_S = 4.0
LONGEST_GAP_S = 3.0
LINGER_S = 10.0
_TCP = 6


@dataclass
class _Sighting:
    at: float = -math.inf  # of the latest packet
    looks_at: float = 0.0


class UserData:
    """The watches on the ground station, one for each control flow."""

    def __init__(self, state: State, watches: Watches) -> None:
        self._state = state
        self._flows = state.flows
        self._watches = watches
        self._sightings: dict[Flow, _Sighting] = {}

    def update(self) -> None:
        """Act on the watches that have reported a packet, and install those that are due."""
        mesh = self._state.mesh
        if mesh.ground is None or not mesh.ground.connected:
            return
        watches = {
            flow: _watch_for(flow, mesh.ground, uav.onboarding)
            for uav in mesh.onboarded.values()
            for flow in control_flows(self._state, uav)
            if uav.onboarding
        }
        self._sightings = {flow: self._sightings.get(flow) or _Sighting() for flow in watches}
        for flow, watch in watches.items():
            self._judge(flow, self._watches.has_reported(watch))
        due = (flow for flow, one in self._sightings.items() if one.looks_at <= self._state.now)
        kept = (watches[flow] for flow in due if not self._watches.is_lost(watches[flow]))
        self._watches.keep(self, dict.fromkeys(kept))

    def _judge(self, flow: Flow, has_reported: bool) -> None:
        now = self._state.now
        sighting = self._sightings[flow]
        has_data = flow in self._flows.with_user_data
        if has_reported:
            has_data = has_data or now < sighting.at + LONGEST_GAP_S
            sighting.at = now
            sighting.looks_at = now + (LATER_LOOK_S if has_data else SECOND_LOOK_S)
        elif has_data and sighting.at == -math.inf:  # as it was taken over from the switches
            sighting.at = now
        self._flows.set_user_data(flow, has_data and now < sighting.at + LINGER_S)


def _watch_for(flow: Flow, ground: Uav, switch: Onboarding) -> Watch:
    port_field = "tcp_dst" if flow.pair == switch.pairs[0] else "tcp_src"
    channel = ("ip_proto", _TCP), (port_field, switch.port)
    return Watch(ground.id, WatchRule(flow.pair, other_than=channel))

"""All that the lower folders know of the way in which control messages travel.

Control is cheap where each switch has a channel of its own, and costs airtime where it runs through
the mesh. `inband/pacing.py` implements the interface for both cases.
"""

from typing import Literal, NamedTuple, Protocol

from ryu_apps.core.model import Hop, HostPair, Uav
from ryu_apps.core.switches.channels import Channel

RadioProbes = Literal["broadcast", "links_in_use", "none"]


class Limits(NamedTuple):
    """How many control messages the mesh can bear."""

    markers_at_once: int | None
    marker_backoff: int  # by this factor, markers are repeated less often after the first tries
    liveness_tests: int  # at once
    arp_rule_changes: int  # in one period
    recovery_factor: int  # by which a restart waits longer for the switches' tables
    answers_by_broadcast: bool  # a radio answers all its new neighbours with one probe
    standing_rules: int  # that are on their way at once
    notices_per_s: int  # from one switch, of the packets that it sends by standing routes
    broadcast_octets: int  # the mean length above which the tree carries fewer frames; 0 for any


class ControlPlane(Protocol):
    """All the control channels together."""

    @property
    def limits(self) -> Limits:
        """Return the limits that hold now."""

    @property
    def awaits_too_much(self) -> bool:
        """Say whether so many answers are awaited that no further move should begin."""

    @property
    def is_congested(self) -> bool:
        """Say whether so many channels are late that routine work would only make it worse."""

    def is_congested_beside(self, hop: Hop) -> bool:
        """Say whether that holds even without the channels that a dead hop would explain."""

    @property
    def is_resuming(self) -> bool:
        """Say whether all switches are reconnecting at once, over links that are known already."""

    def is_in_band(self, uav: Uav) -> bool:
        """Say whether this UAV's control channel runs through the mesh."""

    def runs_controller(self, uav: Uav) -> bool:
        """Say whether other switches reach the controller through this UAV's own computer."""

    def is_switch_address(self, ip: str) -> bool:
        """Say whether an in-band switch has this address, so that nobody need search for it."""

    def may_declare(self, pair: HostPair, has_traffic: bool) -> bool:
        """Say whether a scenario's flow may be given these two hosts."""

    def timeout_s(self, channel: Channel) -> float:
        """Return the time that a switch may take to answer a barrier, before we hang up."""

    def least_keepalive_s(self, uav: Uav) -> float:
        """Return the time that must pass between two keepalives of this UAV, for airtime's sake."""

    def least_reading_s(self, uav: Uav) -> float:
        """Return the time that must pass between two readings of this UAV's radio."""

    def is_resting(self, uav: Uav) -> bool:
        """Say whether a UAV has left, and its neighbours can tell us when it is gone."""

    def is_left_alone(self, hop: Hop) -> bool:
        """Say whether a link must not be probed, for one of its UAVs is resting."""

    def skips_keepalives(self, uav: Uav) -> bool:
        """Say whether this UAV should send no routine probe just now."""

    def radio_probes(self, uav: Uav, interval: int) -> RadioProbes:
        """Return the probes that a UAV's shared ports send in the keepalive of this number."""

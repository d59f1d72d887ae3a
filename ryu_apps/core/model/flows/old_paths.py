"""Where a flow may have left packets. Moves add to this, and only a proof takes from it."""

from collections.abc import Collection, Iterable
from dataclasses import field

from ryu_apps.core.model.topology.nodes import Hop
from ryu_apps.core.ownership import OwnedDict, owned


@owned
class OldPaths:
    """The hops that one flow has left, and that are not yet known to be empty."""

    hops: OwnedDict[Hop, float] = field(default_factory=dict)  # with the time of the last packet
    lost_track_at: float | None = None  # since then its packets may be on any hop that it holds

    @property
    def is_track_lost(self) -> bool:
        """Say whether `hops` may be incomplete."""
        return self.lost_track_at is not None

    @property
    def may_hold_packets(self) -> bool:
        """Say whether anything is left to prove."""
        return bool(self.hops) or self.is_track_lost

    def add(self, hops: Iterable[Hop], at: float) -> None:
        """Note that the flow's rules send no packet onto these hops after this time."""
        self.hops.update(dict.fromkeys(hops, at))

    def lose_track(self, at: float) -> None:
        """Note that up to this time the flow's packets may get onto any hop that it holds."""
        self.lost_track_at = max(self.lost_track_at or 0.0, at)

    def forget_hops_of(self, uavs: Collection[str]) -> None:
        """Note that no packet is on a hop to or from these UAVs."""
        for hop in list(self.hops):
            if hop.uav in uavs or hop.to in uavs:
                del self.hops[hop]

    def forget(self) -> None:
        """Note that the flow has no packet but on the hops that its rules use."""
        self.hops.clear()
        self.lost_track_at = None

"""Slots: pairs of patch ports, on each of which a switch runs one BFD session. No data enters them.

A switch can watch only ports, and a radio has one port for all its neighbours. So the controller
gives each neighbour a slot, and its rules carry that slot's heartbeats. Slot 0 sends the beacon.

Only the switch that sends data over a link must know quickly when it fails. The other one takes a
slow slot, which sends heartbeats as often as any, but asks for just one a second.

Open vSwitch's own ways to save heartbeats are not used. `forwarding_if_rx` delays a failover by two
seconds. `decay_min_rx` takes a session down whenever its two frames of a change of pace arrive in
the wrong order.
"""

BEACON = 0
NEIGHBOUR_SLOTS = 16
SLOW_SLOTS = 6
LAST_SLOT = NEIGHBOUR_SLOTS + SLOW_SLOTS
# The numbers of slot 0's two ports: the one that runs BFD, and the one that rules send to.
WATCHED_PORT = 61000
INLET_PORT = 62000
DEFAULT_HEARTBEAT_MS = 55
LEAST_HEARTBEAT_MS = 20
MOST_HEARTBEAT_MS = 1000
MISSES = 4  # heartbeats in a row, after which a neighbour counts as lost; collisions take fewer
HEARTBEATS_A_BEACON = 6
MOST_BEACON_MS = 2000


def is_slow(slot: int) -> bool:
    """Say whether a slot is one of the slow ones."""
    return slot > NEIGHBOUR_SLOTS


def check_heartbeat(milliseconds: int) -> int:
    """Return this time between heartbeats, or raise `ValueError`."""
    if milliseconds and not LEAST_HEARTBEAT_MS <= milliseconds <= MOST_HEARTBEAT_MS:
        limits = f"from {LEAST_HEARTBEAT_MS} to {MOST_HEARTBEAT_MS}"
        raise ValueError(f"must be {limits}, or 0 for no heartbeats")
    return milliseconds


def _bfd_settings(slot: int, heartbeat_ms: int) -> str:
    sending_ms = heartbeat_ms
    if slot == BEACON:
        sending_ms = min(heartbeat_ms * HEARTBEATS_A_BEACON, MOST_BEACON_MS)
    hearing_ms = MOST_HEARTBEAT_MS if is_slow(slot) else sending_ms
    return f"bfd:enable=true bfd:min_tx={sending_ms} bfd:min_rx={hearing_ms} bfd:mult={MISSES}"


def commands(bridge: str, heartbeat_ms: int) -> list[str]:
    """Return the ovs-vsctl commands that give a bridge its slots, or with 0 ms take them away."""
    found = []
    for slot in range(LAST_SLOT + 1):
        watched = f"{bridge}-slot{slot}"
        inlet = f"{bridge}-inlet{slot}"
        bfd = _bfd_settings(slot, heartbeat_ms)
        for name, peer, settings in (
            (watched, inlet, f"ofport_request={WATCHED_PORT + slot} {bfd}"),
            (inlet, watched, f"ofport_request={INLET_PORT + slot}"),
        ):
            add = f"--may-exist add-port {bridge} {name} -- set Interface {name} type=patch"
            remove = f"--if-exists del-port {bridge} {name}"
            found.append(f"{add} options:peer={peer} {settings}" if heartbeat_ms else remove)
    return found

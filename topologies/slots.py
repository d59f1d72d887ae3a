"""A slot is a pair of patch ports on which a switch runs one BFD session. No data enters it.

A switch can watch only ports, and a radio has one port for all its neighbours. So the controller
gives each neighbour a slot, and its rules carry that slot's heartbeats. Slot 0 sends the beacon.
"""

BEACON, NEIGHBOUR_SLOTS = 0, 16
# The numbers of slot 0's two ports: the one that runs BFD, and the one that rules send to.
WATCHED_PORT, INLET_PORT = 61000, 62000
DEFAULT_HEARTBEAT_MS, LEAST_HEARTBEAT_MS, MOST_HEARTBEAT_MS = 150, 20, 1000
MISSES = 2  # heartbeats in a row, after which a neighbour counts as lost
HEARTBEATS_A_BEACON = 2


def check_heartbeat(milliseconds: int) -> int:
    """Return this time between heartbeats, or raise `ValueError`."""
    if milliseconds and not LEAST_HEARTBEAT_MS <= milliseconds <= MOST_HEARTBEAT_MS:
        limits = f"from {LEAST_HEARTBEAT_MS} to {MOST_HEARTBEAT_MS}"
        raise ValueError(f"must be {limits}, or 0 for no heartbeats")
    return milliseconds


def commands(bridge: str, heartbeat_ms: int) -> list[str]:
    """Return the ovs-vsctl commands that give a bridge its slots, or with 0 ms take them away."""
    found = []
    for slot in range(NEIGHBOUR_SLOTS + 1):
        watched, inlet = f"{bridge}-slot{slot}", f"{bridge}-inlet{slot}"
        pause_ms = heartbeat_ms * (HEARTBEATS_A_BEACON if slot == BEACON else 1)
        bfd = f"bfd:enable=true bfd:min_tx={pause_ms} bfd:min_rx={pause_ms} bfd:mult={MISSES}"
        for name, peer, settings in (
            (watched, inlet, f"ofport_request={WATCHED_PORT + slot} {bfd}"),
            (inlet, watched, f"ofport_request={INLET_PORT + slot}"),
        ):
            add = f"--may-exist add-port {bridge} {name} -- set Interface {name} type=patch"
            remove = f"--if-exists del-port {bridge} {name}"
            found.append(f"{add} options:peer={peer} {settings}" if heartbeat_ms else remove)
    return found

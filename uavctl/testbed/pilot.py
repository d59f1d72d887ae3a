"""The flight of the UAVs along their waypoints, with their positions told to the controller."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from topologies.emulation.mesh import EmulatedMesh
from topologies.flight import positions_at
from uavctl.client import Client, Unreachable

STEP_S = 0.1


@contextmanager
def flying(mesh: EmulatedMesh, client: Client) -> Iterator[None]:
    """Fly the waypoints while the block runs, beginning now."""
    landed = threading.Event()
    began = time.monotonic()

    def fly() -> None:
        while not landed.wait(STEP_S):
            positions = positions_at(mesh.layout, time.monotonic() - began)
            mesh.move(positions)
            readings = [{"uav": uav, "position_m": place} for uav, place in positions.items()]
            with suppress(Unreachable):
                client.post("/v1/telemetry", {"readings": readings})

    pilot = threading.Thread(target=fly, daemon=True)
    if positions_at(mesh.layout, 0):
        pilot.start()
    try:
        yield
    finally:
        landed.set()
        if pilot.is_alive():
            pilot.join()

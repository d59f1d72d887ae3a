"""Retire a relay behind a slow link, with the testbed's Python API."""

from greedy import order

from uavctl.testbed import emulate

with emulate("mesh.yaml") as mesh:
    mesh.set_link("summit", "ridge", delay_ms=100)
    mesh.start_traffic(rate=200)
    outcome = mesh.retire(["ridge"], solver=order)
    delivery = mesh.stop_traffic()
    print(f"{outcome.state} after {outcome.released_ms['ridge']:.0f} ms, {delivery.lost} lost")
    print("The video now takes", *mesh.paths()["video"])
    print(mesh.run(mesh.host_of("summit"), "ping", "-c", "1", mesh.host_of("base")))

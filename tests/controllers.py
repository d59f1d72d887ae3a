"""A real controller process, with simulated switches on real OpenFlow connections."""

from contextlib import ExitStack

import pytest

from benchmarks.simulated import Fleet
from tests.meshes import example
from tests.programs import MANAGERS
from uavctl.testbed.controller import ControllerProcess, wait_for


@pytest.fixture
def start(tmp_path, request):
    def begin(layout=None, framework="os-ken", flags=(), tls=None, command=None, **settings):
        layout = layout or example()
        (tmp_path / "mesh.yaml").write_text(layout.scenario.to_yaml())
        variables = {f"UAV_{name.upper()}": str(value) for name, value in settings.items()}
        variables |= {"UAV_SCENARIO": str(tmp_path / "mesh.yaml"), "UAV_FRAMEWORK": framework}
        controller = ControllerProcess(
            variables, tmp_path / "log", command=command or MANAGERS[framework], flags=flags
        )
        stack.enter_context(controller).wait_until_up()
        fleet = controller.fleet = Fleet()
        stack.callback(fleet.close)
        fleet.build(layout)
        fleet.connect(controller.openflow, tls)
        client = controller.client
        wait_for(lambda: client.metrics()["uav_links"] == len(layout.links), "links")
        fleet.announce_hosts()
        wait_for(lambda: all(f["state"] == "up" for f in client.get("/v1/flows")["flows"]), "flows")
        return controller

    with ExitStack() as stack:
        yield begin
    if not request.node.get_closest_marker("internal_errors"):
        assert "Traceback" not in (tmp_path / "log").read_text()

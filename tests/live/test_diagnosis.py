"""An operator asks why the camera cannot reach the ground, on real switches."""

import re
import subprocess

import pytest

from tests.meshes import line
from tests.programs import BIN, needs_ryu, uavctl
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live


@needs_ryu
@pytest.mark.slow
def test_a_cut_link_and_a_foreign_rule_are_named_everywhere(testbed):
    bed = testbed(line(spares="none"), framework="ryu", audit_s=2)
    url = "--url", bed.url
    bed.start_traffic(100)

    def state():
        return bed.get("/v1/flows")["flows"][0]["state"]

    def kinds():
        return [alert["kind"] for alert in bed.get("/v1/alerts")["alerts"]]

    assert "It arrives" in uavctl("trace", "a", "c", *url).stdout
    assert kinds() == []
    command = [BIN / "uavctl", "events", "--follow", "--last", "0", *url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as follower:
        try:
            bed.set_link("b", "c", loss_percent=100)
            wait_for(lambda: "flow_down" in kinds(), "the alerts")
            first = uavctl("status", *url).stdout.splitlines()[0]
            assert re.match(r"ALERT since 20.*split: c is cut off.*between b and c is down", first)
            assert (
                "It ends at b: the link from b to c"
                in uavctl("trace", "a", "c", *url, status=1).stdout
            )
            assert bed.client.metrics()['uav_alerts{kind="split"}'] == 1
            bed.set_link("b", "c")
            wait_for(lambda: state() == "up" and not kinds(), "the repair")

            bed.controller.process.kill()
            bed.controller.process.wait()
            bed.controller.start()
            assert any("Took over 2 flows" in one for one in follower.stdout)
        finally:
            follower.terminate()
    assert re.search(
        r"WARNING Flow abc is down(.|\n)*INFO +Flow abc is up",
        uavctl("describe", "abc", *url).stdout,
    )

    bed.mesh.add_foreign_rule("b", f"priority=2000,udp,nw_dst={bed.host_of('c')}")
    wait_for(lambda: "foreign_rule" in kinds(), "the rule to be found")
    ended = uavctl("trace", bed.host_of("a"), "c", *url, status=1).stdout.splitlines()[-1]
    assert re.match(r"It ends at b: a rule on b .*priority=2000.*ip_proto=17.* drops", ended)
    assert [flow["state"] for flow in bed.get("/v1/flows")["flows"]] == ["down", "up"]
    bed.mesh.delete_foreign_rules("b")
    wait_for(lambda: state() == "up" and not kinds(), "the alerts to clear")
    lines = bed.controller.log.read_text().splitlines()
    assert [one for one in lines if not re.match(r"20\d\d-\S+ [\d:,]+ [A-Z]+ ", one)] == []

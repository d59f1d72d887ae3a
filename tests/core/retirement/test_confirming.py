"""What an operator is told of a release, and that a confirmation fits its preview."""

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import Refusal, RetireRequest, SpareRequest
from ryu_apps.planning.planner import make_plan
from tests.core.helpers import GIVE_UP_S, RELEASE_S
from tests.fakes.network import Network
from tests.meshes import line, mesh


def digest(net, *uavs, **options):
    request = RetireRequest(uavs=list(uavs), dry_run=True, **options)
    net.command(lambda commands: commands.preview(request))
    return make_plan(net.jobs.pop().snapshot)["digest"]


def forked():
    """b is the only way to e, and d offers another to c."""
    net = Network(mesh("a-b b-c a-d d-c b-e", "abc abe", spares="none"))
    net.excused |= net.running  # which force may strand
    return net


def verdict(net, name):
    view = views.uav_view(net.core, net.core.state.mesh.uavs[name])
    return view.safe_to_switch_off, bool(view.lacked)


def test_a_confirmation_that_fits_is_accepted():
    net = forked()
    retirement = net.retire("b", force=True, confirms=digest(net, "b"))
    net.run(GIVE_UP_S)
    assert retirement.state == "done"


@pytest.mark.parametrize("change", ["link", "selection", "mode"])
def test_a_confirmation_that_no_longer_fits_changes_nothing(change):
    net = forked()
    previewed = digest(net, "b")
    if change == "link":
        net.set_link("a", "d", False)
        net.run(0.5)
    uavs = "bd" if change == "selection" else "b"
    mode = "serial" if change == "mode" else "pipelined"
    with pytest.raises(Refusal, match="has changed since that preview"):
        net.retire(*uavs, mode=mode, force=True, confirms=previewed)
    assert net.state("b") == "active"
    assert net.core.state.retirements.by_id == {}


def test_a_retry_forces_no_more_than_was_previewed():
    net = forked()
    net.retire("b", force=True, confirms=digest(net, "b"))
    net.command(lambda commands: commands.cancel("r1"))
    net.set_link("a", "d", False)
    net.run(0.5)
    with pytest.raises(Refusal, match="has changed since that preview"):
        net.command(lambda commands: commands.retry("r1"))


def test_force_that_has_waited_for_a_spare_strands_nothing_new():
    net = Network(mesh("a-b b-c a-d d-e a-f f-e", "abc ade", "b"), absent=["b-spare"])
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b-spare", replaces="b")))
    options = {"force": True, "wait_for_spare": False}
    retirement = net.retire("b", "d", confirms=digest(net, "b", "d", **options), **options)
    net.run(1)
    net.set_link("f", "e", False)
    net.switches["b-spare"].alive = True
    net.run(2 * RELEASE_S)
    assert retirement.state == "waiting"
    assert net.released == set()
    assert "flow ade would have no path" in retirement.blocked["d"]


def test_the_verdict_of_a_release_outlasts_a_restart_but_not_a_return_to_service():
    net = forked()
    assert verdict(net, "d") == (False, False)
    net.retire("d")
    net.run(RELEASE_S)
    net.retire("b", force=True)
    net.run(GIVE_UP_S)
    net.restart()
    assert verdict(net, "d") == (True, False)
    assert verdict(net, "b") == (False, True)
    net.command(lambda commands: commands.uncordon("d"))
    assert verdict(net, "d") == (False, False)


def test_a_release_that_was_stored_without_its_verdict_is_not_called_safe():
    net = Network(line())
    net.retire("b")
    net.run(RELEASE_S)
    net.store.rows["uav", "b"] = net.store.rows["uav", "b"].replace('"lacked"', '"other"')
    net.restart()
    assert net.state("b") == "released"
    assert verdict(net, "b") == (False, False)

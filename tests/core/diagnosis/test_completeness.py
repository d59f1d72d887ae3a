"""The list of alerts says when it may be incomplete."""

import pytest

from tests.fakes.network import Network
from tests.meshes import mesh


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_split_mesh_never_looks_well_after_a_restart(keeps_store):
    net = Network(mesh("a-b b-c c-d", "abcd"))
    net.run(1)
    assert net.core.parts.alerts.is_complete
    net.set_link("b", "c", False)
    net.run(1)
    net.store.rows = net.store.rows if keeps_store else {}
    net.restart()
    alerts = net.core.parts.alerts
    for _ in range(200):
        kinds = {alert.finding.kind for alert in alerts.raised}
        assert "split" in kinds or not alerts.is_complete
        net.run(0.1)
    assert "split" in kinds
    assert alerts.is_complete

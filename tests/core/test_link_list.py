import json

import pytest

from ryu_apps.core import link_list, views
from tests.fakes.network import Network
from tests.meshes import mesh


@pytest.mark.parametrize("most_fresh", [1, 1000], ids=["a large mesh", "a small one"])
def test_the_list_follows_the_mesh_at_once_and_its_figures_soon(monkeypatch, most_fresh):
    monkeypatch.setattr(link_list, "MOST_FRESH_LINKS", most_fresh)
    net = Network(mesh("a-b b-c c-d d-a"))
    listed = link_list.LinkList(net.core)

    def links():
        return json.loads(listed.text())["links"]

    assert links() == views.link_views(net.core)
    net.set_link("a", "b", False)
    net.deliver_all()
    net.core.world.mesh.set_weak(("c", "d"), True)
    fading = {link["a"] + link["b"]: link["fading"] for link in links()}
    assert fading == {"ad": False, "bc": False, "cd": True}
    net.impair("b", "c", loss=0.5)
    net.run(8)
    assert [link["a"] + link["b"] for link in links() if link["loss_percent"]] == ["bc"]

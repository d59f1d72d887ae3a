import pytest

from ryu_apps.runtime.stored_dpids import as_stored
from tests.fakes.network import MemoryStore
from topologies.fields import names_among
from topologies.layout import load_layout


@pytest.fixture
def load(tmp_path):
    def read(uavs, retire=None):
        (tmp_path / "mesh.yaml").write_text(f"links: []\nuavs: {uavs}")
        return load_layout(tmp_path / "mesh.yaml", retire)

    return read


@pytest.mark.parametrize(
    ("spelled", "dpid"),
    [
        ("0000000000000020", 32),
        ("00000000000001e1", 0x1E1),
        ("'00:00:00:00:00:00:00:2A'", 42),
        ("0x20", 32),
        ("20", 20),
        ("1000000000000020", 1000000000000020),
        ("0", 0),
    ],
)
def test_dpids_as_people_and_switches_write_them(load, spelled, dpid):
    node = load(f"[{{id: a, dpid: {spelled}}}]").nodes["a"]
    assert node.dpid == dpid
    assert node.system_id == (dpid if 0 < dpid < 255 else None)


@pytest.mark.parametrize(
    ("written", "stored", "dpid"),
    [("0000000000000020", 32, 32), ("0000000000000020", 20, 20), ("32", 20, 32)],
)
def test_a_stored_state_keeps_the_dpids_that_it_was_made_with(
    load, tmp_path, caplog, written, stored, dpid
):
    layout = load(f"[{{id: a, dpid: {written}}}, {{id: b}}]")
    store = MemoryStore()
    store.save({("uav", "a"): {"node": {"dpid": stored}}}, durable=True)
    kept = as_stored(layout, tmp_path / "mesh.yaml", store)
    assert kept.nodes["a"].dpid == dpid
    assert (kept is layout) == (dpid == 32)
    assert ("for 32, use a new UAV_STATE_DIR" in caplog.text) == (dpid == 20)


def test_a_comma_in_a_known_name_does_not_divide_it(load):
    assert names_among(["a,Hill, east,b", "b,", "x,y"], {"Hill, east", "a"}) == [
        *("a", "Hill, east", "b", "x", "y")
    ]
    assert load('[{id: "p,q"}, {id: r}]', ["p,q,r"]).scenario.retire == ["p,q", "r"]

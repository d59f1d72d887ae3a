import sqlite3
from contextlib import closing

import pytest

from ryu_apps.core.controller import Controller
from ryu_apps.core.settings import Settings
from ryu_apps.runtime.store import FILE_NAME, SqliteStore
from tests.fakes.network import Network
from tests.meshes import mesh
from tests.programs import ROOT
from topologies.fields import InputError


def execute(folder, script):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database:
        database.executescript(script)


def test_a_version_1_database_opens_whole(tmp_path):
    """state-v1.sql was dumped in the middle of a retirement. It must never be edited."""
    execute(tmp_path, (ROOT / "tests/files/state-v1.sql").read_text())
    with closing(SqliteStore(tmp_path)) as store:
        net = Network(mesh("a-b b-c c-d a-e", "abcd", "b c"), store=store)
        net.run(1)
    done, resumed = net.core.state.retirements.by_id.values()
    assert done.id == "r1"
    assert done.state == "done"
    assert done.plan["order"] == ["abcd"]
    assert resumed.id == "r2"
    assert resumed.state == "done"
    assert resumed.request.mode == "serial"
    assert [net.state(uav) for uav in "abce"] == ["active", "released", "released", "cordoned"]
    assert net.path_of("abcd") == ("a", "b-spare", "c-spare", "d")
    assert net.flows["10.0.0.2-10.0.0.1"].learned


def test_a_second_controller_is_refused(tmp_path):
    with closing(SqliteStore(tmp_path)), pytest.raises(InputError, match="another controller"):
        SqliteStore(tmp_path)


def overwrite(folder, offset):
    with (folder / FILE_NAME).open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 100)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: execute(folder, "PRAGMA user_version = 2"), "newer"),
        (
            lambda folder: execute(folder, "PRAGMA application_id = 7"),
            "not a uav-handover database",
        ),
        (lambda folder: overwrite(folder, 0), "damaged"),
        (lambda folder: overwrite(folder, 4096), "damaged"),
    ],
)
def test_a_damaged_or_newer_database_is_refused_untouched(tmp_path, spoil, message):
    with closing(SqliteStore(tmp_path)) as store:
        store.save({("uav", "a"): {"state": "active"}}, True)
    spoil(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        SqliteStore(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_database_with_radios_gateways_and_evidence_opens_whole(tmp_path):
    """state-v1-radios.sql has the fields that version 1 has gained. It must never be edited."""
    execute(tmp_path, (ROOT / "tests/files/state-v1-radios.sql").read_text())
    layout = mesh("a-b b-c", "abc", "b")
    with closing(SqliteStore(tmp_path)) as store:
        state = Controller(Settings(), layout, store, b"", 2000.0).state
    assert state.retirements.by_id["r1"].evidence["b"]["old_way"][0] == {"from": "a", "to": "b"}
    assert state.flows.by_pair["10.0.0.1", "8.8.8.8"].endpoints == ("10.0.0.1", "10.0.0.2")
    assert state.mesh.neighbours["a"] == {"b": 1, "b-spare": 1}
    assert state.mesh.is_shared(("a", 1)) is True
    assert state.mesh.mac_of(("a", 1)).hex() == "060000000101"

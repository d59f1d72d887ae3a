"""Only its owner changes a piece of state, so that no change goes unsaved or unnoticed."""

import ast
from dataclasses import fields

import pytest

from ryu_apps.core.state.flows import Flow, Move, Trouble
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.members import Host, Uav
from tests.fakes.network import Network
from tests.meshes import line
from tests.programs import ROOT

MUTATORS = {"add", "append", "clear", "discard", "extend", "pop", "remove", "setdefault", "update"}
# Not yet in the ledger, and so still its maker's; and two things whose fields have the same names.
NOT_STATE = {"self", "draft", "battery", "terrain"}


def owned_fields():
    world = Network(line()).core.world
    owners = (
        world.mesh,
        world.flows,
        world.ledger,
        world.clock,
        world.outbox,
        world.recovery,
        world.roster,
    )
    records = (Uav, Host, Flow, Move, Trouble, Retirement)
    names = {name for owner in owners for name in vars(owner) if not name.startswith("_")}
    return names | {field.name for record in records for field in fields(record)}


def writes(source, names):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in MUTATORS:
            target = node.func.value
        elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            target = node
        else:
            continue
        while isinstance(target, ast.Subscript):
            target = target.value
        if getattr(target, "attr", "") in names and ast.unparse(target.value) not in NOT_STATE:
            yield ast.unparse(node)


def test_nothing_above_the_state_room_writes_to_it():
    names = owned_fields() - {"flows", "in_flight"}  # the book itself, and a channel's own window
    paths = [path for path in (ROOT / "ryu_apps").rglob("*.py") if path.parent.name != "state"]
    found = [(path.name, write) for path in paths for write in writes(path.read_text(), names)]
    assert found == []


@pytest.mark.parametrize(
    "source", ["uav.state = 1", "del mesh.hosts[ip]", "self._mesh.weak.add(1)", "a.rules[b] |= c"]
)
def test_such_a_write_would_be_found(source):
    assert list(writes(source, owned_fields()))

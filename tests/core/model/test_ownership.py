"""mypy's second run keeps other folders from writing to the model. This shows that it would."""

import re
import subprocess

from tests.programs import BIN, ROOT

WRITES = """\
uav.state = "released"
state.mesh.version += 1
del state.mesh.hosts["a"]
alias = state.mesh.trunks; alias.add(("a", 1))
ports = uav.ports; ports.difference_update([1])
rules = flow.rules; rules["a"] = Action(1)
flow.holds |= {"a"}
state.flows.holders["a"].popitem()
state.mesh.neighbours["a"]["b"] = 1
state.mesh.hosts["a"].ports.clear()
state.mesh.hosts_by_mac[b""].reverse()
state.retirements.open.insert(0, retirement)
retirement.released["a"] = 0.0
state.retirements.departures["a"].evidence.new_way.clear()
state.flows.blockers[flow].reason = ""
state.recovery.is_on = False
state.outbox.counts["a"] += 1
state.airframes.by_id.pop("a")
state.unsaved.keys.clear()
state.loop.now = 0.0
"""
READS = """\
print(uav.state, len(flow.rules), flow.holds | {"a"})
state.mesh.set_state(uav, "released")
"""


def test_every_kind_of_write_is_a_type_error(tmp_path):
    head = [
        "from ryu_apps.core.model import Action, Flow, Retirement, State, Uav",
        "def f(state: State, uav: Uav, flow: Flow, retirement: Retirement) -> None:",
    ]
    lines = head + [f"    {line}" for line in (WRITES + READS).splitlines()]
    (tmp_path / "writer.py").write_text("\n".join(lines))
    command = [BIN / "mypy", "--config-file", "mypy-read-only.ini", tmp_path / "writer.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    refused = {lines[int(n) - 1].strip() for n in re.findall(r"writer\.py:(\d+): error", output)}
    assert refused == set(WRITES.splitlines()), output

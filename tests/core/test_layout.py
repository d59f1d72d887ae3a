"""The rules of docs/architecture.md that no linter checks."""

import ast
import re

from tests.programs import ROOT

APP = ROOT / "ryu_apps"
CORE = ROOT / "ryu_apps" / "core"
# None of these has a clock, a socket or a thread, or draws random numbers.
ALLOWED = {
    *("builtins", "collections", "contextlib", "dataclasses", "enum", "functools", "heapq", "hmac"),
    *("ipaddress", "itertools", "logging", "math", "pathlib", "statistics", "struct", "traceback"),
    *("hashlib", "json", "types", "typing", "typing_extensions", "pydantic", "numpy", "ortools"),
    *("ryu_apps", "scheduler", "topologies"),
}


def sources(*folders):
    return {path: path.read_text() for folder in folders for path in folder.rglob("*.py")}


def test_the_core_imports_only_what_is_listed():
    imported = set()
    for text in sources(CORE, APP / "planning").values():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert imported - ALLOWED == set()


def test_no_folder_of_the_app_has_more_than_a_dozen_files():
    folders = {path.parent for path in sources(APP)}
    assert [folder.name for folder in folders if len([*folder.glob("*.py")]) > 12] == []


def test_only_the_inband_folder_asks_which_switches_are_onboarded():
    asking = [p for p, text in sources(APP).items() if re.search(r"mesh\.(onboarded|ground)", text)]
    assert {path.parent.name for path in asking} == {"inband"}

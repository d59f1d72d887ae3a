import os
import traceback
from itertools import groupby
from pathlib import Path

import pytest
from hypothesis import settings

from ryu_apps.core.handlers.internal_errors import InternalErrors
from topologies.emulation.machine import what_is_missing

pytest_plugins = ["tests.controllers"]
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# A user's own settings must not reach the controllers and clients under test.
for name in [name for name in os.environ if name.startswith("UAV_")]:
    del os.environ[name]
os.environ["EVENTLET_NO_GREENDNS"] = "yes"  # no test looks up a name, and it slows every start
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or each process that loads numpy spins on every core


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a live test's cases, all but the middle one count as slow."""
    live = (item for item in items if item.get_closest_marker("live"))
    for _, group in groupby(live, lambda item: item.function):
        cases = list(group)
        del cases[len(cases) // 2]
        for item in cases:
            item.add_marker("slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("live"):
        missing = "live tests need root" if os.geteuid() else what_is_missing()
        if missing:
            pytest.skip(missing)


@pytest.fixture(autouse=True)
def internal_errors(request, monkeypatch, tmp_path_factory):
    """Fail a test in which any controller had an internal error, in this process or in another."""
    path = tmp_path_factory.getbasetemp() / "internal-errors"
    path.write_text("")
    report = InternalErrors.on_error

    def record(self, error, what, subject):
        with path.open("a") as file:
            print(what, *traceback.format_exception(error), file=file)
        report(self, error, what, subject)

    monkeypatch.setattr(InternalErrors, "on_error", record)
    monkeypatch.setenv("TEST_INTERNAL_ERRORS", str(path))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("watchdog")), prepend=os.pathsep)
    yield path
    if not request.node.get_closest_marker("internal_errors"):
        assert path.read_text() == ""


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip in CI: {report.longrepr}"
    return report

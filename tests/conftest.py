import os

import pytest
from hypothesis import settings

from topologies.emulation.machine import what_is_missing

pytest_plugins = ["tests.controllers"]
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# A user's own settings must not reach the controllers and clients under test.
for name in [name for name in os.environ if name.startswith("UAV_")]:
    del os.environ[name]


def pytest_runtest_setup(item):
    if item.get_closest_marker("live") and (missing := what_is_missing()):
        pytest.skip(missing)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"no test may skip in CI: {report.longrepr}"
    return report

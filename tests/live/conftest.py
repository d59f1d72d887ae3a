from contextlib import ExitStack
from functools import partial

import pytest

from tests.programs import MANAGERS
from uavctl.testbed.controller import ControllerProcess
from uavctl.testbed.session import open_testbed

LOG_LINES = 60


@pytest.fixture
def testbed():
    def print_log(bed):
        """pytest shows it beside a failure."""
        print(*bed.controller.log.read_text().splitlines()[-LOG_LINES:], sep="\n")

    def begin(
        layout,
        delays=None,
        framework="os-ken",
        wrapper=(),
        medium="wires",
        control="out-of-band",
        **settings,
    ):
        variables = {f"UAV_{name.upper()}": str(value) for name, value in settings.items()}
        make = partial(ControllerProcess, command=[*wrapper, *MANAGERS[framework]])
        bed = stack.enter_context(
            open_testbed(
                layout, delays, variables | {"UAV_FRAMEWORK": framework}, make, medium, control
            )
        )
        stack.callback(print_log, bed)
        return bed

    with ExitStack() as stack:
        yield begin

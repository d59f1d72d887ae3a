from contextlib import ExitStack
from functools import partial

import pytest

from tests.programs import MANAGERS
from uavctl.testbed.controller import ControllerProcess
from uavctl.testbed.session import open_testbed


@pytest.fixture
def testbed():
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
        return stack.enter_context(
            open_testbed(
                layout, delays, variables | {"UAV_FRAMEWORK": framework}, make, medium, control
            )
        )

    with ExitStack() as stack:
        yield begin

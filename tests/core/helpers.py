import pytest

from ryu_apps.core.state.request_bodies import Reading
from tests.meshes import example

LEAVING = example().scenario.retire
modes = pytest.mark.parametrize("mode", ["serial", "pipelined"])


def has_sent(net, kind):
    return lambda: any(mod.kind == kind for _, _, mod in net.sent)


def report(net, *readings, seconds=0.6):
    net.command(lambda _: net.core.telemetry.report([Reading(**one) for one in readings]))
    net.run(seconds)

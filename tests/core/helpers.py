import pytest

from ryu_apps.core.model import Reading
from tests.fakes.network import Network
from tests.meshes import example

LEAVING = example().scenario.retire
# The time of a release on instant switches: the drain, the counters' lag, the fake network's one
# quiet second, and the lag again.
RELEASE_MS = 30 + 600 + 1000 + 600
RELEASE_S = RELEASE_MS / 1000 + 0.2  # time enough for one
GIVE_UP_S = 2 * RELEASE_S + 2  # a proof, the patience for two hops, and a window that is still open
modes = pytest.mark.parametrize("mode", ["serial", "pipelined"])


def has_sent(net, kind):
    return lambda: any(mod.kind == kind for _, _, mod in net.sent)


def report(net, *readings, seconds=0.6):
    net.command(lambda _: net.core.parts.telemetry.report([Reading(**one) for one in readings]))
    net.run(seconds)


def busy(layout, period_s=0.1, **options):
    """A network whose flows carry packets, each of which is judged as it arrives."""
    net = Network(layout, **options)
    net.traffic.start(period_s)
    return net


def rate_of(net, flow):
    """Packets that arrive in the next two seconds."""
    pair = net.flows[flow].pair
    before = net.traffic.arrived[pair]
    net.run(2)
    return net.traffic.arrived[pair] - before

import pytest

from topologies.emulation.queues import Queue
from topologies.scenario import Conditions

ARP = bytes(12) + b"\x08\x06" + bytes(111)  # each frame takes a millisecond at 1 Mbit/s


def udp(port, dscp=0):
    head = bytes(12) + b"\x08\x00\x45" + bytes([dscp << 2]) + bytes(7) + b"\x11" + bytes(12)
    return (head + port.to_bytes(2, "big")).ljust(125, b"\0")


@pytest.mark.parametrize(
    ("queueing", "frame", "leaves_ms"),
    [
        ("fifo", ARP, 11),
        ("fair", ARP, 2),
        ("fair", udp(2), 2),
        ("fair", udp(1), 11),
        ("priority", ARP, 1),
        ("priority", udp(2, dscp=46), 1),
        ("priority", udp(2, dscp=16), 11),
        ("priority", udp(2), 11),
    ],
)
def test_when_a_frame_leaves_behind_ten_others(queueing, frame, leaves_ms):
    queue = Queue()
    conditions = Conditions(rate_mbit_s=1, queueing=queueing)
    for _ in range(10):
        queue.admit(udp(1, dscp=16), conditions, 0)
    assert queue.admit(frame, conditions, 0) == pytest.approx(leaves_ms / 1000)


def test_a_full_class_drops_only_its_own():
    queue = Queue()
    conditions = Conditions(rate_mbit_s=1, queue_packets=1, queueing="fair")
    admitted = [queue.admit(frame, conditions, 0) for frame in (udp(1), udp(1), udp(2))]
    assert [one is not None for one in admitted] == [True, False, True]


def test_the_mtu_leaves_out_the_ethernet_header():
    assert [Conditions(mtu_bytes=mtu).passes(ARP) for mtu in (110, 111, None)] == [
        False,
        True,
        True,
    ]

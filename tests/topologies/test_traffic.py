import socket
import struct

import pytest

from topologies.addresses import free_port
from topologies.emulation import traffic
from uavctl.testbed.controller import wait_for

HOST = "127.0.0.1"


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(traffic, "socket_in", lambda _namespace, *kind: socket.socket(*kind))
    monkeypatch.setattr(traffic, "PORT", free_port())
    subject = traffic.Traffic()

    def begin():
        subject.start({HOST: ""}, {"f": (HOST, HOST)}, 1000)
        wait_for(lambda: not subject.silent_flows(), "a packet")
        return subject

    return begin


def test_stragglers_of_an_earlier_run_do_not_count(start):
    (earlier,) = start().stop([])
    run = start()
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        for sequence in (0, 10**6):
            link.sendto(struct.pack("!II56x", earlier, sequence), (HOST, traffic.PORT))
    (arrivals,) = run.stop([(earlier, 1)]).values()
    assert set(arrivals) == {1}


def test_traffic_that_has_died_is_an_error(start, monkeypatch):
    run = start()
    tries = []
    monkeypatch.setattr(run, "_send", lambda number: tries.append(number) or 1 / 0)
    wait_for(lambda: tries, "the next packet")
    with pytest.raises(ZeroDivisionError):
        run.stop([])

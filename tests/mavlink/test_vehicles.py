from contextlib import nullcontext

import pytest
from pymavlink.dialects.v20 import common as mav

from ryu_apps.mavlink.asking import Asking
from ryu_apps.mavlink.connections import parse_connection
from ryu_apps.mavlink.homecoming import Homecoming
from ryu_apps.mavlink.readings import Vehicle
from ryu_apps.mavlink.tlog import read_tlog
from tests.fakes.autopilot import battery, heartbeat, position, received, system_status
from topologies.fields import InputError

CRITICAL, UNHEALTHY = mav.MAV_STATE_CRITICAL, mav.MAV_BATTERY_CHARGE_STATE_UNHEALTHY


def percents(*messages):
    vehicle = Vehicle()
    readings = [vehicle.read("u", message, 0.0) for message in messages]
    return [(r.battery_percent, "fault") if r.fault else r.battery_percent for r in readings if r]


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([system_status(40), system_status(-1), system_status(120)], [40, None, None]),
        ([system_status(0, voltage=0)], [None]),
        ([system_status(0, voltage=65535)], [0]),
        ([system_status(3, component=154)], []),
        ([battery(0, voltage=0, number=1), system_status(70)], [70]),
        ([battery(60), system_status(-1)], [60]),
        ([battery(60), battery(90, number=1), battery(59)], [60, 59]),
        ([battery(5), *[battery(90, number=1)] * 3], [5]),
        ([battery(5, function=mav.MAV_BATTERY_FUNCTION_PAYLOAD)], []),
        ([battery(5, state=mav.MAV_BATTERY_CHARGE_STATE_CHARGING)], []),
        ([battery(80, state=mav.MAV_BATTERY_CHARGE_STATE_FAILED)], [(80, "fault")]),
        ([battery(80, state=mav.MAV_BATTERY_CHARGE_STATE_LOW)], [(80, "fault")]),
        ([battery(95, state=UNHEALTHY), battery(-1, voltage=0, number=1, state=UNHEALTHY)], [95]),
        ([battery(95, state=UNHEALTHY, faults=mav.MAV_BATTERY_FAULT_CELL_FAIL)], [(95, "fault")]),
        ([system_status(99, voltage=30), battery(99, voltage=30)], [None]),
    ],
)
def test_battery_traps(messages, expected):
    assert percents(*messages) == expected


def test_positions():
    assert Vehicle().read("u", position(0), 0.0) is None
    reading = Vehicle().read("u", position(), 0.0)
    assert (reading.latitude_deg, reading.longitude_deg) == (47, 8.5)
    assert (reading.above_sea_m, reading.above_home_m) == (500, 50)


def heard(*messages):
    """A pair is a message and its sender."""
    vehicle = Vehicle()
    for number, one in enumerate(messages):
        message, sender = one if isinstance(one, tuple) else (one, "radio")
        vehicle.read("u", message, number * 0.4, sender)
    return vehicle, len(messages) * 0.4


def px4(main, sub, **more):
    return heartbeat(main << 16 | sub << 24, firmware=mav.MAV_AUTOPILOT_PX4, **more)


def landed(state):
    return received(mav.MAVLink_extended_sys_state_message(0, state))


@pytest.mark.parametrize(
    ("messages", "objection", "is_leaving"),
    [
        ([heartbeat()], None, False),
        ([px4(4, 3)], None, False),
        ([heartbeat(9, CRITICAL)], "landing already", True),
        ([heartbeat(6)], "returning already", True),
        ([heartbeat(11)], None, False),  # a copter drifts, where a plane returns
        ([heartbeat(11, kind=mav.MAV_TYPE_FIXED_WING)], "returning already", True),
        ([px4(4, 6)], "landing already", True),
        ([px4(4, 5, status=CRITICAL)], "returning already", True),
        ([heartbeat(5, mav.MAV_STATE_EMERGENCY)], "emergency", True),
        ([heartbeat(5, CRITICAL)], "failsafe is in charge", False),
        ([heartbeat(0, CRITICAL, firmware=0)], "in a failsafe", True),
        ([landed(mav.MAV_LANDED_STATE_LANDING), heartbeat(3)], "landing already", True),
        ([heartbeat(), landed(mav.MAV_LANDED_STATE_ON_GROUND)], "not flying", False),
        ([heartbeat(9, armed=False)], "not flying", False),
        ([heartbeat(), heartbeat(component=2)], "several of its components", False),
        ([heartbeat(), *[system_status(90), system_status(20)] * 3], "batteries alternate", False),
        ([heartbeat(), *map(system_status, (60, 1, 60, 59))], None, False),
        ([(heartbeat(), "here"), (heartbeat(), "there")] * 3, "senders alternate", False),
        ([(heartbeat(), "here")] * 3 + [(heartbeat(), "there")] * 3, None, False),
        ([heartbeat(), *[position(), position(470_100_000)] * 3], "positions alternate", False),
    ],
)
def test_when_return_to_launch_is_withheld(messages, objection, is_leaving):
    vehicle, now = heard(*messages)
    found = vehicle.objection(now)
    assert found is None if objection is None else objection in found
    assert bool(vehicle.state.leaving) == is_leaving


@pytest.mark.parametrize(
    "companion", [{"component": 191}, {"kind": 18}, {"kind": 18, "component": 7}]
)
def test_a_companion_computer_is_not_taken_for_the_autopilot(companion):
    vehicle, now = heard((heartbeat(), "autopilot"), (heartbeat(**companion), "companion"))
    assert (vehicle.address, vehicle.identity.autopilot, vehicle.objection(now)) == (
        "autopilot",
        1,
        None,
    )
    assert not heard(heartbeat(**companion))[0].is_heard(0)


def test_only_what_is_missing_is_asked_for_and_no_ground_station_is_fought():
    def asked(arrives):
        asking, requests = Asking(0, needs_landed_state=False), []
        for second in range(120):
            asking.heard(mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, second)
            new = list(asking.requests(2, 1, second))
            requests += [getattr(one, "command", "stream") for one in new[:1]]
            if arrives(new):
                asking.heard(mav.MAVLINK_MSG_ID_SYS_STATUS, second)
        return requests

    interval = mav.MAV_CMD_SET_MESSAGE_INTERVAL
    assert asked(lambda _: True) == []
    assert asked(lambda _: False)[:3] == [interval, interval, "stream"]
    assert len(asked(lambda _: False)) < 10
    turned_off_each_time = asked(bool)
    assert turned_off_each_time[:3] == [interval, interval, mav.MAV_CMD_REQUEST_MESSAGE]
    assert turned_off_each_time.count(interval) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("14550", ("udpin", "127.0.0.1", 14550)),
        ("udp:0.0.0.0:14550", ("udpin", "0.0.0.0", 14550)),
        ("udp://:14540", ("udpin", "127.0.0.1", 14540)),
        ("udpout:drone.local:14555", ("udpout", "drone.local", 14555)),
        ("tcp:127.0.0.1:5760", ("tcp", "127.0.0.1", 5760)),
        ("tcpin://127.0.0.1:5760", ("tcpin", "127.0.0.1", 5760)),
        *((one, None) for one in ("/dev/ttyUSB0", "COM3:57600", "udpbcast:10.0.0.255:1", "0")),
    ],
)
def test_connection_strings(text, expected):
    with pytest.raises(InputError) if expected is None else nullcontext():
        assert parse_connection(text) == expected


@pytest.mark.parametrize("damaged", [0, 2, 4])
@pytest.mark.parametrize("stamp", [0, 2**63, 1_800_000_000_000_000])
def test_one_damaged_stamp_delays_nothing(tmp_path, damaged, stamp):
    stamps = [stamp if n == damaged else 1_700_000_000_000_000 + n * 100_000 for n in range(5)]
    frame = system_status(50).get_msgbuf()
    (tmp_path / "log").write_bytes(b"".join(one.to_bytes(8, "big") + frame for one in stamps))
    times = [seconds for seconds, _ in read_tlog(tmp_path / "log")]
    assert (len(times), times == sorted(times), 0.29 < times[-1] < 0.41) == (5, True, True)


def test_a_log_with_no_timestamps_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(system_status(50).get_msgbuf() * 5)
    with pytest.raises(InputError, match="no timestamps"):
        list(read_tlog(tmp_path / "log"))


@pytest.mark.parametrize(
    ("acks", "confirmations", "outcome"),
    [
        ({}, [0, 1, 2, 3, 4], "unanswered"),
        ({1: mav.MAV_RESULT_ACCEPTED}, [0, 1], "accepted"),
        ({0: mav.MAV_RESULT_IN_PROGRESS}, [0], "unanswered"),
        ({0: mav.MAV_RESULT_IN_PROGRESS, 9: mav.MAV_RESULT_ACCEPTED}, [0], "accepted"),
        ({0: mav.MAV_RESULT_TEMPORARILY_REJECTED, 1: mav.MAV_RESULT_DENIED}, [0, 1], "refused"),
    ],
)
def test_return_to_launch(acks, confirmations, outcome):
    sent, reports = [], []
    homecoming = Homecoming(
        lambda _, count: sent.append(count), lambda _, text: reports.append(text)
    )
    homecoming.order("u", 0)
    for second in range(60):
        homecoming.tick(second, lambda _: True)
        if second in acks:
            homecoming.on_ack("u", acks[second], second)
    assert (sent, reports) == (confirmations, [outcome])

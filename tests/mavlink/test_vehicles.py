import tracemalloc
from contextlib import nullcontext

import pytest
from pymavlink.dialects.v20 import ardupilotmega as ardupilot
from pymavlink.dialects.v20 import common as mav

from ryu_apps.mavlink.asking import Asking
from ryu_apps.mavlink.connections import parse_connection
from ryu_apps.mavlink.homecoming import Homecoming, Standing
from ryu_apps.mavlink.readings import Vehicle
from ryu_apps.mavlink.tlog import read_tlog
from tests.fakes.autopilot import battery, heartbeat, position, received, system_status
from topologies.fields import InputError

CRITICAL = mav.MAV_STATE_CRITICAL
UNHEALTHY = mav.MAV_BATTERY_CHARGE_STATE_UNHEALTHY


def percents(*messages, flight_batteries=()):
    vehicle = Vehicle(flight_batteries)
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
        ([battery(90), battery(8, number=1)] * 3, [90] * 3),
        ([battery(8, number=1), battery(90)] * 3, [90] * 3),
        ([battery(8, number=1)] * 3, [8, 8]),
        ([battery(-1), battery(8, number=1)] * 3, []),
        ([battery(90), battery(-1), battery(-1)], [90, None]),
        (
            [battery(90), battery(8, number=1, function=mav.MAV_BATTERY_FUNCTION_PROPULSION)],
            [90, 8],
        ),
        ([battery(8, component=mav.MAV_COMP_ID_CAMERA), system_status(90)], [90]),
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
def test_odd_battery_reports_give_the_right_reading(messages, expected):
    assert percents(*messages) == expected


def test_the_weakest_of_the_named_flight_batteries_counts():
    packs = [battery(90), battery(40, number=1), battery(8, number=2)]
    assert percents(*packs, *packs, flight_batteries=(0, 1)) == [90, 40, 40]
    assert percents(*packs, flight_batteries=(2,)) == [8]


@pytest.mark.parametrize(("sends_packs", "expected"), [(True, {90}), (False, {8})])
def test_the_system_status_of_px4_counts_only_if_it_sends_no_packs(sends_packs, expected):
    vehicle = Vehicle()
    found = set()
    for second in range(60):
        packs = [battery(90), battery(8, number=1)] if sends_packs and second % 7 == 6 else []
        for message in px4(4, 3), system_status(8), *packs:
            found.add(getattr(vehicle.read("u", message, second), "battery_percent", None))
    assert found - {None} == expected


def test_a_position_report_becomes_a_reading():
    assert Vehicle().read("u", position(0), 0.0) is None
    reading = Vehicle().read("u", position(), 0.0)
    assert reading.latitude_deg == 47
    assert reading.longitude_deg == 8.5
    assert reading.above_sea_m == 500
    assert reading.above_home_m == 50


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
        ([heartbeat(11)], "Drift, is a pilot's", False),  # a plane would be returning
        ([heartbeat(11, kind=mav.MAV_TYPE_FIXED_WING)], "returning already", True),
        ([px4(4, 6)], "landing already", True),
        ([px4(4, 5, status=CRITICAL)], "returning already", True),
        ([heartbeat(5, mav.MAV_STATE_EMERGENCY)], "emergency", True),
        ([heartbeat(4, CRITICAL)], None, False),  # a battery failsafe whose action is none
        ([heartbeat(5, CRITICAL)], "Loiter, is a pilot's", False),
        ([heartbeat(4, firmware=0)], "not known to be automatic", False),
        ([landed(mav.MAV_LANDED_STATE_TAKEOFF), heartbeat(3)], "taking off", False),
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
    ("kinds", "names", "automatic"),
    [
        ((2, 3, 4, 13, 14, 15, 29, 35), "COPTER_MODE", {"AUTO", "GUIDED"}),
        ((1, 19, 20, 21), "PLANE_MODE", {"AUTO", "GUIDED", "LOITER"}),
        ((10, 11), "ROVER_MODE", {"AUTO", "GUIDED", "LOITER"}),
        ((0, 12, 17), "SUB_MODE", set()),
    ],
)
def test_ardupilot_is_sent_home_only_from_these_modes(kinds, names, automatic):
    """The modes' numbers are from ArduPilot's own dialect."""
    known = {number: one.name[len(names) + 1 :] for number, one in ardupilot.enums[names].items()}
    for kind in kinds:
        sent = [n for n in range(130) if not heard(heartbeat(n, kind=kind))[0].objection(0)]
        assert {known.get(number) for number in sent} == automatic


def test_px4_is_sent_home_only_from_hold_and_mission():
    modes = [(main, sub) for main in range(12) for sub in range(20)]
    assert [mode for mode in modes if not heard(px4(*mode))[0].objection(0)] == [(4, 3), (4, 4)]


def test_an_automatic_mode_is_not_believed_just_after_a_pilots():
    vehicle, _ = heard(heartbeat(4), heartbeat(5), heartbeat(4))  # as from a radio that lags
    assert vehicle.standing(1) == Standing()
    vehicle.read("u", heartbeat(4), 3, "radio")
    assert vehicle.standing(3) == Standing(3, None)


@pytest.mark.parametrize(
    ("second_boot_ms", "objection"), [(0, None), (60_000, "alternate"), (None, "sequence numbers")]
)
def test_two_radios_are_told_from_two_airframes_by_the_clock(second_boot_ms, objection):
    vehicle = Vehicle()
    links = [mav.MAVLink(None, 2, 1) for _ in range(2)]
    links[1].seq = 100
    for second in range(1, 9):
        for link, boot_ms in zip(links, (0, second_boot_ms), strict=True):
            more = [] if second_boot_ms is None else [position(boot_ms=boot_ms + 1000 * second)]
            for message in heartbeat(), *more:
                vehicle.read("u", link.decode(bytearray(message.pack(link))), second, "MAVProxy")
                link.seq += 1
    assert vehicle.objection(8) is None if objection is None else objection in vehicle.objection(8)
    assert vehicle.is_waiting_for_pilot(8) == (objection is None)


def test_no_rate_is_set_on_px4_or_for_a_link_that_was_down():
    px4_without_fix = Asking(0, True, may_set_rates=False)
    copter = Asking(0, False, True)
    polls = [one for second in range(120) for one in px4_without_fix.requests(2, 1, second)]
    assert {one.command for one in polls} == {mav.MAV_CMD_REQUEST_MESSAGE}
    for second in [*range(5), *range(60, 65)]:
        assert list(copter.requests(2, 1, second)) == []
        copter.heard(mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, second)
        copter.heard(mav.MAVLINK_MSG_ID_SYS_STATUS, second)


@pytest.mark.parametrize(
    "companion", [{"component": 191}, {"kind": 18}, {"kind": 18, "component": 7}]
)
def test_a_companion_computer_is_not_taken_for_the_autopilot(companion):
    vehicle, now = heard((heartbeat(), "autopilot"), (heartbeat(**companion), "companion"))
    assert vehicle.address == "autopilot"
    assert vehicle.identity.autopilot == 1
    assert vehicle.objection(now) is None
    assert not heard(heartbeat(**companion))[0].is_heard(0)


def test_only_what_is_missing_is_asked_for_and_no_ground_station_is_fought():
    def asked(arrives):
        asking = Asking(0, needs_landed_state=False, may_set_rates=True)
        requests = []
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
def test_connection_strings_are_read(text, expected):
    with pytest.raises(InputError) if expected is None else nullcontext():
        assert parse_connection(text) == expected


@pytest.mark.parametrize("damaged", [0, 2, 4])
@pytest.mark.parametrize("stamp", [0, 2**63, 1_800_000_000_000_000])
def test_one_damaged_stamp_delays_nothing(tmp_path, damaged, stamp):
    stamps = [stamp if n == damaged else 1_700_000_000_000_000 + n * 100_000 for n in range(5)]
    frame = system_status(50).get_msgbuf()
    (tmp_path / "log").write_bytes(b"".join(one.to_bytes(8, "big") + frame for one in stamps))
    times = [seconds for seconds, _ in read_tlog(tmp_path / "log")]
    assert len(times) == 5
    assert times == sorted(times)
    assert 0.29 < times[-1] < 0.41


def test_a_log_with_no_timestamps_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(system_status(50).get_msgbuf() * 5)
    with pytest.raises(InputError, match="no timestamps"):
        list(read_tlog(tmp_path / "log"))


def test_a_log_is_read_as_a_stream(tmp_path):
    frame = system_status(50).get_msgbuf()
    count = 4000
    records = (n.to_bytes(5, "big") + bytes(3) + frame + bytes(n % 500) for n in range(count))
    (tmp_path / "log").write_bytes(b"".join(records))
    tracemalloc.start()
    found = sum(message.battery_remaining == 50 for _, message in read_tlog(tmp_path / "log"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == count
    assert peak < (tmp_path / "log").stat().st_size / 2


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
    sent = []
    reports = []
    homecoming = Homecoming(
        lambda _, count: sent.append(count), lambda _, text: reports.append(text)
    )
    homecoming.order("u", 0)
    for second in range(60):
        homecoming.tick(second, lambda _: True, lambda _, now=second: Standing(now))
        if second in acks:
            homecoming.on_ack("u", acks[second], second)
    assert sent == confirmations
    assert reports == [outcome]


@pytest.mark.parametrize(
    ("later", "outcome"),
    [
        (lambda now: Standing(now, "a pilot flies"), "withheld: a pilot flies"),
        (
            lambda now: Standing(now, "a pilot flies" if now < 0.5 else None),
            "withheld: a pilot flies",
        ),
        (lambda now: Standing(now, "it is returning already", True), "accepted"),
        (lambda _: Standing(0.0), "unanswered"),
    ],
)
def test_the_mode_is_looked_at_again_before_each_repeat(later, outcome):
    sent = []
    reports = []
    homecoming = Homecoming(lambda *one: sent.append(one), lambda _, text: reports.append(text))
    homecoming.order("u", 0)
    homecoming.tick(0, lambda _: True, lambda _: Standing(0.0))
    for now in (tenths / 10 for tenths in range(1, 200)):
        homecoming.tick(now, lambda _: True, lambda _, now=now: later(now))
    assert sent == [("u", 0)]
    assert reports == [outcome]

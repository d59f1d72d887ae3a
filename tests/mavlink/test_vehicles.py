import pytest
from pymavlink.dialects.v20 import common as mav

from ryu_apps.mavlink.homecoming import Homecoming
from ryu_apps.mavlink.readings import Vehicle
from tests.fakes.autopilot import battery, received, system_status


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
    ],
)
def test_battery_traps(messages, expected):
    assert percents(*messages) == expected


def test_positions():
    def at(latitude):
        message = mav.MAVLink_global_position_int_message(
            0, latitude, 85_000_000, 500_000, *[0] * 5
        )
        return Vehicle().read("u", received(message), 0.0)

    assert at(0) is None
    assert (at(470_000_000).latitude_deg, at(1).longitude_deg, at(1).altitude_m) == (47, 8.5, 500)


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

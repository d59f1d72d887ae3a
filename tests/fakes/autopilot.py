"""MAVLink messages as they come off the air."""

from pymavlink.dialects.v20 import common as mav


def received(message, system=2, component=1, mavlink1=False):
    data = message.pack(mav.MAVLink(None, system, component), force_mavlink1=mavlink1)
    return mav.MAVLink(None).decode(bytearray(data))


def system_status(percent, voltage=12000, **source):
    return received(
        mav.MAVLink_sys_status_message(0, 0, 0, 0, voltage, -1, percent, *[0] * 6), **source
    )


def battery(percent, voltage=12000, number=0, function=0, state=0, faults=0, **source):
    voltages = [voltage, *[65535] * 9]
    return received(
        mav.MAVLink_battery_status_message(
            number, function, 0, 0, voltages, -1, -1, -1, percent, 0, state, [0] * 4, 0, faults
        ),
        **source,
    )


def heartbeat(mode=4, status=mav.MAV_STATE_ACTIVE, armed=True, kind=2, firmware=3, **source):
    """By default an ArduPilot quadcopter that holds its post in Guided mode."""
    message = mav.MAVLink_heartbeat_message(kind, firmware, 1 | 128 * armed, mode, status, 3)
    return received(message, **source)


def position(latitude=470_000_000, above_sea_m=500, above_home_m=50, boot_ms=0):
    heights = above_sea_m * 1000, above_home_m * 1000
    return received(
        mav.MAVLink_global_position_int_message(boot_ms, latitude, 85_000_000, *heights, *[0] * 4)
    )

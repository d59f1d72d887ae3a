"""MAVLink messages as they come off the air."""

from pymavlink.dialects.v20 import common as mav


def received(message, system=2, component=1, mavlink1=False):
    data = message.pack(mav.MAVLink(None, system, component), force_mavlink1=mavlink1)
    return mav.MAVLink(None).decode(bytearray(data))


def system_status(percent, voltage=12000, **source):
    return received(
        mav.MAVLink_sys_status_message(0, 0, 0, 0, voltage, -1, percent, *[0] * 6), **source
    )


def battery(percent, voltage=12000, number=0, function=0, state=0):
    voltages = [voltage, *[65535] * 9]
    return received(
        mav.MAVLink_battery_status_message(
            number, function, 0, 0, voltages, -1, -1, -1, percent, 0, state
        )
    )

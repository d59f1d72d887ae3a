"""What each flight mode of ArduPilot and PX4 means for a return to launch.

A mode that is not listed is unknown, and is treated like one in which a pilot is flying.
"""

from typing import Any, Literal, NamedTuple

from pymavlink.dialects.v20 import common as mav

Kind = Literal["automatic", "piloted", "returning", "landing", "unknown"]
Table = dict[Kind, dict[Any, str]]


class Mode(NamedTuple):
    """A flight mode. In an `automatic` one the vehicle hovers or flies a mission, with no pilot."""

    name: str
    kind: Kind


_COPTER: Table = {
    "automatic": {3: "Auto", 4: "Guided"},
    # The sticks move a copter in Loiter and in Circle, so a pilot can land in both.
    "piloted": {0: "Stabilize", 1: "Acro", 2: "AltHold", 5: "Loiter", 7: "Circle", 11: "Drift"}
    | {13: "Sport", 16: "PosHold", 17: "Brake", 22: "FlowHold", 24: "ZigZag"},
    "returning": {6: "RTL", 21: "SmartRTL", 27: "Auto RTL"},
    "landing": {9: "Land", 26: "Autorotate"},
}
_PLANE: Table = {
    "automatic": {10: "Auto", 12: "Loiter", 15: "Guided"},
    "piloted": {0: "Manual", 2: "Stabilize", 3: "Training", 4: "Acro", 5: "FBWA", 6: "FBWB"}
    | {7: "Cruise", 17: "QStabilize", 18: "QHover", 19: "QLoiter", 23: "QAcro"},
    "returning": {11: "RTL", 21: "QRTL"},
    "landing": {20: "QLand", 25: "Loiter to QLand", 26: "Autoland"},
}
_ROVER: Table = {
    "automatic": {5: "Loiter", 10: "Auto", 15: "Guided"},
    "piloted": {0: "Manual", 1: "Acro", 3: "Steering", 4: "Hold", 7: "Simple"},
    "returning": {11: "RTL", 12: "SmartRTL"},
}
_BLIMP: Table = {
    "automatic": {5: "Auto"},
    "piloted": {1: "Manual", 2: "Velocity", 3: "Loiter"},
    "returning": {4: "RTL"},
    "landing": {0: "Land"},
}
_PX4: Table = {  # by main mode and sub-mode
    "automatic": {(4, 3): "Hold", (4, 4): "Mission"},
    "piloted": {(1, 0): "Manual", (2, 0): "Altitude", (3, 0): "Position", (3, 1): "Orbit"}
    | {(3, 2): "Position Slow", (5, 0): "Acro", (7, 0): "Stabilized"},
    "returning": {(4, 5): "Return"},
    "landing": {(4, 6): "Land", (4, 9): "Precision Land", (10, 0): "Termination"},
}
# By MAV_TYPE, for each of ArduPilot's firmwares numbers its modes in its own way.
_ARDUPILOT = {
    **dict.fromkeys((2, 3, 4, 13, 14, 15, 29, 35, 43), _COPTER),  # multirotors and helicopters
    **dict.fromkeys((mav.MAV_TYPE_FIXED_WING, *range(19, 26)), _PLANE),  # and VTOL planes
    **dict.fromkeys((mav.MAV_TYPE_GROUND_ROVER, mav.MAV_TYPE_SURFACE_BOAT), _ROVER),
    mav.MAV_TYPE_AIRSHIP: _BLIMP,
}


def has_known_modes(heartbeat: Any) -> bool:
    """Say whether there is a table for the vehicle that sent this heartbeat."""
    return bool(_table_of(heartbeat))


def mode_of(heartbeat: Any) -> Mode:
    """Return the mode that a heartbeat shows."""
    key = heartbeat.custom_mode
    if heartbeat.autopilot == mav.MAV_AUTOPILOT_PX4:
        key = key >> 16 & 0xFF, key >> 24
    for kind, names in _table_of(heartbeat).items():
        if key in names:
            return Mode(names[key], kind)
    return Mode(str(key), "unknown")


def _table_of(heartbeat: Any) -> Table:
    if heartbeat.autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return _ARDUPILOT.get(heartbeat.type, {})
    return _PX4 if heartbeat.autopilot == mav.MAV_AUTOPILOT_PX4 else {}

"""A simple model of 802.11a/g: the rate, loss and airtime for a link's SNR.

SNR counts from the scenario's threshold, which is where the slowest rate loses one frame in ten.
"""

import math

TRIES = 7  # of a unicast frame; a broadcast has one
BASIC_MBIT_S = 6.0
# Each rate, and the margin at which it is chosen: the standard's steps in receiver sensitivity.
_RATES = ((54, 17), (48, 16), (36, 12), (24, 8), (18, 5), (12, 3), (9, 1))
_HEADROOM_DB = 3.0  # that a radio keeps before it takes a faster rate
_SLOPE_A_DB = 1.5
_ACCESS_S = 34e-6 + 7.5 * 9e-6  # DIFS, and the mean back-off
_PREAMBLE_S = 20e-6
_ACK_S = 16e-6 + 44e-6
_MORE_OCTETS = 22  # 802.11's header, LLC and checksum, less Ethernet's header


def _step(margin_db: float) -> tuple[float, float]:
    usable = (step for step in _RATES if margin_db >= step[1] + _HEADROOM_DB)
    return next(usable, (BASIC_MBIT_S, 0))


def rate_mbit_s(margin_db: float) -> float:
    """Return the rate that a radio chooses at this margin."""
    return _step(margin_db)[0]


def loss(margin_db: float, is_unicast: bool) -> float:
    """Return the chance that one try of a frame is lost."""
    spare_db = margin_db - (_step(margin_db)[1] if is_unicast else 0)
    return 1 / (1 + 9 * math.exp(min(_SLOPE_A_DB * spare_db, 50)))


def airtime_s(octets: int, mbit_s: float, is_unicast: bool) -> float:
    """Return the airtime of one try of a frame."""
    sending_s = (octets + _MORE_OCTETS) * 8e-6 / mbit_s
    return _ACCESS_S + _PREAMBLE_S + sending_s + _ACK_S * is_unicast

"""What the onboarding script and the controller agree on, for in-band control."""

from ipaddress import IPv4Address

START_COOKIE = 0x55415648_00000006
LEARNED_COOKIE = 0x55415648_00000007
# The first lies just below the rules of flows, and the others above all else of ours.
IDENTITY_PRIORITY = 1012
STRAY_PRIORITY = 1016
LIFELINE_PRIORITY = 1017
CALL_PRIORITY = 1018
CALL_MAC = bytes.fromhex("0f7561760004")  # a group address: a switch with no channel calls it
LIFELINE_DSCP = 59  # for local use (RFC 2474), and voice to a Wi-Fi radio
LEARNED_S = 2  # for which a switch answers by the neighbour that last brought it a lifeline


def computer_mac(address: str) -> bytes:
    """Return an onboarded bridge's MAC address, which follows from its IP address."""
    return b"\x0e\x6c" + IPv4Address(address).packed

"""The reading of Ethernet frames, for the emulated links."""


def untagged(frame: bytes) -> bytes:
    """Return a frame without its VLAN tag, if it has one, as those in a backup's tunnel do."""
    return frame[:12] + frame[16:] if frame[12:14] == b"\x81\x00" else frame

"""MAVLink with the autopilots. It needs the extra `mavlink`."""

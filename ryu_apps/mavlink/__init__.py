"""MAVLink in and out. It needs the extra `mavlink`."""

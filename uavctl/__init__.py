"""The command line, `uavctl`."""

"""The entry point of `python -m uavctl`."""

from uavctl.main import main

main()

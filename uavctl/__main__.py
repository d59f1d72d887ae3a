"""This lets `python -m uavctl` run the command line."""

from uavctl.main import main

main()

"""Scenarios, the radio and hover models, the importers, and the emulator.

These modules serve `uavctl` and the controller, and are not a public API.
"""

"""Scenario files, the radio and hover models, importers, and the emulation harness.

These modules serve `uavctl` and the controller, and are not a public API.
"""

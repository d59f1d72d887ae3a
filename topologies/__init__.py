"""This package holds scenarios, the radio and hover models, importers, and the emulator.

These modules serve `uavctl` and the controller, and are not a public API.
"""

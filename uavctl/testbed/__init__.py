"""An emulated mesh with its controller, a ground crew and a fleet.

The names below are its public API, which docs/python.md describes. The modules are not public.
"""

from topologies.emulation.delivery import Delivery, PacketTimes
from topologies.emulation.machine import EmulationError
from topologies.fields import InputError
from topologies.generator import generate
from uavctl.errors import JobFailed
from uavctl.testbed.scenarios import problem_of
from uavctl.testbed.session import emulate
from uavctl.testbed.testbed import Outcome, Testbed

__all__ = [
    "Delivery",
    "EmulationError",
    "InputError",
    "JobFailed",
    "Outcome",
    "PacketTimes",
    "Testbed",
    "emulate",
    "generate",
    "problem_of",
]

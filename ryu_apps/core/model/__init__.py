"""The model is all that the controller knows. Other folders read it, and call its methods.

`ownership.py` explains how mypy keeps them from writing to it directly.
"""

from ryu_apps.core.model.flows import UNKNOWN, BlockerKind, Flow, Move
from ryu_apps.core.model.mesh import Mesh
from ryu_apps.core.model.messages import LOCAL, Action, HostPair
from ryu_apps.core.model.nodes import Hop, Host, Interface, Uav
from ryu_apps.core.model.requests import Reading, Refusal, RetireRequest, SpareRequest
from ryu_apps.core.model.retirements import Evidence, Retirement
from ryu_apps.core.model.state import State

__all__ = [
    "LOCAL",
    "UNKNOWN",
    "Action",
    "BlockerKind",
    "Evidence",
    "Flow",
    "Hop",
    "Host",
    "HostPair",
    "Interface",
    "Mesh",
    "Move",
    "Reading",
    "Refusal",
    "RetireRequest",
    "Retirement",
    "SpareRequest",
    "State",
    "Uav",
]

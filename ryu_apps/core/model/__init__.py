"""All that the controller knows. Other folders read it, and call its methods.

`core/ownership.py` explains how mypy keeps them from writing to it directly.
"""

# The names that other folders use most are gathered here.
# ruff: noqa: F401
from ryu_apps.core.model.airframes import Airframe
from ryu_apps.core.model.flows.activity import Activity
from ryu_apps.core.model.flows.flow import UNKNOWN, Flow, Move, Multicast
from ryu_apps.core.model.flows.routing import BlockerKind, Obstacle
from ryu_apps.core.model.messages import LOCAL, Action, Count, HostPair, Onboarding
from ryu_apps.core.model.outbox import Measure, Output, PlanJob
from ryu_apps.core.model.requests import Reading, Refusal, RetireRequest, SpareRequest
from ryu_apps.core.model.retirements import Departure, Evidence, Rank, Retirement, Urgency
from ryu_apps.core.model.state import State
from ryu_apps.core.model.topology.health import Health, Sign
from ryu_apps.core.model.topology.mesh import Mesh
from ryu_apps.core.model.topology.nodes import Hop, Host, Interface, Slot, Uav, UavState

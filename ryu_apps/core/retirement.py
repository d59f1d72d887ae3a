"""One retirement: what was asked, and how far it has come."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ryu_apps.core.flows import Flow
from ryu_apps.core.requests import RetireRequest

RetirementState = Literal["waiting", "running", "done", "failed", "cancelled"]


@dataclass(eq=False)
class Retirement:
    number: int
    request: RetireRequest
    replacements: dict[str, str]
    powers_w: dict[str, float]
    state: RetirementState
    requested_at: float
    started_at: float
    cause: str = "request"
    plan: dict[str, Any] | None = None
    released: dict[str, float] = field(default_factory=dict)  # milliseconds, in order of release
    blocked: dict[str, str] = field(default_factory=dict)  # while waiting too
    job: int | None = None  # the plan being made
    moving: bool = False  # its plan is being carried out
    flows: list[Flow] = field(default_factory=list)  # to be tidy before it ends

    @property
    def id(self) -> str:
        return f"r{self.number}"

    @property
    def is_open(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def remaining(self) -> list[str]:
        """UAVs that it still means to release."""
        given_up = self.blocked if self.state == "running" else {}
        return [uav for uav in self.powers_w if uav not in self.released and uav not in given_up]

    @property
    def measured_energy_j(self) -> float:
        return sum(self.powers_w[uav] * time for uav, time in self.released.items()) / 1000

"""What a release rested on, in the shape in which it is stored and served."""

from dataclasses import dataclass, field

from typing_extensions import TypedDict

from ryu_apps.core.state.members import Leg

MOST_SENTENCES = 20
Crossed = TypedDict("Crossed", {"from": str, "to": str})  # a UAV, and a UAV or a host's address


class Evidence(TypedDict):
    new_way: list[Crossed]  # carried a marker before a flow was turned onto it
    old_way: list[Crossed]  # carried a marker behind the last packet
    tables_checked: int  # for rules that are not ours
    quiet_ms: float | None  # for which its counters showed nothing passing
    lacked: list[str]  # empty, unless it was forced


@dataclass
class Findings:
    """Evidence as it is gathered, while a UAV drains."""

    new_way: set[Leg] = field(default_factory=set)
    old_way: set[Leg] = field(default_factory=set)
    lacked: dict[str, None] = field(default_factory=dict)

    def evidence(self, tables_checked: int, quiet_s: float | None) -> Evidence:
        lacked = list(self.lacked)
        more = [f"and {len(lacked) - MOST_SENTENCES} more"] * (len(lacked) > MOST_SENTENCES)
        return Evidence(
            new_way=_listed(self.new_way),
            old_way=_listed(self.old_way),
            tables_checked=tables_checked,
            quiet_ms=None if quiet_s is None else quiet_s * 1000,
            lacked=lacked[-MOST_SENTENCES:] + more,
        )


def _listed(legs: set[Leg]) -> list[Crossed]:
    return [{"from": leg.uav, "to": leg.to} for leg in sorted(legs)]

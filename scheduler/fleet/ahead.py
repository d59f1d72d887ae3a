"""Who must leave when, and which spare goes, from any state of the fleet."""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.fleet.problem import FleetProblem, Relief

LATE_S = 1e-6


@dataclass(frozen=True)
class Situation:
    """The state of the fleet at one moment."""

    now_s: float
    leave_by_s: Mapping[str, float]  # of the airframe at each post, or of its relief if one is out
    ready_s: Sequence[float]
    vacant: Collection[str] = ()
    arrives_s: Mapping[str, float] = field(default_factory=dict)  # of the reliefs that are out
    last_launch_s: float = -math.inf


class Policy(NamedTuple):
    """The post that is due first gets a spare: early by a share of its stint, or at a pace."""

    lead: float
    pace: float = math.inf  # against the mean time between reliefs that the posts need


# The laziest first, for each early relief takes a battery that is not yet empty.
POLICIES = (
    *(Policy(lead) for lead in (0.0, 0.05, 0.1)),
    *(Policy(0.0, pace) for pace in (1.0, 0.95, 0.9, 0.8, 0.7)),
    *(Policy(lead) for lead in (0.2, 0.35, 0.5, 0.7, 1.0)),
)


def simulate(
    problem: FleetProblem, now: Situation, policy: Policy, until_s: float
) -> Iterator[Relief]:
    """Yield the reliefs that a policy would make until that time."""
    trips = problem.trips_s
    overlap_s = problem.overlap_s
    between_s = policy.pace / sum(1 / problem.stint_s(post) for post in trips)
    due = [(at - overlap_s - trips[post], post) for post, at in now.leave_by_s.items()]
    ready = sorted(now.ready_s)
    vacant = set(now.vacant)
    last_s = now.last_launch_s
    earliest = {post: at - trips[post] for post, at in now.arrives_s.items()}
    heapq.heapify(due)
    while due:
        latest_s, post = heapq.heappop(due)
        if latest_s + trips[post] >= until_s:
            continue
        if not ready:
            yield Relief(post, math.inf, until_s - latest_s)
            continue
        stint_s = problem.stint_s(post)
        paced_s = last_s + between_s if between_s < math.inf else math.inf
        wish_s = min(latest_s - policy.lead * stint_s, paced_s)
        # A relief that has only just arrived is not worth relieving.
        soonest_s = min(earliest.get(post, -math.inf) + stint_s / 20, latest_s)
        launch_s = last_s = earliest[post] = max(wish_s, heapq.heappop(ready), now.now_s, soonest_s)
        yield Relief(post, launch_s, launch_s - latest_s if launch_s > latest_s + LATE_S else 0.0)
        if post not in vacant:
            heapq.heappush(ready, min(launch_s, latest_s) + problem.absence_s(post))
        vacant.discard(post)
        heapq.heappush(due, (launch_s + stint_s, post))


def plan_ahead(
    problem: FleetProblem, now: Situation, until_s: float, harm: Mapping[str, float]
) -> list[Relief]:
    """Return the laziest plan with no gap, or else the one whose gaps do the least harm."""
    best = list[Relief]()
    least = math.inf
    for policy in POLICIES:
        plan = []
        cost = 0.0
        for relief in simulate(problem, now, policy, until_s):
            plan.append(relief)
            # What lies far ahead may yet change.
            ahead = max(min(relief.launch_s, until_s) - now.now_s, 0.0) / problem.endurance_s
            cost += relief.gap_s * harm.get(relief.post, 1.0) / (1 + ahead) ** 2
            if cost >= least:
                break
        else:
            best = plan
            least = cost
        if not least:
            break
    return best

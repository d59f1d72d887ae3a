"""The order of a flow's rule changes in which no packet loops or meets a black hole."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Generic, TypeVar

A = TypeVar("A")  # what a rule does: a port on real switches, the next UAV in a plan
PHASE = {"insert": 0, "modify": 1, "steer": 1, "delete": 2}


@dataclass(eq=False, slots=True)
class Step(Generic[A]):
    """One rule change, or a `steer` of the source host toward `uav`.

    Every kind but `insert` has effect only once it has drained.
    """

    kind: str
    uav: str
    action: A | None = None
    after: "list[Step[A]]" = field(default_factory=list)
    frees: Sequence[str] = ()  # UAVs that the flow has left once this step has effect
    serves: Sequence[str] = ()  # UAVs whose freeing waits for this step


def steps_between(
    rules: Mapping[str, A],
    old: Sequence[str] | None,
    reachable: Collection[str],
    new: Mapping[str, A],
    steer: bool,
    one_by_one: bool = False,
) -> list[Step[A]]:
    """Return the steps from `rules` to `new`, which is in path order, but no deletes.

    `old` is the working path, or None where it is broken or unknown. `reachable` has the UAVs that
    packets may reach now. A change on one of those redirects traffic, so it waits until the way
    ahead is in place. Where the two paths meet in the same sequence, each detour stands alone.
    Otherwise, or if `one_by_one`, the changes go one after another, from the destination back.
    """
    place = {uav: number for number, uav in enumerate(old or ())}
    meetings = [place[uav] for uav in new if uav in place]
    independent = old is not None and not one_by_one and all(a < b for a, b in pairwise(meetings))
    rejoin = len(place)
    steps: list[Step[A]] = []
    ahead: list[Step[A]] = []

    def redirect(step: Step[A], start: int) -> list[Step[A]]:
        step.after = ahead
        if not independent or old is None:
            return [step]
        step.frees = old[start:rejoin]
        for part in (*ahead, step):
            part.serves = step.frees
        return []

    for uav in reversed(list(new)):
        if rules.get(uav) != new[uav]:
            steps.append(Step("modify" if uav in rules else "insert", uav, new[uav]))
            if uav in reachable:
                ahead = redirect(steps[-1], place.get(uav, 0) + 1)
            else:
                ahead = [*ahead, steps[-1]]
        rejoin = place.get(uav, rejoin)
    if steer:
        steps.append(Step("steer", next(iter(new))))
        redirect(steps[-1], 0)
    if steps and not independent:
        steps[-1].frees = [uav for uav in reachable if uav not in new]
        for step in steps:
            step.serves = steps[-1].frees
    return steps


def deletes(steps: Sequence[Step[A]], uavs: Collection[str]) -> list[Step[A]]:
    """Return a delete for each of these UAVs, after the step that frees it."""
    freed_by = {uav: [step] for step in steps for uav in step.frees}
    return [Step("delete", uav, after=freed_by.get(uav, [])) for uav in uavs]

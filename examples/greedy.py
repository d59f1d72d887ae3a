"""An ordering of one's own: free next the UAV that saves the most power for the least time."""

from scheduler import Problem


def order(problem: Problem) -> list[str]:
    """Return the ids of the flows, first to last."""
    waiting, moved = list(problem.flows), list[str]()
    while waiting:
        work_ms = {u: sum(f.time_ms for f in waiting if u.id in f.through) for u in problem.uavs}
        held = [uav for uav in problem.uavs if work_ms[uav]]
        best = max(held, key=lambda uav: uav.hover_power_w / work_ms[uav], default=None)
        moved += [flow.id for flow in waiting if best is None or best.id in flow.through]
        waiting = [flow for flow in waiting if flow.id not in moved]
    return moved

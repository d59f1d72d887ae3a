"""The price of an order of flows in pipelined mode, where all switches work at once."""

from collections import defaultdict
from collections.abc import Sequence

from scheduler.problem import Problem, ProblemError, release_times_ms


def pipelined_energy_j(problem: Problem, order: Sequence[str]) -> float:
    """Return the hover energy until the rules are changed, by the flows' `steps`.

    The switches serve the UAVs in the sequence in which this order of flows would free them.
    """
    from scheduler.open_shop import shop_cost  # NumPy is slow to load

    powers_w = {uav.id: uav.hover_power_w for uav in problem.uavs}
    operations = defaultdict[tuple[str, frozenset[str]], float](float)
    for flow in problem.flows:
        if flow.through and not flow.steps:
            raise ProblemError(f"flow {flow.id!r} has no steps")
        for step in flow.steps:
            if served := frozenset(powers_w.keys() & step.serves):
                operations[step.uav, served] += step.time_ms
    released_ms = release_times_ms(problem, order)
    ranked = sorted(problem.uavs, key=lambda uav: (not uav.urgent, released_ms[uav.id]))
    return shop_cost(powers_w, operations, [uav.id for uav in ranked]) / 1000

"""The order of flow handovers in which leaving UAVs burn the least hover energy.

The names below are the public API; the modules behind them are not.
"""

from scheduler.own import SolverError
from scheduler.pipelined import pipelined_energy_j
from scheduler.problem import Flow, Problem, ProblemError, Step, Uav, energy_j, release_times_ms
from scheduler.result import Release, Schedule
from scheduler.solvers import SOLVERS, solve

__all__ = [
    "SOLVERS",
    "Flow",
    "Problem",
    "ProblemError",
    "Release",
    "Schedule",
    "SolverError",
    "Step",
    "Uav",
    "energy_j",
    "pipelined_energy_j",
    "release_times_ms",
    "solve",
]

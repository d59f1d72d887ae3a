"""This package orders flow handovers so that leaving UAVs burn the least hover energy.

The names below are the public API; the modules behind them are not.
"""

from scheduler.own import SolverError
from scheduler.problem import Flow, Problem, ProblemError, Uav, energy_j, release_times_ms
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
    "Uav",
    "energy_j",
    "release_times_ms",
    "solve",
]

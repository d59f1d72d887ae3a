"""Families of ordering problems: from meshes, and of kinds that no mesh makes."""

import random

import networkx as nx

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import handovers, make_problem
from scheduler import Flow, Problem, Uav
from topologies.generator import generate
from topologies.layout import lay_out


def from_mesh(m: int, seed: int) -> Problem:
    """The paper's density: 4m UAVs and 10m flows."""
    snapshot = snapshot_of(lay_out(generate(4 * m, 10 * m, m, seed)))
    return make_problem(snapshot, handovers(snapshot))


def _uavs(m: int, rng: random.Random, equal: bool) -> list[Uav]:
    return [Uav(str(uav), 100 if equal else rng.randint(20, 320)) for uav in range(m)]


def nested(m: int, seed: int, equal: bool = False) -> Problem:
    """1|prec|sum wC on a random order: a job's UAV is crossed by the job and all its ancestors."""
    rng = random.Random(seed)
    density = rng.choice([0.02, 0.04, 0.06, 0.1, 0.2, 0.4])
    jobs = nx.empty_graph(m, nx.DiGraph)
    jobs.add_edges_from((a, b) for b in range(m) for a in range(b) if rng.random() < density)
    crossed = ([str(uav) for uav in (job, *nx.descendants(jobs, job))] for job in range(m))
    flows = [Flow(f"f{job}", rng.randint(1, 100), uavs) for job, uavs in enumerate(crossed)]
    return Problem(_uavs(m, rng, equal), flows)


def dense(m: int, seed: int, equal: bool = False) -> Problem:
    """3m flows, each crossing any UAV with one probability, from 5 to 50%."""
    rng = random.Random(seed)
    density = rng.choice([0.05, 0.1, 0.2, 0.5])
    crossed = ([str(uav) for uav in range(m) if rng.random() < density] for _ in range(3 * m))
    flows = [Flow(f"f{n}", rng.randint(1, 100), uavs) for n, uavs in enumerate(crossed)]
    return Problem(_uavs(m, rng, equal), flows)

from collections import Counter
from itertools import pairwise, product

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from topologies.layout import lay_out
from topologies.scenario import Scenario

DETOURS = [("a", "c"), ("c", "e"), ("a", "d"), ("d", "e"), ("c", "d")]


def plan_for(flow_rates, link_rates):
    scenario = Scenario(
        uavs=[{"id": name} for name in "abcde"],
        links=[("a", "b"), ("b", "e"), *DETOURS],
        link_conditions=[
            {"between": link, "rate_mbit_s": rate} for link, rate in link_rates.items()
        ],
        flows=[
            {"id": f"f{number}", "src": "a", "dst": "e", "path": list("abe"), "rate_mbit_s": rate}
            for number, rate in enumerate(flow_rates)
        ],
        retire=["b"],
        spares="none",
    )
    snapshot = snapshot_of(lay_out(scenario))
    snapshot.preview = True
    return make_plan(snapshot)


def fits(paths, flow_rates, link_rates):
    loads = Counter()
    for path, rate in zip(paths, flow_rates, strict=True):
        loads.update(dict.fromkeys(pairwise(path), rate))
    return all(load <= link_rates[min(way), max(way)] for way, load in loads.items())


@settings(max_examples=150)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=5), st.tuples(*[st.integers(1, 9)] * 5))
def test_no_link_is_overloaded_if_any_choice_avoids_it(flow_rates, rates):
    link_rates = dict(zip(DETOURS, rates, strict=True))
    ways = list(nx.all_simple_paths(nx.Graph(DETOURS), "a", "e"))
    is_possible = any(
        fits(paths, flow_rates, link_rates) for paths in product(ways, repeat=len(flow_rates))
    )
    plan = plan_for(flow_rates, link_rates)
    paths = [flow["new_path"] for flow in sorted(plan["flows"], key=lambda flow: flow["id"])]
    assert fits(paths, flow_rates, link_rates) == is_possible == (not plan["overloaded"])


def test_a_packing_that_the_largest_flow_first_would_miss():
    link_rates = dict(zip(DETOURS, (7, 7, 5, 5, 0.001), strict=True))
    assert plan_for([3, 3, 2, 2, 2], link_rates)["overloaded"] == []

"""A plan in three panels: the mesh, which flows hold which UAVs, and the timeline."""

from itertools import pairwise
from pathlib import Path

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ryu_apps.planning.plan import Plan
from topologies.layout import Layout
from uavctl.figures import COLUMN_INCHES, drawing
from uavctl.output import times

LEAVING = "#000000"
FLOW = "#0072b2"
PLAIN = "#bbbbbb"
MOST_LABELS = 70


def draw_plan(layout: Layout, plan: Plan, path: Path) -> None:
    """Draw a plan into a file."""
    with drawing(path, (COLUMN_INCHES, 8.6), dpi=300) as figure:
        mesh, dependencies, timeline = figure.subplots(3, height_ratios=[3, 2, 2])
        _mesh(mesh, layout, plan)
        _dependencies(dependencies, plan)
        _timeline(timeline, plan)


def _mesh(axes: Axes, layout: Layout, plan: Plan) -> None:
    nodes = {name: node.position_m for name, node in layout.nodes.items() if not node.replaces}
    graph = nx.Graph([(a, b) for a, b in layout.links if a in nodes and b in nodes])
    graph.add_nodes_from(nodes)
    at = {name: position[:2] for name, position in nodes.items() if position}
    if len(at) == len(nodes):
        axes.set(xlabel="x, m", ylabel="y, m")
    else:
        at = nx.forceatlas2_layout(graph, max_iter=max(20, min(500, 100_000 // len(nodes))), seed=1)
        axes.set(xticks=[], yticks=[], xlabel="Placed by their links")
    used = {link for flow in plan["flows"] for link in pairwise(flow["old_path"])}
    for links, colour, width, label in (
        (graph.edges, "#dddddd", 0.8, "Link"),
        (used, FLOW, 1.3, "Carries a flow that moves"),
    ):
        lines = [(at[a], at[b]) for a, b in links]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, label=label))
    leaving = times(plan["releases"])
    small = len(nodes) <= MOST_LABELS
    for names, colour, marker, label in (
        ([name for name in nodes if name not in leaving], PLAIN, "o", "Stays"),
        (list(leaving), LEAVING, "s", "Leaves"),
    ):
        x = [at[name][0] for name in names]
        y = [at[name][1] for name in names]
        axes.scatter(x, y, 20 if small else 6, colour, marker=marker, label=label, zorder=3)
    for name in nodes if small else list(leaving)[:MOST_LABELS]:
        axes.annotate(name, at[name], (2, 3), textcoords="offset points", fontsize=6)
    axes.set_aspect("equal", "datalim")
    axes.set_title("The mesh")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)


def _dependencies(axes: Axes, plan: Plan) -> None:
    def column(names: list[str], x: int, colour: str, marker: str) -> dict[str, float]:
        heights = {name: -(number + 0.5) / len(names) for number, name in enumerate(names)}
        axes.scatter([x] * len(names), list(heights.values()), 8, colour, marker=marker, zorder=3)
        for name, height in heights.items() if len(names) <= MOST_LABELS else ():
            size = min(7, 110 / len(names))
            side = "left" if x else "right"
            axes.text(x + (0.03 if x else -0.03), height, name, ha=side, va="center", size=size)
        return heights

    flows = column(plan["order"], 0, FLOW, "o")
    uavs = column(list(times(plan["releases"])), 1, LEAVING, "s")
    lines = [((0, flows[f["id"]]), (1, uavs[uav])) for f in plan["flows"] for uav in f["through"]]
    axes.add_collection(LineCollection(lines, colors=PLAIN, linewidths=0.5))
    axes.set(xlim=(-0.3, 1.3), title="Flows in order, and the UAVs that wait for them")
    axes.set_axis_off()


def _timeline(axes: Axes, plan: Plan) -> None:
    released = times(plan["releases"])
    clock = 0.0
    total = sum(flow["time_ms"] for flow in plan["flows"])
    for number, flow in enumerate(plan["flows"]):
        axes.barh(0, flow["time_ms"], left=clock, color=FLOW, alpha=0.65 if number % 2 else 1)
        if flow["time_ms"] > total * len(flow["id"]) / 30:
            axes.text(
                clock + flow["time_ms"] / 2, 0, flow["id"], ha="center", va="center", c="white"
            )
        clock += flow["time_ms"]
    rows = range(1, len(released) + 1)
    axes.barh(
        rows,
        list(released.values()),
        color=PLAIN,
        label="Hovers, in the model",
    )
    pipelined = times(plan["predicted"]["pipelined"]["rules_done"])
    axes.plot(
        [pipelined[uav] for uav in released],
        rows,
        "kD",
        ms=4,
        label="Rules done, pipelined",
    )
    labels = ["Flows", *released] if len(released) <= 14 else ["Flows"]
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.set(xlabel="Time, ms", title=f"The schedule: {plan['energy_j']:,.1f} J ({plan['solver']})")
    axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.25), ncols=2, frameon=False)

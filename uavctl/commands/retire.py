"""`uavctl retire`, which asks the controller to retire UAVs."""

from typing import Any

import click

from topologies.fields import names_as_listed
from uavctl import options, output
from uavctl.client import Client
from uavctl.follow import follow
from uavctl.own_solvers import Solver, post_retirement


def _replacements(client: Client, values: tuple[str, ...]) -> dict[str, str]:
    """`a=b,c=d` is the lists `a`, `b,c` and `d`."""
    names = []
    for lists in (value.split("=") for value in values):
        groups = [client.names_in([one]) for one in lists]
        if [len(group) for group in groups] != [1, *[2] * (len(groups) - 2), 1]:
            raise click.BadParameter("give UAV=SPARE", param_hint="'--replace'")
        names += [name for group in groups for name in group]
    return dict(zip(names[::2], names[1::2], strict=True))


def _paths(client: Client, values: tuple[str, ...]) -> dict[str, list[str]]:
    paths = {}
    for value in values:
        flow, _, uavs = value.rpartition("=")
        if not flow or flow in paths:
            raise click.BadParameter("give FLOW=A,B,C, once for a flow", param_hint="'--path'")
        known = {uav["id"] for uav in client.get("/v1/uavs")["uavs"]}
        paths[flow] = names_as_listed([uavs], known)
    return paths


@click.command()
@click.argument("uavs", nargs=-1, required=True, callback=options.name_lists)
@click.option("--replace", "replacements", multiple=True, metavar="UAV=SPARE")
@click.option(
    "--path",
    "paths",
    multiple=True,
    metavar="FLOW=A,B,C",
    help="The new path of one flow. Repeat this for several.",
)
@options.urgent
@options.solver
@options.time_limit
@options.seed
@options.mode
@click.option("--dry-run", is_flag=True, help="Show the plan, and change nothing.")
@click.option(
    "--force",
    is_flag=True,
    help="Go ahead although flows or hosts are stranded, or evidence is missing.",
)
@click.option(
    "--wait-for-spare/--route-around",
    default=None,
    help="Whether a UAV with no spare waits for one.  [default: the controller's setting]",
)
@click.option("--no-wait", is_flag=True, help="Return once the retirement is accepted.")
@options.url
@options.as_json
def retire(
    urgent: list[str] | None,
    solver: Solver,
    time_limit: float | None,
    no_wait: bool,
    url: str,
    as_json: bool,
    **request: Any,
) -> None:
    """Retire UAVs, and exit when they are safe to switch off.

    Ctrl-C stops the watching, not the retirement: `uavctl cancel` does that.

    Example: uavctl retire u2 u7 --replace u2=u9 --urgent u7
    """
    client = Client(url)
    request["replacements"] = _replacements(client, request["replacements"])
    request["paths"] = _paths(client, request["paths"])
    request |= {"uavs": client.names_in(request["uavs"]), "urgent": client.names_in(urgent or [])}
    answer, of_solver = post_retirement(client, request | {"time_limit_s": time_limit}, solver)
    if request["dry_run"]:
        (output.print_json if as_json else output.print_plan)(answer | of_solver)
    elif no_wait:
        output.print_state(answer, as_json)
    else:
        follow(client, answer, as_json)

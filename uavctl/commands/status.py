import click

from uavctl import options, output
from uavctl.client import Client, segment

SHOWN_RETIREMENTS = 10


@click.command()
@click.argument("retirement", required=False)
@options.url
@options.as_json
def status(retirement: str | None, url: str, as_json: bool) -> None:
    """Show the UAVs and the latest retirements, or one retirement.

    Example: uavctl status r1
    """
    client = Client(url)
    if retirement:
        answer = client.get(f"/v1/retirements/{segment(retirement)}")
        (output.print_json if as_json else output.print_retirement)(answer)
        return
    routes = ("uavs", "links", "flows", "retirements")
    state = {route: client.get(f"/v1/{route}")[route] for route in routes}
    if as_json:
        output.print_json(state)
        return
    output.print_table(
        ["UAV", "State", "Connected", "Flows", "Hover W", "Battery %", "Reading", "Replaces"],
        [
            [
                *(uav["id"], uav["state"], "yes" if uav["connected"] else "no", uav["flows"]),
                *(
                    uav["hover_power_w"],
                    uav["battery_percent"],
                    uav["battery_status"],
                    uav["replaces"],
                ),
            ]
            for uav in state["uavs"]
        ],
    )
    if in_band := [uav for uav in state["uavs"] if uav.get("control") in ("in-band", "lifeline")]:
        output.print_table(
            ["UAV", "Control", "Path to the ground station"],
            [[uav["id"], uav["control"], " ".join(uav["control_path"]) or None] for uav in in_band],
        )
    up = sum(flow["state"] == "up" for flow in state["flows"])
    click.echo(f"{len(state['links'])} links; {up} of {len(state['flows'])} flows up")
    if state["retirements"]:
        output.print_table(
            ["Retirement", "State", "UAVs", "Released", "Energy J"],
            [
                [
                    r["id"],
                    r["state"],
                    " ".join(r["uavs"]),
                    len(r["released"]),
                    float(r["measured_energy_j"]),
                ]
                for r in state["retirements"][-SHOWN_RETIREMENTS:]
            ],
        )

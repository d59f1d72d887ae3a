"""`uavctl status`, which shows what the controller knows."""

from typing import Any

import click

from ryu_apps.planning.stranding import summary
from uavctl import options, output
from uavctl.client import Client, segment
from uavctl.diagnosis import print_alerts

SHOWN_RETIREMENTS = SHOWN_REASONS = 10
COLUMNS = {"UAV": "id", "State": "state", "Connected": "connected", "Flows": "flows"}
COLUMNS |= {"Hover W": "hover_power_w", "Battery %": "battery_percent"}
COLUMNS |= {"Reading": "battery_status", "Replaces": "replaces"}
FLEET_COLUMNS = {"Phase": "phase", "Post": "post", "Time left s": "time_left_s"}
LAUNCH_COLUMNS = {"Launch for": "post", "Relieves": "uav", "Spare": "spare", "Status": "status"}
LAUNCH_COLUMNS |= {"In s": "launch_in_s", "On station in s": "on_station_in_s"}


def _print_protection(flows: list[Any]) -> None:
    by_reason: dict[str, list[str]] = {}
    for flow in flows:
        if reason := flow.get("unprotected_because"):
            by_reason.setdefault(reason, []).append(flow["id"])
    protected = sum(flow.get("protected", False) for flow in flows)
    click.echo(f"{protected} of {len(flows)} flows protected against a crash")
    commonest = sorted(by_reason.items(), key=lambda item: -len(item[1]))[:SHOWN_REASONS]
    if commonest:
        rows = [[summary(names), reason] for reason, names in commonest]
        output.print_table(["Unprotected flows", "Because"], rows)


@click.command()
@click.argument("retirement", required=False)
@options.url
@options.as_json
def status(retirement: str | None, url: str, as_json: bool) -> None:
    """Show the alerts, the UAVs and the latest retirements, or one retirement.

    Example: uavctl status r1
    """
    client = Client(url)
    if retirement:
        answer = client.get(f"/v1/retirements/{segment(retirement)}")
        (output.print_json if as_json else output.print_retirement)(answer)
        return
    alerts = client.get("/v1/alerts")
    routes = ("uavs", "links", "flows", "retirements")
    state = {"alerts": alerts["alerts"]} | {one: client.get(f"/v1/{one}")[one] for one in routes}
    has_fleet = any(uav.get("phase") for uav in state["uavs"])
    state |= client.get("/v1/fleet") if has_fleet else {"launches": [], "gaps": []}
    if as_json:
        output.print_json(state)
        return
    print_alerts(state["alerts"])
    if alerts.get("complete") is False:
        click.echo("Parts of the mesh are yet to be heard from, so alerts may be missing.")
    columns = COLUMNS | (FLEET_COLUMNS if has_fleet else {})
    rows = (uav | {"connected": "yes" if uav["connected"] else "no"} for uav in state["uavs"])
    output.print_table(list(columns), [[row[key] for key in columns.values()] for row in rows])
    if state["launches"]:
        launches = [[*map(one.get, LAUNCH_COLUMNS.values())] for one in state["launches"]]
        output.print_table(list(LAUNCH_COLUMNS), launches)
    for gap in state["gaps"]:
        click.echo(
            f"Gap: the post of {gap['post']}, with {gap['flows']} flows, in {gap['in_s']:.0f} s"
        )
    if in_band := [uav for uav in state["uavs"] if uav.get("control") in ("in-band", "lifeline")]:
        output.print_table(
            ["UAV", "Control", "Path to the ground station"],
            [[uav["id"], uav["control"], " ".join(uav["control_path"]) or None] for uav in in_band],
        )
    up = sum(flow["state"] == "up" for flow in state["flows"])
    click.echo(f"{len(state['links'])} links; {up} of {len(state['flows'])} flows up")
    _print_protection(state["flows"])
    if state["retirements"]:
        output.print_table(
            ["Retirement", "State", "UAVs", "Released", "Energy J", "Of it, rules J", "Waited s"],
            [
                [
                    r["id"],
                    r["state"],
                    " ".join(r["uavs"]),
                    len(r["released"]),
                    float(r["measured_energy_j"]),
                    r.get("rules_energy_j"),
                    r.get("waiting_ms", 0.0) / 1000,
                ]
                for r in state["retirements"][-SHOWN_RETIREMENTS:]
            ],
        )

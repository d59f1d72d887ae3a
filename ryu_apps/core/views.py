"""The core's state as the JSON that REST serves."""

import json
from typing import Any

from ryu_apps.core.controller import Controller
from ryu_apps.core.flows import UNKNOWN, Flow
from ryu_apps.core.mesh import Uav
from ryu_apps.core.retirement import Retirement

View = dict[str, Any]


def uav_view(core: Controller, uav: Uav) -> View:
    percent, status = core.telemetry.battery(uav.id)
    return {
        "id": uav.id,
        "dpid": uav.node.dpid,
        "state": uav.state,
        "connected": uav.connected,
        "hover_power_w": uav.node.hover_power_w,
        "position_m": uav.position_m,
        "replaces": uav.replaces,
        "battery_percent": percent,
        "battery_status": status,
        "flows": len(core.world.flows.holders[uav.id]),
    }


def link_views(core: Controller) -> list[View]:
    mesh = core.world.mesh
    return [
        {"a": a, "b": b, "snr_db": core.telemetry.snr_db(a, b), "fading": (a, b) in mesh.weak}
        for a, others in mesh.neighbours.items()
        for b in others
        if a < b
    ]


def host_views(core: Controller) -> list[View]:
    hosts = core.world.mesh.hosts.values()
    return [{"ip": host.ip, "mac": host.mac.hex(":"), "uavs": list(host.ports)} for host in hosts]


def flow_json(flow: Flow, with_rules: bool = True) -> str:
    """Text, and cached, for ten thousand flows have a hundred thousand rules."""
    if flow.view is None:
        src_ip, dst_ip = flow.pair or (None, None)
        state = "up" if flow.working else "down" if flow.pair else "pending"
        view = {
            "id": flow.id,
            "src": flow.path[0] if flow.path else None,
            "dst": flow.path[-1] if flow.path else None,
            "src_ip": src_ip,
            "dst_ip": dst_ip,
            "state": state,
            "path": flow.path,
            "rules": [
                {"uav": uav, "port": None if action is UNKNOWN else action.port}
                for uav, action in flow.rules.items()
            ],
        }
        flow.view = json.dumps(view)
    return flow.view if with_rules else flow.view[: flow.view.rindex(', "rules": [')] + "}"


def retirement_view(retirement: Retirement, with_plan: bool = True) -> View:
    return {
        "id": retirement.id,
        "state": retirement.state,
        "uavs": list(retirement.powers_w),
        "replacements": retirement.replacements,
        "mode": retirement.request.mode,
        "cause": retirement.cause,
        "requested_at": retirement.requested_at,
        "released": [{"uav": uav, "time_ms": time} for uav, time in retirement.released.items()],
        "blocked": [{"uav": uav, "reason": reason} for uav, reason in retirement.blocked.items()],
        "measured_energy_j": retirement.measured_energy_j,
    } | ({"plan": retirement.plan} if with_plan else {})


def health_view(core: Controller, starting: bool) -> View:
    world, failure = core.world, core.records.failure
    status = "recovering" if world.recovering else "degraded" if failure else "ok"
    return {
        "status": "starting" if starting else status,
        "storage": failure or ("disk" if world.settings.state_dir else "memory"),
        "switches_connected": len(core.channels.by_uav),
        "open_retirements": len(core.retirements.open),
    }

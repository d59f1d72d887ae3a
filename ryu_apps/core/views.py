"""The core's state as reports."""

from pydantic_core import to_json

from ryu_apps.core import reports
from ryu_apps.core.controller import Controller
from ryu_apps.core.sensing.control_flows import control_flows
from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.members import Leg, Uav


def uav_view(core: Controller, uav: Uav) -> reports.Uav:
    percent, status = core.telemetry.battery(uav.id)
    now, airframe = (
        core.world.now,
        core.world.roster.airframes.get(uav.id) if core.launches else None,
    )
    is_aloft = airframe and airframe.phase(now) in ("flying_out", "on_station")
    return reports.Uav(
        id=uav.id,
        dpid=uav.node.dpid,
        state=uav.state,
        connected=uav.connected,
        hover_power_w=uav.node.hover_power_w,
        position_m=list(uav.position_m) if uav.position_m else None,
        replaces=uav.replaces,
        battery_percent=percent,
        battery_status=status,
        flows=len(core.world.flows.holders[uav.id]),
        control=_control(core, uav),
        control_path=_control_path(core, uav),
        phase=airframe.phase(now) if airframe else None,
        post=airframe.post if airframe and airframe.duty != "home" else None,
        time_left_s=core.launches.sorties.reserve_at(uav.id) - now
        if core.launches and is_aloft
        else None,
    )


def fleet_view(core: Controller) -> reports.Fleet:
    world, fleet = core.world, core.launches
    if fleet is None:
        return reports.Fleet(launches=[], gaps=[])
    holders, reliefs = world.roster.by_post("on_station"), world.roster.by_post("out")
    times = {one.post: one.launch_s for one in fleet.coming}
    times |= {post: world.roster.airframes[name].launched_at for post, name in reliefs.items()}
    launches = [
        reports.Launch(
            post=post,
            uav=holders.get(post),
            spare=reliefs.get(post),
            launch_in_s=times[post] - world.now,
            on_station_in_s=times[post] + fleet.trips_s.get(post, 0.0) - world.now,
        )
        for post in sorted(times, key=times.__getitem__)
    ]
    gaps = [
        reports.Gap(post=one.post, in_s=one.at - world.now, flows=one.flows) for one in fleet.gaps
    ]
    return reports.Fleet(launches=launches, gaps=gaps)


def _control(core: Controller, uav: Uav) -> reports.Control:
    if uav is core.world.mesh.ground:
        return "ground-station"
    if not core.world.mesh.is_in_band(uav):
        return "out-of-band"
    return "lifeline" if core.lifelines.helper_of(uav) else "in-band"


def _control_path(core: Controller, uav: Uav) -> list[str]:
    mesh, path = core.world.mesh, [uav.id]
    while (helper := core.lifelines.helper_of(uav)) and helper not in path:
        uav = mesh.uavs[helper]
        path.append(helper)
    for flow in control_flows(core.world, uav)[:1]:
        return path + list(flow.path[1:]) if flow.working and uav.connected else []
    return path if len(path) > 1 or uav is mesh.ground else []


def link_views(core: Controller) -> list[reports.Link]:
    return [link_view(core, Leg(*link)) for link in core.world.mesh.links()]


def link_view(core: Controller, leg: Leg) -> reports.Link:
    mesh, link, a, b = core.world.mesh, core.quality.of(leg), leg.uav, leg.to
    known = core.world.rates_mbit_s
    rates = [known[way] for way in ((a, b), (b, a)) if way in known] if known else ()
    return reports.Link(
        a=a,
        b=b,
        snr_db=core.telemetry.snr_db(a, b),
        fading=(a, b) in mesh.weak,
        shared=mesh.is_shared(leg.end),
        loss_percent=100 * link.loss().likely if link.has_lost else 0.0,
        delay_ms=1000 * link.delay_s.value,
        load_mbit_s=sum(direction.load_mbit_s for direction in link.directions.values()),
        rate_mbit_s=min(rates, default=None),
    )


def host_views(core: Controller) -> list[reports.Host]:
    hosts = core.world.mesh.hosts.values()
    return [reports.Host(ip=one.ip, mac=one.mac.hex(":"), uavs=list(one.ports)) for one in hosts]


def flow_json(core: Controller, flow: Flow, with_rules: bool = True) -> str:
    """Text, and cached, for ten thousand flows have a hundred thousand rules."""
    text = core.world.flows.cached_view(flow, _render_flow)
    return text if with_rules else text[: text.rindex(',"rules":[')] + "}"


def _render_flow(flow: Flow) -> str:
    src_ip, dst_ip = flow.pair or (None, None)
    view = reports.Flow(
        id=flow.id,
        src=flow.path[0] if flow.path else None,
        dst=flow.path[-1] if flow.path else None,
        src_ip=src_ip,
        dst_ip=dst_ip,
        state="up" if flow.working else "down" if flow.pair else "pending",
        path=list(flow.path),
        rules=[
            {"uav": uav, "port": None if action is UNKNOWN else action.port}
            for uav, action in flow.rules.items()
        ],
    )
    return to_json(view).decode()


def retirement_view(
    core: Controller, retirement: Retirement, in_full: bool = True
) -> reports.Retirement:
    """A list of retirements leaves out what is long: their plans and their evidence."""
    evidence = retirement.evidence if in_full else {}
    draining = retirement.remaining if retirement.moving else ()
    view = reports.Retirement(
        id=retirement.id,
        state=retirement.state,
        uavs=list(retirement.powers_w),
        replacements=retirement.replacements,
        mode=retirement.request.mode,
        cause=retirement.cause,
        requested_at=retirement.requested_at,
        released=[
            reports.Released(uav=uav, time_ms=time, evidence=evidence.get(uav))
            for uav, time in retirement.released.items()
        ],
        blocked=[reports.Blocked(uav=uav, reason=why) for uav, why in retirement.blocked.items()],
        waiting_for=[
            reports.Blocked(uav=u, reason=why) for u in draining if (why := core.why_held(u))
        ],
        measured_energy_j=retirement.measured_energy_j,
    )
    return view.model_copy(update={"plan": retirement.plan}) if in_full else view


def health_view(core: Controller, starting: bool) -> reports.Health:
    world, failure = core.world, core.records.failure
    status: reports.HealthStatus = (
        "recovering" if world.recovery.is_on else "degraded" if failure else "ok"
    )
    return reports.Health(
        status="starting" if starting else status,
        storage=failure or ("disk" if world.settings.state_dir else "memory"),
        switches_connected=len(core.channels.by_uav),
        open_retirements=len(world.ledger.open),
    )

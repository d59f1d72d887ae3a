"""The core's state, part by part, in the shapes in which REST serves it."""

from ryu_apps.core import responses
from ryu_apps.core.controller import Controller
from ryu_apps.core.diagnosis.tracing import Stop, Way
from ryu_apps.core.model import UNKNOWN, Flow, Health, Hop, Mesh, Retirement, Uav
from ryu_apps.core.model.topology.failover import backup_of


def uav_view(core: Controller, uav: Uav) -> responses.Uav:
    """Describe a UAV."""
    parts = core.parts
    now = core.state.now
    percent, status = parts.telemetry.batteries.battery(uav.id)
    phase = post = time_left_s = None
    if parts.launches and (airframe := core.state.airframes.by_id.get(uav.id)):
        phase = airframe.phase(now)
        if airframe.duty != "home":
            post = airframe.post
        if phase in ("flying_out", "on_station"):
            time_left_s = parts.launches.sorties.reserve_at(uav.id) - now
    lacked = uav.lacked if uav.state == "released" else None
    is_on_record = lacked is not None  # a release stored by an older version may have been forced
    return responses.Uav(
        id=uav.id,
        dpid=uav.node.dpid,
        state=uav.state,
        connected=uav.connected,
        hover_power_w=uav.node.hover_power_w,
        position_m=list(uav.position_m) if uav.position_m else None,
        replaces=uav.replaces,
        battery_percent=percent,
        battery_status=status,
        safe_to_switch_off=is_on_record and not lacked,
        lacked=list(lacked or ()),
        flows=len(core.state.flows.holders[uav.id]),
        control=parts.control_paths.kind(uav),
        control_path=parts.control_paths.path(uav),
        phase=phase,
        post=post,
        time_left_s=time_left_s,
    )


def fleet_view(core: Controller) -> responses.Fleet:
    """Describe the coming launches, and the gaps that are foreseen."""
    state = core.state
    fleet = core.parts.launches
    if fleet is None:
        return responses.Fleet(launches=[], gaps=[])
    holders = state.airframes.by_post("on_station")
    reliefs = state.airframes.by_post("out")
    times = {one.post: one.launch_s for one in fleet.coming}
    times |= {post: state.airframes.by_id[name].launched_at for post, name in reliefs.items()}
    launches = [
        responses.Launch(
            post=post,
            uav=holders.get(post),
            spare=reliefs.get(post),
            status=fleet.sorties.launch_status(reliefs.get(post), times[post]),
            launch_in_s=times[post] - state.now,
            on_station_in_s=times[post] + fleet.trips_s.get(post, 0.0) - state.now,
        )
        for post in sorted(times, key=times.__getitem__)
    ]
    gaps = [
        responses.Gap(post=one.post, in_s=one.at - state.now, flows=one.flows) for one in fleet.gaps
    ]
    return responses.Fleet(launches=launches, gaps=gaps)


def link_views(core: Controller) -> list[responses.Link]:
    """Describe every link once."""
    return [link_view(core, Hop(*link)) for link in core.state.mesh.links()]


def link_view(core: Controller, hop: Hop) -> responses.Link:
    """Describe the link of a hop."""
    mesh = core.state.mesh
    link = core.parts.quality.of(hop)
    a = hop.uav
    b = hop.to
    known = core.state.rates_mbit_s
    return responses.Link(
        a=a,
        b=b,
        snr_db=core.parts.telemetry.positions.snr_db(a, b),
        fading=mesh.health_of(hop).settled is Health.FADING,
        health=_health_of_link(mesh, hop).value,
        shared=mesh.is_shared(hop.iface),
        loss_percent=100 * link.loss().likely,
        delay_ms=1000 * link.delay_s.value,
        load_mbit_s=sum(direction.load_mbit_s for direction in link.directions.values()),
        rate_mbit_s=min((known[way] for way in ((a, b), (b, a)) if way in known), default=None),
    )


def _health_of_link(mesh: Mesh, hop: Hop) -> Health:
    both = (mesh.health_of(one).state for one in (hop, mesh.reverse(hop)))
    return max(both, key=list(Health).index)


def host_views(core: Controller) -> list[responses.Host]:
    """Describe every host."""
    hosts = core.state.mesh.hosts.values()
    return [responses.Host(ip=one.ip, mac=one.mac.hex(":"), uavs=list(one.ports)) for one in hosts]


def flow_view(core: Controller, flow: Flow, with_rules: bool = True) -> responses.Flow:
    """Describe a flow."""
    src_ip, dst_ip = flow.pair or (None, None)
    if flow.has_alias:
        dst_ip = flow.via[1] if flow.via else None
    gap = core.parts.protection.why_unprotected(flow)
    status = core.parts.flow_status.of(flow)
    backups = (backup_of(core.state.mesh, flow, uav) for uav in flow.path if flow.backups)
    view = responses.Flow(
        id=flow.id,
        src=flow.path[0] if flow.path else None,
        dst=flow.path[-1] if flow.path else None,
        src_ip=src_ip,
        dst_ip=dst_ip,
        group=flow.group,
        state=status.state,
        reason=status.reason,
        path=list(flow.path),
        protected=gap is None,
        unprotected_because=gap,
        backups=[list(tunnel.path) for tunnel in backups if tunnel],
    )
    if with_rules:
        view["rules"] = [
            {"uav": uav, "port": None if action is UNKNOWN else action.port}
            for uav, action in flow.rules.items()
        ]
    return view


def retirement_view(
    core: Controller, retirement: Retirement, in_full: bool = True
) -> responses.Retirement:
    """Describe a retirement. A list of them leaves out the plans and the evidence."""
    evidence = retirement.evidence if in_full else {}
    draining = retirement.remaining if retirement.phase == "draining" else ()
    waiting_s = retirement.waiting_s(core.state.now)
    were_flying = (uav for uav in retirement.powers_w if retirement.released.get(uav) != 0)
    waiting_w = sum(retirement.powers_w[uav] for uav in were_flying)
    view = responses.Retirement(
        id=retirement.id,
        state=retirement.state,
        uavs=list(retirement.powers_w),
        replacements=dict(retirement.replacements),
        mode=retirement.request.mode,
        force=retirement.request.force,
        cause=retirement.cause,
        requested_at=retirement.requested_at,
        released=[
            responses.Released(
                uav=uav,
                time_ms=time,
                rules_done_ms=retirement.rules_done_ms.get(uav),
                evidence=evidence.get(uav),
            )
            for uav, time in retirement.released.items()
        ],
        blocked=[responses.Blocked(uav=u, reason=why) for u, why in retirement.blocked.items()],
        waiting_for=[
            responses.Blocked(uav=u, reason=why)
            for u in draining
            if (why := core.parts.departures.why_held(u))
        ],
        measured_energy_j=retirement.measured_energy_j,
        rules_energy_j=retirement.rules_energy_j,
        waiting_ms=waiting_s * 1000,
        waiting_energy_j=waiting_s * waiting_w,
    )
    return view.model_copy(update={"plan": retirement.plan}) if in_full else view


def alert_views(core: Controller) -> list[responses.Alert]:
    """Describe every alert."""
    return [
        responses.Alert(
            kind=one.kind,
            subject=one.subject,
            text=one.text,
            since=core.state.unix(since),
            uavs=[*one.uavs],
        )
        for one, since in core.parts.alerts.raised
    ]


def _stop_view(core: Controller, stop: Stop) -> responses.Stop:
    if stop.onward is None:
        return responses.Stop(uav=stop.uav, to=None, link=None, notes=stop.notes)
    is_link = stop.onward in core.state.mesh.peers
    link = link_view(core, stop.onward) if is_link else None
    return responses.Stop(uav=stop.uav, to=stop.onward.to, link=link, notes=stop.notes)


def trace_view(core: Controller, way: Way) -> responses.Trace:
    """Describe the result of a trace."""
    hops = [_stop_view(core, stop) for stop in way.stops]
    flow = way.flow.id if way.flow else None
    return responses.Trace(flow=flow, hops=hops, arrives=way.reason is None, reason=way.reason)


def health_view(core: Controller, starting: bool) -> responses.Health:
    """Say whether the controller can take retirements, and whether it has had errors."""
    state = core.state
    storage_failure = core.parts.storage.failure
    error = core.parts.errors.recent
    status: responses.HealthStatus = "ok"
    if starting:
        status = "starting"
    elif state.recovery.is_on:
        status = "recovering"
    elif storage_failure or error:
        status = "degraded"
    return responses.Health(
        status=status,
        storage=storage_failure or ("disk" if state.settings.state_dir else "memory"),
        switches_connected=len(core.parts.channels.by_uav),
        open_retirements=len(state.retirements.open),
        standing=core.parts.standing.status,
        internal_errors=state.outbox.counts["internal_error"],
        last_internal_error=error,
    )

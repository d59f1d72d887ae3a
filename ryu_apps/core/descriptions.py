"""All that is known of one UAV, link, host, flow or retirement, in words."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ryu_apps.core import responses, views
from ryu_apps.core.controller import Controller
from ryu_apps.core.diagnosis.words import clock, listed
from ryu_apps.core.model import Flow, Refusal
from ryu_apps.core.model.topology.failover import is_watched
from ryu_apps.planning.plan import in_words
from ryu_apps.planning.routing import link_key
from topologies.fields import suggest

MOST_FLOWS = 20
_NAMING_FIELDS = (
    "uav",
    "uavs",
    "a",
    "b",
    "spare",
    "host",
    "flow",
    "flows",
    "id",
    "retirement",
    "subject",
)


class _Subject(NamedTuple):
    facts: Mapping[str, str | None]  # those that are empty are left out
    uavs: Iterable[str]
    flows: Iterable[Flow]


def describe(core: Controller, name: str, kind: responses.Kind | None) -> responses.Description:
    """Describe what has this name, or raise `Refusal`. A link's name is like `a-b`."""
    state = core.state
    links = {f"{a}-{b}": (a, b) for a, b in (*state.losses.links, *_links(core))}
    reversed_links = {f"{b}-{a}": (a, b) for a, b in links.values()}
    names: dict[responses.Kind, Mapping[str, object]] = {
        "uav": state.mesh.uavs,
        "host": state.mesh.hosts,
        "flow": state.flows.by_id,
        "retirement": state.retirements.by_id,
        "link": links | reversed_links,
    }
    kind = next((one for one in names if name in names[one] and kind in (None, one)), None)
    if kind is None:
        hint = suggest(name, [one for some in names.values() for one in some])
        raise Refusal(404, f"no UAV, link, host, flow or retirement is called {name!r}{hint}")
    if kind == "link":
        a, b = links.get(name) or reversed_links[name]
        name = f"{a}-{b}"
        subject = _link(core, a, b)
    else:
        describers = {"uav": _uav, "host": _host, "flow": _flow, "retirement": _retirement}
        subject = describers[kind](core, name)
    alerts = [
        alert
        for alert in views.alert_views(core)
        if alert.subject == name or (kind == "uav" and name in alert.uavs)
    ]
    return responses.Description(
        kind=kind,
        name=name,
        facts=[responses.Fact(label=k, text=text) for k, text in subject.facts.items() if text],
        uavs=list(subject.uavs),
        flows=[flow.id for flow in list(subject.flows)[:MOST_FLOWS]],
        alerts=alerts,
    )


def concerns(event: Mapping[str, Any], name: str) -> bool:
    """Say whether an event is about what has this name."""
    for value in map(event.get, _NAMING_FIELDS):
        if value == name or (isinstance(value, list) and name in value):
            return True
    return "b" in event and name in ("{a}-{b}".format(**event), "{b}-{a}".format(**event))


def _links(core: Controller) -> list[tuple[str, str]]:
    return [link_key(a, b) for a, _, b in core.state.mesh.links()]


def _quality(link: responses.Link) -> str:
    figures = "{loss_percent:.0f}% loss, {delay_ms:.0f} ms, {load_mbit_s:.2f} Mbit/s".format(**link)
    return figures if link["health"] == "sound" else f"{figures}, {link['health']}"


def _uav(core: Controller, name: str) -> _Subject:
    mesh = core.state.mesh
    uav = mesh.uavs[name]
    view = views.uav_view(core, mesh.uavs[name])
    links = [f"{hop.to} ({_quality(views.link_view(core, hop))})" for hop in mesh.links_from(name)]
    charge = "" if view.battery_percent is None else f"{view.battery_percent:.0f}%, "
    channel: str = view.control
    if len(view.control_path) > 1:
        channel += f", by {' '.join(view.control_path)}"
    state: str = uav.state
    if uav.replaces:
        state += f", to replace {uav.replaces}"
    foreign = [rule.name for rule in (*uav.above_ours, *uav.foreign)][:10]
    facts = {
        "State": state,
        "Control channel": channel if uav.connected else "none",
        "dpid": str(view.dpid),
        "Battery": charge + view.battery_status,
        "Links": "; ".join(links) or "none",
        "Hosts": listed(mesh.hosts_on[name]),
        "Foreign rules": "; ".join(dict.fromkeys(foreign)),
        "Waiting for": core.parts.departures.why_held(name),
    }
    flows = core.state.flows
    return _Subject(facts, [name], {**flows.holders[name], **flows.with_rule_on[name]})


def _link(core: Controller, a: str, b: str) -> _Subject:
    mesh = core.state.mesh
    loss = core.state.losses.links.get((a, b))
    facts: dict[str, str | None] = {"State": "down"}
    if b in mesh.neighbours[a]:
        hop = mesh.hop_between(a, b)
        view = views.link_view(core, hop)
        facts = {
            "State": "up",
            "Quality": _quality(view),
            "SNR": None if view["snr_db"] is None else f"{view['snr_db']:.1f} dB",
            "Heartbeats": "yes" if is_watched(mesh, hop) else "no",
        }
    facts["Last lost"] = loss and f"at {clock(core.state.unix(loss.times[-1]))}, as {loss.cause}"
    return _Subject(facts, [a, b], core.state.flows.crossing(a, b))


def _host(core: Controller, ip: str) -> _Subject:
    host = core.state.mesh.hosts[ip]
    ports = [
        f"{uav}, as its own computer" if uav == host.runs_on else f"{uav}, port {port}"
        for uav, port in host.ports.items()
    ]
    facts = {"MAC address": host.mac.hex(":"), "Heard on": "; ".join(ports) or "no UAV"}
    return _Subject(facts, host.ports, core.state.flows.by_host.get(ip, ()))


def _flow(core: Controller, name: str) -> _Subject:
    flow = core.state.flows.by_id[name]
    view = views.flow_view(core, flow, with_rules=False)
    facts = {
        "State": view["state"],
        "Reason": view["reason"],
        "Hosts": view["dst_ip"] and f"{view['src_ip']} to {view['dst_ip']}",
        "Multicast group": view["group"],
        "Path": " ".join(flow.path),
        "Last moved as": flow.routing.moved_because,
        "Rate": f"{flow.rate_mbit_s:.2f} Mbit/s",
        "Protected": "yes" if view["protected"] else f"no: {view['unprotected_because']}",
        "Backups": "; ".join(map(" ".join, view["backups"])),
    }
    return _Subject(facts, flow.path, ())


def _retirement(core: Controller, name: str) -> _Subject:
    retirement = core.state.retirements.by_id[name]
    view = views.retirement_view(core, retirement, in_full=False)
    waited = f"{view.waiting_ms / 1000:.1f} s, {view.waiting_energy_j:,.1f} J"
    facts = {
        "State": view.state,
        "Requested": f"at {clock(view.requested_at)}, by {view.cause}",
        "UAVs": listed(view.uavs),
        "Spares": listed(f"{spare} for {uav}" for uav, spare in view.replacements.items()),
        "Released": listed(f"{one.uav} after {one.time_ms:.0f} ms" for one in view.released),
        "Energy": in_words(view.measured_energy_j, view.rules_energy_j),
        "Waited for spares": waited if view.waiting_ms else None,
        "Blocked": "; ".join(f"{one.uav}: {one.reason}" for one in view.blocked),
        "Waiting for": "; ".join(f"{one.uav}: {one.reason}" for one in view.waiting_for),
    }
    holders = core.state.flows.holders
    flows = {flow: None for uav in retirement.remaining for flow in holders[uav]}
    return _Subject(facts, view.uavs, flows)

"""A Hypothesis state machine: retirements and faults in any order, with messages interleaved."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, permutations
from random import Random

import networkx as nx
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from ryu_apps.core.model import Action, Refusal, SpareRequest
from ryu_apps.planning.prediction import DEFAULT_DRAIN_MS
from tests.core.helpers import RELEASE_S
from tests.fakes.chatter import Chatter, arrives_unaided, broadcast, copies, settle
from tests.fakes.datapath import NOWHERE
from tests.fakes.network import Network
from tests.meshes import mesh

# The long paths turn back on themselves, so that a detour meets them in another sequence.
LINKS = "a-b b-c c-d d-e e-f a-d d-b b-f c-g g-e a-g"
FLOWS = "abcdef fedcba bcd agedc gcb dbf"
UAVS = "abcdefg"
LONGEST_LAG_S = (DEFAULT_DRAIN_MS - 1) / 1000
PERIOD_S = 0.125  # between the packets of a flow
index = st.integers(0, 1000)
STARTS = {
    "spared": st.sets(st.sampled_from(UAVS)),
    "lag_s": st.sampled_from([0.0, 0.02, LONGEST_LAG_S]),
    "cabled": st.sampled_from([UAVS, UAVS, "", "ag"]),
    "trip_s": st.sampled_from([0.0, 0.0, 0.02]),
    "unwatched": st.sampled_from([UAVS, UAVS, "", "", "e"]),
}


class Handovers(RuleBasedStateMachine):
    net = None
    make_network = Network
    last_proofs_s = 2 * RELEASE_S

    @initialize(**STARTS)
    def start(self, spared, lag_s, cabled, trip_s=0.0, unwatched=UAVS):
        layout = mesh(LINKS, FLOWS, " ".join(sorted(spared)))
        radios = [name for name in layout.nodes if name[0] not in cabled]
        slots = [name for name in layout.nodes if name[0] not in unwatched]
        options = {"radios": radios, "slots": slots, "lag_s": lag_s}
        self.net = self.make_network(layout, hosts="abcdfg", **options)
        self.names = list(layout.nodes)
        self.accepted = set()
        assert {self.net.flows[flow.id].pair for flow in layout.flows} <= self.net.running
        if trip_s and self.make_network is Network:
            self.net.slow_down_channels(trip_s)
        self.net.traffic.start(PERIOD_S)

    def pick(self, number):
        return self.names[number % len(self.names)]

    def ask(self, call):
        with suppress(Refusal):
            return self.net.command(call)

    def play(self, seed, messages):
        random = Random(seed)
        for _ in range(messages):
            choices = self.net.choices()
            if choices and random.random() < 0.9:
                random.choice(choices)()
            else:
                self.net.advance(random.choice([0.001, 0.01, 0.03]))

    @invariant()
    def routing_has_noticed_every_change(self):
        known = self.net.core.state.mesh
        assert replace(known.graph, _distances={}) == known.new_graph()

    @rule(seed=index, messages=st.integers(1, 200))
    def interleave(self, seed, messages):
        self.play(seed, messages)

    @rule(seconds=st.sampled_from([0.06, 0.4, 1.5]), delayed=st.booleans())
    def wait(self, seconds, delayed):
        (self.net.advance if delayed else self.net.run)(seconds)

    @rule(
        uavs=st.lists(st.sampled_from(UAVS), min_size=1, max_size=4, unique=True),
        mode=st.sampled_from(["serial", "pipelined"]),
        urgent=st.booleans(),
        seed=index,
        messages=st.integers(0, 150),
    )
    def retire(self, uavs, mode, urgent, seed, messages):
        spared = [uav for uav in uavs if uav == "e" or uav in self.net.layout.replacements]
        with suppress(Refusal):
            retirement = self.net.retire(
                *spared or uavs, mode=mode, urgent=(spared or uavs)[:urgent]
            )
            self.accepted.add(retirement.id)
        self.play(seed, messages)

    @rule(number=index, again=st.booleans())
    def cancel_or_retry(self, number, again):
        name = f"r{number % (len(self.accepted) + 1)}"
        self.ask(lambda c: c.retry(name) if again else c.cancel(name))

    @rule(uav=st.sampled_from(UAVS), stage=st.booleans())
    def cordon(self, uav, stage):
        self.ask(lambda c: c.cordon(uav, stage))

    @rule(number=index)
    def bring_back(self, number):
        name = self.pick(number)
        spare = self.net.layout.replacements.get(name)
        was_released = name in self.net.released
        self.net.released.discard(name)
        if spare and was_released:
            self.ask(lambda c: c.register_spare(SpareRequest(id=name, replaces=spare)))
        else:
            self.ask(lambda c: c.uncordon(name))
        if self.net.state(name) == "released" and was_released:
            self.net.released.add(name)

    @rule(source=index, peer=index)
    def start_flow(self, source, peer):
        hosts = list(self.net.hosts)
        pair = hosts[source % len(hosts)], hosts[peer % len(hosts)]
        if pair[0] != pair[1]:
            self.net.arp(self.net.hosts[pair[0]], pair[1])
            self.net.send_packet(*pair)

    @rule(keeps_store=st.booleans())
    def crash(self, keeps_store):
        net = self.net
        if not keeps_store:
            for name in sorted(net.released):  # it will not know of these, so they must be gone
                net.kill(name)
            net.store.rows.clear()
            net.released.clear()
            self.accepted.clear()
        net.restart()
        net.has_guessed = True

    def link(self, number, reverse):
        return self.net.layout.links[number % len(self.net.layout.links)][:: -1 if reverse else 1]

    def is_calm(self):
        """Lets what is under way end, where a fault must be older than the next request."""
        self.net.run(1.2)
        return not self.net.core.state.retirements.open

    @rule(
        numbers=st.lists(index, min_size=1, max_size=6),
        reverse=st.booleans(),
        both_ways=st.booleans(),
        conditions=st.sampled_from(
            [
                {"delay_s": 0.3},
                {"delay_s": 0.15, "loss": 0.3},
                {"gap_s": 0.06, "depth": 8},
                {"gap_s": 0.06, "depth": 8, "queueing": "fair"},
                {"gap_s": 0.06, "depth": 8, "queueing": "priority"},
                {"loss": 0.5},
                {"delay_s": 0, "gap_s": 0, "loss": 0},
            ]
        ),
    )
    def links_worsen(self, numbers, reverse, both_ways, conditions):
        for number in numbers:
            self.net.impair(*self.link(number, reverse), both_ways, **conditions)

    @rule(number=index, reverse=st.booleans(), both_ways=st.booleans())
    def link_falls_silent(self, number, reverse, both_ways):
        self.net.impair(*self.link(number, reverse), both_ways, loss=1)

    @rule(uav=st.sampled_from(UAVS), number=index, both_ways=st.booleans(), seed=index)
    def spare_fails_just_before_the_request(self, uav, number, both_ways, seed):
        net = self.net
        spare = self.net.layout.replacements.get(uav)
        if spare and self.is_calm():
            ends = [one.name for outlets in net.switches[spare].ports.values() for one in outlets]
            ends = [end for end in ends if end in net.hosts or end in net.switches]
            far = ends[number % len(ends)]
            net.impair(spare, far, both_ways, loss=1, forbidden=True)
            self.retire_some([uav], seed)

    @rule(number=index, uav=st.sampled_from(UAVS), seed=index)
    def host_visits_and_leaves(self, number, uav, seed):
        net = self.net
        hosts = list(self.net.hosts.values())
        host = hosts[number % len(hosts)]
        if not net.wires(uav, host.ip) and self.is_calm():
            net.plug(host, uav)
            net.arp(host, host.ip)
            net.deliver_all()
            if any(flow.move for flow in net.core.state.flows.by_pair.values()):
                net.run(1.2)  # a move that the visit began may rest on the host's answer
            net.impair(uav, host.ip, loss=1, forbidden=True)
            self.retire_some([host.uplinks[0][0].name], seed)

    @rule(number=index, hop=index, all_hops=st.booleans(), seed=index)
    def someone_pins_a_flow(self, number, hop, all_hops, seed):
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if self.is_calm() and (path := self.path_of(pair)):
            place = hop % len(path)
            self.net.pin(pair, path if all_hops else [path[place]])
            self.retire_some([path[(place + 1) % len(path)]], seed)

    @rule(number=index, seed=index)
    def someone_leads_a_flow_aside(self, number, seed):
        """Foreign rules take it from its first UAV to its last, by a UAV that we do not use."""
        net = self.net
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if not self.is_calm() or len(path := self.path_of(pair)) < 2:
            return
        aside = (n for n in UAVS if n not in path and n not in net.released)
        for name in aside:
            rules = net.rule_toward(path[0], name), net.rule_toward(name, path[-1])
            if all(rules) and net.state(name) == "active":
                net.pinned.add(pair)
                net.switches[path[0]].foreign[pair], net.switches[name].foreign[pair] = rules
                net.check(after_a_fault=True)
                self.retire_some([name], seed)
                return

    @rule(number=index, hop=index, is_queue=st.booleans(), seed=index)
    def a_path_slows_before_the_request(self, number, hop, is_queue, seed):
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if len(path := self.path_of(pair)) > 1:
            way = path[hop % (len(path) - 1) :][:2]
            conditions = {"gap_s": 0.1, "depth": 4} if is_queue else {"delay_s": 0.3}
            self.net.impair(*way, both_ways=False, **conditions)
            self.net.run(0.4)
            self.retire_some([way[seed % 2]], seed)

    @rule(number=index, hop=index, queueing=st.sampled_from(["fair", "priority"]), seed=index)
    def a_backlog_builds_before_the_request(self, number, hop, queueing, seed):
        """Markers overtake it, and it may outlast a window."""
        net = self.net
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if len(path := self.path_of(pair)) > 1:
            way = path[hop % (len(path) - 1) :][:2]
            net.impair(
                *way, both_ways=False, queueing=queueing, gap_s=0.4 if seed % 2 else 0.1, depth=9
            )
            for _ in range(10):
                net.send_packet(*pair)
            self.retire_some([way[seed % 2]], seed)

    @rule(
        uav=st.sampled_from(UAVS),
        number=index,
        obstacle=st.sampled_from(["mtu", "drop", "nowhere", "other traffic"]),
        seed=index,
    )
    def spare_gets_an_obstacle_before_the_request(self, uav, number, obstacle, seed):
        net = self.net
        name = self.net.layout.replacements.get(uav)
        if not name or not self.is_calm() or not (links := net.switches[name].links()):
            return
        if obstacle == "mtu":
            net.impair(name, links[number % len(links)][1].name, longest=1000)
        elif obstacle == "drop":
            net.add_filter(name)
        elif obstacle == "nowhere":
            pair = sorted(net.running)[number % len(net.running)]
            net.switches[name].foreign[pair] = NOWHERE
            net.check(after_a_fault=True)
        else:
            net.add_filter(name, ip_proto=132)
        self.retire_some([uav], seed)

    @rule(number=index, hop=index, is_link=st.booleans(), with_controller=st.booleans())
    def a_protected_flow_loses_a_hop(self, number, hop, is_link, with_controller):
        """It must arrive again at once, and from then on it is held to the promise as before."""
        net = self.net
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if not self.is_calm() or len(path := self.path_of(pair)) < 2 or not self.is_sound(pair):
            return
        near, far = path[hop % (len(path) - 1) :][:2]
        if not with_controller:
            net.restart()  # and it hears of nothing, for no message is delivered meanwhile
        if is_link or far == path[-1]:
            net.impair(near, far, loss=1)
        else:
            net.kill(far)
        (net.run if with_controller else net.advance)(0.5)
        net.has_guessed |= not with_controller
        assert {fate for fate, _ in net.fates_of(pair)} == {"arrives"}, f"{pair} does not fail over"
        net.excused.discard(pair)

    def is_sound(self, pair):
        """The controller calls the flow protected, and no other fault would spoil a failover."""
        net = self.net
        flow = self.net.core.state.flows.by_pair.get(pair)
        if not flow or flow.move or net.core.parts.protection.why_unprotected(flow):
            return False
        wires = [o.wire for s in net.switches.values() for p in s.ports.values() for o in p]
        is_clean = all(wire.loss == 0 and wire.longest == 1514 for wire in wires)
        is_well = all(
            s.conn and s.alive and not (s.ignores_barriers or s.filters or s.foreign or s.down)
            for s in net.switches.values()
            if s.name not in net.released
        )
        return is_clean and is_well and pair not in net.excused and flow in net.flows.values()

    @rule(number=index, hop=index, seconds=st.sampled_from([0.2, 0.5, 8]), seed=index)
    def heartbeats_stall_and_the_backup_has_a_backlog(self, number, hop, seconds, seed):
        net = self.net
        pair = sorted(self.net.running)[number % len(self.net.running)]
        net.run(0.6)
        if len(path := self.path_of(pair)) < 2:
            return
        near, far = path[hop % (len(path) - 1) :][:2]
        net.stall_heartbeats(near, far, seconds)
        net.run(0.16)
        if aside := [name for name in self.path_of(pair) if name not in path]:
            way = self.path_of(pair)
            before = way[way.index(aside[0]) - 1]
            net.impair(before, aside[0], both_ways=False, queueing="fair", gap_s=0.1, depth=9)
            for _ in range(10):
                net.send_packet(*pair)
            net.run(0.2)
            self.retire_some(aside[:1], seed)

    @rule(number=index, hop=index, restarts=st.booleans(), seed=index)
    def a_flow_is_cut_off_from_the_controller(self, number, hop, restarts, seed):
        """Its UAVs go on relaying it among themselves, and one of them is retired."""
        net = self.net
        pair = sorted(self.net.running)[number % len(self.net.running)]
        if not self.is_calm() or len(path := self.path_of(pair)) < 3:
            return
        relay = path[1 + hop % (len(path) - 2)]
        if restarts:
            self.retire([relay], "pipelined", False, seed, 0)
            self.crash(keeps_store=True)
        for name in path:
            net.set_channel(name, False)
        for a, b in net.layout.links:
            if (a in path) != (b in path):
                net.set_link(a, b, False)
        net.run(6)
        self.retire_some([relay], seed)
        net.run(RELEASE_S)

    @rule(
        uav=st.sampled_from(UAVS),
        period_s=st.sampled_from([PERIOD_S, 0.9]),
        away_at_s=st.sampled_from([0, 0.3, 1, 2.1]),
        away_s=st.sampled_from([None, 0, 2]),
    )
    def spare_drops_what_it_should_relay(self, uav, period_s, away_at_s, away_s):
        """Only the flows' own packets can show it. Their senders may reconnect meanwhile."""
        net = self.net
        spare = self.net.layout.replacements.get(uav)
        if not spare or not self.is_calm() or net.switches[spare].table:
            return
        paths = {pair: self.path_of(pair) for pair in sorted(net.running - net.excused)}
        relayed = [pair for pair in paths if uav in paths[pair][1:-1] and self.is_clean(pair)]
        neighbours = [outlet.name for _, outlet in net.switches[spare].links()]
        for far in neighbours:
            net.impair(spare, far, both_ways=False, drops_data=True)
        net.traffic.period_s = period_s
        was_released = uav in net.released
        self.retire([uav], "pipelined", False, 0, 0)
        if away_s is not None:
            net.run(away_at_s)
            senders = {paths[pair][paths[pair].index(uav) - 1] for pair in relayed}
            for is_up, seconds in ((False, away_s), (True, 0)):
                for name in sorted(senders):
                    net.set_channel(name, is_up)
                net.run(seconds, until=lambda: uav in net.released)
        net.run(3 * RELEASE_S, until=lambda: uav in net.released)
        before = net.traffic.filtered.copy()
        net.run(2 if uav in net.released and not was_released else 0)
        lost = [pair for pair in relayed if net.traffic.filtered[pair] > before[pair]]
        net.traffic.period_s = PERIOD_S
        for far in neighbours:
            net.impair(spare, far, both_ways=False, drops_data=False)
        assert not lost, f"{uav} is released, and the new path drops {lost}"

    def is_clean(self, pair):
        """Every packet of the flow reaches each of its UAVs, and at once."""
        ways = pairwise([self.net.host_of(pair[0]).ip, *self.path_of(pair)])
        wires = [wire for way in ways for wire in self.net.wires(*way)]
        is_instant = not any(wire.loss or wire.gap_s or wire.delay_s for wire in wires)
        return is_instant and pair not in self.net.pinned

    @rule(number=index)
    def a_host_broadcasts(self, number):
        """Whatever state the rules are in, the fake network lets no frame pass a switch twice."""
        hosts = list(self.net.hosts.values())
        broadcast(self.net, hosts[number % len(hosts)])

    @rule(
        uavs=st.lists(st.sampled_from(UAVS), min_size=1, max_size=3, unique=True),
        restarts_after=st.sampled_from([None, 20, 60, 150, 400]),
        seed=index,
    )
    def standing_traffic_runs_through_a_retirement(self, uavs, restarts_after, seed):
        """It must lose nothing, though each UAV is cut off at its release."""
        net = self.net
        if not (self.is_calm() and self.is_faultless()):
            return
        settle(net)
        # A host with two uplinks needs a flow to steer it, and its broadcasts need the controller.
        single = [ip for ip, host in net.hosts.items() if len(host.uplinks) == 1]
        pairs = [(source, target) for source in single for target in net.hosts if source != target]
        flowless = [pair for pair in pairs if pair not in net.core.state.flows.by_pair]
        chatter = Chatter(net, single if restarts_after else net.hosts, flowless, PERIOD_S / 2)
        self.retire(uavs, "pipelined", False, seed, restarts_after or 150)
        if restarts_after:
            net.restart()
            net.has_guessed = True
        net.run(3 * RELEASE_S, until=lambda: not net.core.state.retirements.open)
        net.run(0.5)
        faults = chatter.stop()
        assert not faults, f"standing traffic is lost or doubled: {faults}"

    def is_faultless(self):
        """No fault is in place, and none has left a trace that the controller may still act on."""
        net = self.net
        wires = [o.wire for s in net.switches.values() for p in s.ports.values() for o in p]
        is_perfect = not any(w.loss or w.gap_s or w.delay_s or w.longest < 1514 for w in wires)
        is_well = all(
            s.conn and not (s.wiped or s.full or s.ignores_barriers or s.down or s.loses_readings)
            for s in net.switches.values()
        )
        return is_perfect and is_well and not (net.has_guessed or net.released)

    @rule(number=index, readings=st.sampled_from([1, 3, 10]))
    def readings_get_lost(self, number, readings):
        self.net.switches[self.pick(number)].loses_readings = readings

    @rule(number=index)
    def switch_reconnects(self, number):
        self.net.hang_up(self.net.switches[self.pick(number)])

    def path_of(self, pair):
        return next((path for _, path in self.net.fates_of(pair)), ())

    def retire_some(self, uavs, seed):
        self.retire(uavs, "pipelined" if seed % 3 else "serial", False, seed, 100)

    @rule(full=st.booleans())
    def fill_disk(self, full):
        self.net.store.full = full

    @rule(
        number=index,
        fault=st.sampled_from(["full", "ignores_barriers", "channel"]),
        on=st.booleans(),
    )
    def control_fault(self, number, fault, on):
        switch = self.net.switches[self.pick(number)]
        if fault == "channel":
            self.net.set_channel(switch.name, not on)
        else:
            if fault == "ignores_barriers" and switch.ignores_barriers:
                self.net.hang_up(switch)  # a hung switch recovers by reconnecting
            setattr(switch, fault, on)

    @rule(number=index, comes_back=st.booleans())
    def uav_dies(self, number, comes_back):
        self.net.kill(self.pick(number))
        self.net.switches[self.pick(number)].alive = comes_back

    @rule(number=index, up=st.booleans())
    def link_changes(self, number, up):
        self.net.set_link(*self.net.layout.links[number % len(self.net.layout.links)], up)

    @rule(number=index)
    def stray_rule(self, number):
        self.net.switches[self.pick(number)].table["10.9.9.9", "10.9.9.8"] = Action(1)

    def age_out_unknown_flows(self):
        """A flow that sends only into a dead UAV, and has no rule left, shows nowhere."""
        net = self.net
        for pair in sorted(net.running):
            source, target = map(net.host_of, pair)
            is_unheard = not any(switch.alive for switch, _ in source.toward(target.mac))
            if is_unheard and not any(s.alive and pair in s.table for s in net.switches.values()):
                for uplink in (one for one in source.uplinks if one[0].alive):
                    source.learned[target.mac] = uplink  # as ageing and a reply would
                net.send_packet(*pair)
                net.run(2)

    def settle(self):
        self.net.run(9)

    def under_control(self, graph):
        return set(graph)

    def check_without_controller(self, graph):
        """Hosts that links join reach each other, and get each other's broadcasts once."""
        net = self.net
        net.run(40, until=lambda: not any(map(net.core.state.standing.has_refused, net.switches)))
        settle(net)
        for part in nx.connected_components(graph):
            # A host that also reaches another part of the mesh is served in only one.
            served = {
                ip: {s for s, _ in host.uplinks} & set(graph) for ip, host in net.hosts.items()
            }
            hosts = [ip for ip, switches in served.items() if switches and switches <= part]
            for source, target in permutations(hosts, 2):
                if (source, target) not in net.core.state.flows.by_pair:
                    assert arrives_unaided(net, source, target), f"{source} cannot reach {target}"
            for source in hosts:
                got = copies(net, broadcast(net, net.hosts[source]))
                wrong = {ip: got[ip] for ip in hosts if got[ip] != (ip != source)}
                assert not wrong, f"the broadcast of {source} arrives so often: {wrong}"

    def teardown(self):
        """Once control faults end, nothing stays half done and each flow that can work does."""
        net = self.net
        if net is None:
            return
        net.store.full = False
        for switch in net.switches.values():
            if switch.ignores_barriers:
                net.hang_up(switch)
            switch.reachable = True
            switch.full = False
            switch.ignores_barriers = False
            switch.loses_readings = 0
        net.run(2)  # with the foreign rules and the queues still in place
        net.traffic.period_s = None
        net.stalled_until = {}
        for switch in net.switches.values():
            switch.foreign = {}
            switch.filters = []
            for wire in (one.wire for outlets in switch.ports.values() for one in outlets):
                vars(wire).update(delay_s=0, gap_s=0, loss=wire.loss // 1, longest=1514)
        for host in net.hosts.values():
            for switch, _ in host.uplinks:
                net.impair(switch.name, host.ip, loss=0)
            net.arp(host, host.ip)
        self.settle()
        # A flow that has just stopped costs a second window, and each reading may wait for airtime.
        running = net.core.state.retirements.open
        net.run(self.last_proofs_s, until=lambda: all(one.state != "running" for one in running))
        self.age_out_unknown_flows()
        # A flow may just be moving to a better link, and has two ways until the caches follow.
        net.run(2, until=lambda: not any(flow.move for flow in net.flows.values()))
        known = net.core.state.retirements.by_id
        assert self.accepted <= known.keys(), "an accepted retirement was forgotten"
        assert all(one.state != "running" for one in known.values())
        assert all(net.state(uav) == "released" for uav in net.released)
        usable = {s for s in net.switches.values() if s.alive and net.state(s.name) != "released"}
        graph = nx.Graph()
        graph.add_nodes_from(usable)
        for switch in usable:
            for _, outlet in switch.links():
                (back,) = net.wires(outlet.name, switch.name)
                if outlet.far[0] in usable and not (outlet.wire.loss or back.loss):
                    graph.add_edge(switch, outlet.far[0])
        usable = self.under_control(graph)
        for pair in net.running:
            sources, targets = (
                [s for s, _ in net.host_of(ip).uplinks if s in usable] for ip in pair
            )
            found = net.fates_of(pair)
            if any(nx.has_path(graph, source, target) for source in sources for target in targets):
                assert [fate for fate, _ in found] == ["arrives"], (
                    f"{pair} is not repaired: {found}"
                )
                assert net.released.isdisjoint(found[0][1])
        assert net.tables_agree()
        assert net.unsaved_changes() == []
        self.check_without_controller(graph.subgraph(usable))

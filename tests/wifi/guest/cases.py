"""The cases that run in the guest, each named on the command line. They judge by real packets."""

import re
import socket
import sys
import time
from pathlib import Path

from tests.wifi.guest import machines as m
from tests.wifi.guest.crashes import failover, peers  # noqa: F401
from tests.wifi.guest.machines import CAMERA, GROUND, MASKS, run, say, wait_for
from tests.wifi.guest.streams import Bulk, Datagrams, Multicast

GUIDE = Path(__file__).parents[3] / "docs" / "drones.md"
VIDEO_DSCP = 32
VIDEO_TID = 4
FIF_ALLMULTI = 2
FRAGMENTED = 2000  # bytes of a datagram


def hand_over(name, stream, relay):
    """Retire the relay under a stream, with its radio cut at the release."""
    answer = m.retire(relay)
    stream.finish()
    assert answer.get("released"), answer
    (release,) = answer["released"]
    seen = release["evidence"]
    say(
        f"{name}: released after {release['time_ms']:.0f} ms; {stream.missing} of {stream.sent} "
        f"lost; {seen['flows_seen']} of {seen['flows_waited_for']} flows seen to arrive; "
        f"window {seen['quiet_ms']:.0f} ms"
    )
    assert stream.missing == 0
    seconds = m.bring_back(relay)
    say(f"it was back after {seconds:.1f} s")
    assert seconds < 20, "it has waited out its inactivity probe"
    return release


def own_backlog(n, neighbour, tid):
    """The packets that wait in mac80211's queue for one class and one neighbour."""
    stations = run("iw dev wlan0 station dump -v", n).stdout
    queues = stations.partition(f"Station {neighbour}")[2].partition("TXQs:")[2]
    return int(re.search(rf"^\s+{tid}\s+\d+\s+(\d+)", queues, re.MULTILINE)[1])


def stall_video(n):
    """The first packet of a class makes mac80211 ask its neighbour to aggregate that class.

    If the request is lost, that one queue stops for a second, while the others go on.
    """
    with m.socket_in(f"m{n}", socket.SOCK_DGRAM) as first:
        first.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, VIDEO_DSCP << 2)
        m.set_in_reach(1, False)
        first.sendto(b"", (GROUND, 9))
        time.sleep(0.02)
        m.set_in_reach(1, True)


def behind_own_queue(place, sender, neighbour, relay):
    stream = Datagrams("camera", 10)
    stream.send(50, VIDEO_DSCP if place == "in" else 0)
    tid = VIDEO_TID if place == "in" else 0
    wait_for(lambda: own_backlog(sender, neighbour, tid) >= 50, "a backlog in mac80211", 0.4)
    hand_over(f"behind mac80211's own queue {place} the relay", stream, relay)


def multicast():
    """From the ground station, so that its two viewers share each hop: drone 4 and its camera."""
    stream = Multicast("m1", GROUND, {"m4": "10.77.0.4", "camera": CAMERA}, 10, FRAGMENTED)

    def flows():
        return [flow for flow in m.api("flows")["flows"] if flow["group"] and flow["path"]]

    wait_for(lambda: len(flows()) == 2, "both listeners")
    wait_for(lambda: "note:" in counters(1, "dump-flows uav0 table=0"), "a bundle")
    time.sleep(2)
    hand_over("multicast to two viewers", stream, int(flows()[0]["path"][1][1:]))
    stream.leave()
    wait_for(lambda: not flows(), "the leaves")


def clean_links():
    for source, address in (("m4", "10.77.0.4"), ("camera", CAMERA), ("camera", CAMERA)):
        stream = Datagrams(source, 100)
        time.sleep(1)
        seen = hand_over(f"a stream from {source}", stream, m.relay_of(address))["evidence"]
        assert seen["flows_seen"] >= 2, "both control flows, one of which may be the stream"

    relay = m.relay_of(CAMERA)
    stream = Bulk("camera")
    time.sleep(1)
    hand_over("TCP, in segments both ways", stream, relay)


def own_queues():
    relay = m.relay_of(CAMERA)
    neighbour = m.mac_of(relay)
    run("iw dev wlan0 offchannel 5200 1000", 4)  # as in a scan, all its queues stop
    behind_own_queue("toward", 4, neighbour, relay)
    if "IBSS" in run("iw dev wlan0 info", 1).stdout:  # on 802.11s this stops no queue
        relay = m.relay_of(CAMERA)
        ground = m.mac_of(1)
        stall_video(relay)
        behind_own_queue("in", relay, ground, relay)


def slow_queues():
    for place in ("in", "toward"):
        relay = m.relay_of(CAMERA)
        slow = relay if place == "in" else 4
        m.slow_radio(slow, "250kbit")
        stream = Datagrams("camera", 5)
        stream.send(60)
        assert stream.missing > 50
        hand_over(f"behind a slow fair queue {place} the relay", stream, relay)
        run("tc qdisc del dev wlan0 root", slow)


def obstacles():
    relay = m.relay_of(CAMERA)
    other = 5 - relay
    stream = Datagrams("camera", 20, 100)
    for spoil, mend, named in (
        ("ip link set wlan0 mtu 1400", "ip link set wlan0 mtu 1500", "no frame of over 1414 bytes"),
        ("add-flow uav0 udp,actions=drop", "del-flows uav0 udp", f"the rule on s{other}"),
    ):
        ofctl = "" if spoil.startswith("ip") else "ovs-ofctl -O OpenFlow13 "
        large = Datagrams("camera", 1, 1472)
        log = Path("controller.log")
        hang_ups = log.read_text().count("disconnected")
        run(ofctl + spoil, other)
        answer = m.retire(relay)
        run(ofctl + mend, other)
        large.finish()
        say(answer["state"], answer["blocked"], f"; {large.missing} of {large.sent} lost")
        assert answer["state"] == "failed"
        assert large.missing == 0
        assert log.read_text().count("disconnected") == hang_ups
        assert named in answer["blocked"][0]["reason"]
    hand_over("once that is mended", stream, relay)
    for n in MASKS:
        run("sh onboard-$n.sh check", n)


def retirements(*names):
    """Run the parts with these names, or else all of them."""
    m.make_machines()
    for n in MASKS:
        run("sh onboard-$n.sh check; sh onboard-$n.sh | cat", n)
    m.start_controller()
    m.add_camera()
    for part in (clean_links, multicast, own_queues, slow_queues, obstacles, failover):
        if part.__name__ in names or not names:
            part()


def multicast_filter_after(command):
    """The flag by which mac80211 tells the driver to pass all multicast."""
    tracing = Path("/sys/kernel/debug/tracing")
    (tracing / "events/mac80211/drv_configure_filter/enable").write_text("1")
    (tracing / "trace").write_text("")
    run(f"{command}; ip maddress add 01:00:5e:00:00:77 dev wlan0; sleep 0.2", 2)
    flags = re.findall(r"total:(\w+)", (tracing / "trace").read_text())[-1]
    run("ip maddress del 01:00:5e:00:00:77 dev wlan0", 2)
    return int(flags, 16) & FIF_ALLMULTI


def counters(n, command):
    return run(f"ovs-ofctl -O OpenFlow13 {command}", n).stdout


def kernel():
    """The facts about Linux on which the code rests.

    Promiscuous mode does not open a Wi-Fi driver's multicast filter, so the script does. A rule
    counts a large piece of TCP as one packet, so a proof reckons a drone's own packets by bytes.
    """
    m.make_machines()
    run("iw dev wlan0 set type mp; ip link set wlan0 up; iw dev wlan0 mesh join x freq 2437", 2)
    for argument in ("check", ""):
        done = run(f"sh plain-2.sh {argument}", 2, check=False)
        assert done.returncode == 1
        assert "set mesh_param mesh_fwding=0" in done.stdout
    assert run("ovs-vsctl list-br", 2).stdout == ""
    run("iw dev wlan0 set mesh_param mesh_fwding=0; sh plain-2.sh check", 2)
    say("a radio that forwards by itself is refused")

    run("iw dev wlan0 mesh leave; ip link set wlan0 down; iw dev wlan0 set type ibss", 2)
    assert not multicast_filter_after("ip link set wlan0 up promisc on")
    assert multicast_filter_after("sh plain-2.sh")
    run("sh plain-2.sh undo", 2)
    say("promiscuous mode does not open the driver's multicast filter, and the script does")

    for n in (1, 2):
        run("sh onboard-$n.sh", n)
        macs = f"mod_dl_src:{m.mac_of(n)},mod_dl_dst:{m.mac_of(3 - n)}"
        own, far = (f"0e:6c:0a:4d:00:0{one}" for one in (n, 3 - n))
        counters(n, f"add-flow uav0 ip,in_port=LOCAL,actions={macs},output:1")
        counters(n, f"add-flow uav0 ip,in_port=1,actions=mod_dl_dst:{own},LOCAL")
        run(f"ip neighbour replace 10.77.0.{3 - n} lladdr {far} dev uav0", n)
    wait_for(lambda: not run(f"ping -c 1 -W 1 {GROUND}", 2, False).returncode, "a ping")

    run(f"ping -c 3 {GROUND}", 2)  # 802.11s damages frames only on a path that is in use
    copies = (f"mod_nw_dst:{target},output:1" for target in ("10.77.0.99", GROUND))
    twice = f"mod_dl_src:{m.mac_of(2)},mod_dl_dst:{m.mac_of(1)},{','.join(copies)}"
    counters(2, f"add-flow uav0 priority=40000,udp,in_port=LOCAL,actions={twice}")
    stream = Datagrams("m2", 20)
    stream.finish()
    counters(2, "del-flows uav0 udp,in_port=LOCAL")
    say(f"of a switch's second copies on 802.11s, {stream.missing} of {stream.sent} are lost")
    assert stream.missing == 0
    run("iw dev wlan0 set mesh_param mesh_nolearn=0", 2)
    assert "mesh_nolearn is off" in run("sh onboard-2.sh check", 2, check=False).stdout

    def counted(n, port):
        return int(re.search(r"n_packets=(\d+)", counters(n, f"dump-flows uav0 {port}"))[1])

    def both():
        time.sleep(1)
        return counted(2, "ip,in_port=LOCAL,cookie=0/-1"), counted(1, "ip,in_port=1,cookie=0/-1")

    def segments_a_packet():
        before = both()
        Bulk("m2").finish()
        near, far = (now - then for now, then in zip(both(), before, strict=True))
        say(f"TCP: the sender's rule counts {near} packets, and the next switch's {far}")
        return far / near

    assert segments_a_packet() > 2


def guide_blocks():
    return re.findall(r"```sh\n# on (.*?)\n(.*?)```", GUIDE.read_text(), re.DOTALL)


def run_block(place, commands):
    say(f"on {place}: {commands.splitlines()[0]}")
    machines = {"each machine": MASKS, "the ground station": [1]}.get(place, [2])
    for n in machines:
        run(commands, n, quiet=False)


def drone_2_answers():
    return not run("ping -c 1 -W 1 10.77.0.2", 1, check=False).returncode


def has_starting_rules():
    return (
        "0x5541564800000006" in run("ovs-ofctl -O OpenFlow13 dump-flows uav0", check=False).stdout
    )


def guide():
    """Drone 2 is the guest itself, under systemd. The last block waits until after the reboot."""
    m.make_machines(outside=2)
    run("mkdir /var/uav-state; ln -s /var/uav-state state")  # SQLite cannot work on the share
    for place, commands in guide_blocks()[:-1]:
        run_block(place, commands)
        if "ryu-manager" not in commands:
            continue
        for restart in (
            "systemctl restart openvswitch-switch",
            "systemctl reload openvswitch-switch",
            "systemctl stop ovs-vswitchd; systemctl start ovs-vswitchd",
            "systemctl kill --signal KILL ovs-vswitchd; sleep 1",
        ):
            run(restart)
            seconds = wait_for(has_starting_rules, "the service") + wait_for(
                drone_2_answers, "ping"
            )
            wait_for(m.all_have_joined, "drone 2")
            say(f"{restart}: drone 2 answered again after {seconds:.0f} s")


def guide_after_a_reboot():
    """Nothing runs the script on drone 2, whose radio appears only now."""
    m.make_machines(outside=2)
    for n in (1, 3, 4):
        run("sh onboard-$n.sh", n)
    m.start_controller()
    wait_for(drone_2_answers, "drone 2")
    run("uav-onboard check", quiet=False)
    place, commands = guide_blocks()[-1]
    run(commands, 2)  # first, for the others share its files
    run_block(place, commands)
    left = "ovs-vsctl list-br; ls /usr/local/sbin; find /etc/systemd -name 'uav-*'; iw wlan0 info"
    assert not re.search("uav|channel", run(left).stdout)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

"""A relay between drone 4 and the ground station falls silent: under us, and under our peers."""

import random
import time

from tests.wifi.guest import machines as m
from tests.wifi.guest.machines import GROUND, MASKS, run, say, wait_for
from tests.wifi.guest.streams import Datagrams

RATE = 50
FULL_SIZE = 1472
JOIN = """iw reg set US; iw dev wlan0 set type ibss; ip link set wlan0 up
    iw dev wlan0 ibss join peers 5180 HT20 fixed-freq 02:75:61:76:00:01"""
BATMAN = """batctl meshif bat0 interface create routing_algo BATMAN_IV
    batctl meshif bat0 interface add wlan0; batctl meshif bat0 orig_interval {}
    ip address add 10.77.0.$n/24 dev bat0; ip link set bat0 up"""
BABEL = """echo 0 > /proc/sys/net/ipv6/conf/wlan0/disable_ipv6
    ip address add 10.77.0.$n/32 dev wlan0
    babeld -D -c /dev/null -I /run/m$n/babeld.pid -S /run/m$n/babeld.state -L /run/m$n/babeld.log \\
    -M 0 -C 'interface wlan0 type wireless hello-interval {}'"""
END_BABEL = "kill $(cat /run/m$n/babeld.pid); sleep 1; ip address del 10.77.0.$n/32 dev wlan0"


def frames_a_second(machines, seconds):
    def sent(n):
        return int(run("grep wlan0: /proc/net/dev", n).stdout.split()[10])

    before = {n: sent(n) for n in machines}
    time.sleep(seconds)
    return {n: (sent(n) - before[n]) / seconds for n in machines}


def outage_s(size):
    """Cut the relay that a stream crosses, and bring it back once the stream flows again."""
    wait_for(lambda: not run(f"ping -c 1 -W 1 {GROUND}", 4, False).returncode, "a ping")
    stream = Datagrams("m4", RATE, size)
    time.sleep(random.random())
    rates = frames_a_second([2, 3], 1)
    relay = max(rates, key=rates.get)
    m.set_in_reach(relay, False)
    time.sleep(0.5)
    wait_for(stream.flows, "another route")
    stream.finish()
    return relay, stream.longest_loss / RATE


def join_ours():
    for n in MASKS:
        run("sh onboard-$n.sh", n)
    m.start_controller()


def wait_until_protected():
    """A control flow is protected only while it carries data, and for some seconds more."""

    def is_protected():
        flows = {flow["id"]: flow for flow in m.api("flows")["flows"]}
        return flows.get("s4-control-up", {}).get("protected")

    stream = Datagrams("m4", 5, 100)
    wait_for(is_protected, "the backups")
    stream.finish()


def failover():
    """On the kernel datapath, with packets that leave no room for the tunnel's tag."""
    for has_controller in (True, False):
        wait_until_protected()
        if not has_controller:
            m.kill_controller()
        relay, seconds = outage_s(FULL_SIZE)
        say(f"a crash {'with' if has_controller else 'without'} a controller: {seconds:.2f} s")
        assert 0 < seconds < 0.5
        if has_controller:
            m.bring_back(relay)


def measure(name, settle, come_back=lambda relay: m.set_in_reach(relay, True)):
    settle()
    idle = max(frames_a_second(MASKS, 5).values())
    outages = []
    for _ in range(3):
        relay, seconds = outage_s(200)
        outages.append(round(1000 * seconds))
        come_back(relay)
        settle()
    say(f"{name}: outages of {sorted(outages)} ms; {idle:.0f} idle frames/s at the busiest")


def peers():
    m.make_machines()
    join_ours()
    measure("ours", wait_until_protected, m.bring_back)
    m.kill_controller()
    run("modprobe batman-adv")
    for n in MASKS:
        run(f"sh onboard-$n.sh undo; {JOIN}", n)
    for name, start, end, settle_s in (
        ("batman-adv as it comes", BATMAN.format(1000), "ip link del bat0", 20),
        ("batman-adv, 100 ms", BATMAN.format(100), "ip link del bat0", 8),
        ("babeld, 250 ms", BABEL.format(0.25), END_BABEL, 6),
        ("babeld, 100 ms", BABEL.format(0.1), END_BABEL, 4),
    ):
        for n in MASKS:
            run(start, n)
        measure(name, lambda seconds=settle_s: time.sleep(seconds))
        for n in MASKS:
            run(end, n)

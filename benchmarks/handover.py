"""The paper's 40-UAV case on Open vSwitch, with live traffic. Needs root."""

import re
import selectors
import socket
import struct
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import fmean

import click

from ryu_apps.planning.plan import Mode
from ryu_apps.planning.prediction import DEFAULT_DRAIN_MS
from topologies.emulation.mesh import EmulatedMesh
from topologies.emulation.relay import COMMAND_AT, FLOW_MOD, FLOW_RULE, KIND_AT
from topologies.generator import generate
from topologies.layout import lay_out
from uavctl.output import print_table, say
from uavctl.testbed import emulate

SETTLE_S = 2.0  # of traffic before the request, in which the controller times its round trips


@dataclass(frozen=True)
class Case:
    name: str
    solver: str = "auto"
    mode: Mode = "pipelined"
    slow: bool = True
    stage: bool = False


CASES = (
    Case("Paper, random order", "random", "paper"),
    Case("Paper, Algorithm 1", "heuristic", "paper"),
    Case("Paper, optimum", mode="paper"),
    Case("Serial, optimum", mode="serial"),
    Case("Pipelined"),
    Case("Pipelined, rules staged", stage=True),
    Case("Pipelined, no added delay", slow=False),
)


def push_in_one_batch_ms(mesh: EmulatedMesh) -> float:
    """Send the handover's inserts and modifies again, all at once and straight to the switches."""
    batches: defaultdict[str, bytes] = defaultdict(bytes)
    for _, uav, message in mesh.recorded():
        if message[1] == FLOW_MOD and message[KIND_AT] == FLOW_RULE and message[COMMAND_AT] < 3:
            batches[uav] += message
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for uav, batch in batches.items():
            channel = stack.enter_context(socket.socket(socket.AF_UNIX))
            channel.connect(f"{mesh.folder}/{mesh.bridges[uav]}.mgmt")
            channel.sendall(struct.pack("!BBHI", 4, 0, 8, 0))
            channel.recv(100)  # its hello
            selector.register(channel, selectors.EVENT_READ, (channel, batch))
        started = time.monotonic()
        for key in selector.get_map().values():
            key.data[0].sendall(key.data[1] + struct.pack("!BBHI", 4, 20, 8, 0))
        while selector.get_map():
            for key, _ in selector.select():
                selector.unregister(key.fileobj)
        return (time.monotonic() - started) * 1000


def run(case: Case, seed: int, rate: float, latency_ms: float) -> dict[str, float]:
    layout = lay_out(generate(seed=seed))
    delay_ms = (5, 10, 5) if case.slow else (0, 0, 0)
    with emulate(layout, switch_delay_ms=delay_ms, control_latency_ms=latency_ms) as testbed:
        testbed.start_traffic(rate)
        time.sleep(SETTLE_S)
        lost_before = testbed.stop_traffic().lost
        testbed.start_traffic(rate)
        if case.stage:
            testbed.stage()
        testbed.mesh.record_channels()
        outcome = testbed.retire(solver=case.solver, mode=case.mode, seed=seed).document
        if outcome["state"] != "done":
            raise click.ClickException(f"{case.name}, seed {seed}: {outcome['blocked']}")
        time.sleep(SETTLE_S)
        floor_ms = DEFAULT_DRAIN_MS + push_in_one_batch_ms(testbed.mesh)
        delivery = testbed.stop_traffic()
    return {
        "model": outcome["plan"]["energy_j"],
        "predicted": outcome["plan"]["predicted"][case.mode]["energy_j"],
        "rules": outcome["rules_energy_j"],
        "measured": outcome["measured_energy_j"],
        "last": outcome["released"][-1]["time_ms"],
        "floor": floor_ms,
        "sent": delivery.sent,
        "lost": delivery.lost,
        "lost_before": lost_before,
    }


@click.command(context_settings={"show_default": True})
@click.option("--seeds", default=5)
@click.option("--rate", default=300.0, help="Packets a second, of all flows together.")
@click.option("--control-latency", default=0.0, metavar="MS")
@click.option("--only", default="", help="Run the cases whose name matches this pattern.")
def main(seeds: int, rate: float, control_latency: float, only: str) -> None:
    """100 flows, 10 leaving; switches take the paper's 5, 10 and 5 ms unless a case says not."""
    cases = [case for case in CASES if re.search(only, case.name)]
    runs: dict[Case, list[dict[str, float]]] = {case: [] for case in cases}
    for seed in range(1, seeds + 1):
        for case in cases:
            runs[case].append(run(case, seed, rate, control_latency))
            say(f"seed {seed}, {case.name}: { ({k: round(v) for k, v in runs[case][-1].items()}) }")

    def mean(case: Case, key: str) -> float:
        return fmean(one[key] for one in runs[case])

    def errors(case: Case) -> str:
        each = [100 * (one["predicted"] / one["measured"] - 1) for one in runs[case]]
        return f"{fmean(each):+.0f}% ({min(each):+.0f} to {max(each):+.0f})"

    print_table(
        [
            "Case",
            "Model J",
            "Rules J",
            "Predicted J",
            "With proof J",
            "Prediction off by",
            "Last ms",
            "Sent",
            "Lost",
            "Lost before",
        ],
        [
            [
                case.name,
                mean(case, "model") if case.mode != "pipelined" else None,
                mean(case, "rules"),
                mean(case, "predicted"),
                mean(case, "measured"),
                errors(case),
                mean(case, "last"),
                *(sum(one[key] for one in runs[case]) for key in ("sent", "lost", "lost_before")),
            ]
            for case in cases
        ],
    )
    random, _, best, serial, pipelined, _, fast = CASES
    for name, upper, lower in (
        ("Paper mode's rule phase / model", (best, "rules"), (best, "model")),
        ("Random order / optimum, in the model", (random, "model"), (best, "model")),
        ("Random order / optimum, measured", (random, "rules"), (best, "rules")),
        ("Pipelined / serial, rule phase", (pipelined, "rules"), (serial, "rules")),
        ("Pipelined / serial, with the proof", (pipelined, "measured"), (serial, "measured")),
    ):
        if upper[0] in runs and lower[0] in runs:
            click.echo(f"{name}: {mean(*upper) / mean(*lower):.3f}")
    if fast in runs:
        click.echo(
            f"No added delay, last release / floor of {mean(fast, 'floor'):.1f} ms: "
            f"{mean(fast, 'last') / mean(fast, 'floor'):.2f}"
        )


if __name__ == "__main__":
    main()

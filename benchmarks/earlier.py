"""The present controller beside an earlier commit's, and the upgrade between them."""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import click

from topologies.emulation.relay import Delays
from topologies.generator import generate
from topologies.layout import EXAMPLE, Layout, lay_out, load_layout
from uavctl.output import print_table, say
from uavctl.testbed.controller import LAUNCHER, ControllerProcess, wait_for
from uavctl.testbed.session import open_testbed

ROOT = Path(__file__).parent.parent
RATE = 300
SETTLE_S = 1.5


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        code = Path(folder, "earlier")
        code.mkdir()
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        subprocess.run(["tar", "-x", "-C", code], input=archive, check=True)
        yield code


def launcher(code: Path) -> list[str]:
    return ["env", "-C", str(code), f"PYTHONPATH={code}", *LAUNCHER]


def last_release_ms(code: Path, layout: Layout, delays: Delays) -> float:
    with open_testbed(
        layout, delays, None, partial(ControllerProcess, command=launcher(code))
    ) as bed:
        bed.start_traffic(RATE)
        time.sleep(SETTLE_S)
        return float(bed.retire().document["released"][-1]["time_ms"])


def upgrade(code: Path) -> str:
    """The earlier controller starts a retirement and is killed, and this one takes over."""
    link = code.with_name("current")
    link.symlink_to(code)

    def make(settings: Mapping[str, str], log: Path | None) -> ControllerProcess:
        return ControllerProcess(settings, log, command=launcher(link))

    with open_testbed(lay_out(generate()), Delays(5, 10, 5), None, make) as bed:
        bed.start_traffic(RATE)
        request = {"uavs": bed.mesh.layout.scenario.retire, "mode": "serial"}
        name = bed.client.post("/v1/retirements", request)["id"]
        wait_for(lambda: bed.crew.switched_off, "the first release")
        assert bed.controller
        bed.controller.process.kill()
        bed.controller.process.wait()
        link.unlink()
        link.symlink_to(ROOT)
        bed.controller.start()
        bed.controller.wait_until_up()
        outcome = bed.client.outcome(name)
        time.sleep(SETTLE_S)
        delivery = bed.stop_traffic()
    later = sum(release["evidence"] is not None for release in outcome["released"])
    return (
        f"{outcome['state']}, {later} released after it; {delivery.lost} of {delivery.sent:,} lost"
    )


@click.command(context_settings={"show_default": True})
@click.argument("commit")
@click.option("--runs", default=5)
def main(commit: str, runs: int) -> None:
    """Perfect cables, pipelined. The two controllers take turns. Needs root."""
    example = load_layout(EXAMPLE)
    forty = [lay_out(generate(seed=n + 1)) for n in range(runs)]
    cases = {
        "Example": ([example] * runs, Delays()),
        "40 UAVs, the paper's switch times": (forty, Delays(5, 10, 5)),
        "40 UAVs, no added delay": (forty, Delays()),
        "Example, 20 ms control round trip": ([example] * runs, Delays(round_trip_ms=20)),
    }
    with checked_out(commit) as code:
        rows = []
        for name, (layouts, delays) in cases.items() if runs else ():
            pairs = [
                [last_release_ms(one, mesh, delays) for one in (code, ROOT)] for mesh in layouts
            ]
            say(f"{name}: {[[round(time) for time in pair] for pair in pairs]}")
            ratio = median(now / then for then, now in pairs)
            rows.append([name, *map(median, zip(*pairs, strict=True)), f"{ratio:.2f}"])
        print_table(["Last release, median ms", commit, "Now", "Ratio"], rows)
        click.echo(f"Upgrade in the middle of a retirement: {upgrade(code)}")


if __name__ == "__main__":
    main()

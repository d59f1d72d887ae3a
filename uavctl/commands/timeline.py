"""`uavctl timeline`, which shows where the time of a retirement went."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from uavctl import options, output
from uavctl.client import Client, segment

WIDTH = 48  # of the chart, in characters
KEY = "i, m, d: an insert, a modify or a delete for its flows; -: rule phase; .: proof; |: release"
Entries = Sequence[Mapping[str, Any]]


@click.command()
@click.argument("retirement_id", metavar="ID")
@click.option(
    "--plot", type=options.FILE, callback=options.picture, help="Draw it, as PNG, SVG or PDF."
)
@options.url
@options.as_json
def timeline(retirement_id: str, plot: Path | None, url: str, as_json: bool) -> None:
    """Show a retirement's FlowMods, proof and release for each UAV, as a Gantt chart.

    Example: uavctl timeline r1 --plot timeline.pdf
    """
    client = Client(url)
    route = f"/v1/retirements/{segment(retirement_id)}"
    retirement = client.get(route)
    steps = client.get(f"{route}/steps")["steps"]
    if plot:
        from uavctl.figures.timeline import draw_timeline

        draw_timeline(retirement, steps, plot)
    if as_json:
        output.print_json(
            {"id": retirement["id"], "released": retirement["released"], "steps": steps}
        )
    else:
        _print_chart(retirement, steps)


def _print_chart(retirement: Mapping[str, Any], steps: Entries) -> None:
    released = {one["uav"]: one for one in retirement["released"]}
    ends_ms = [one["time_ms"] for one in released.values()] + [s["confirmed_ms"] for s in steps]
    end_ms = max([*ends_ms, 1.0])
    rows = []
    for uav in dict.fromkeys([*released, *retirement["uavs"]]):
        own = [step for step in steps if uav in step["through"]]
        release = released.get(uav, {})
        times = release.get("rules_done_ms"), release.get("time_ms")
        rows.append([uav, len(own), *times, _bar(own, release, end_ms)])
    output.print_state(retirement, False)
    headers = ["UAV", "FlowMods", "Rules done ms", "Released ms", f"0 to {end_ms:,.0f} ms"]
    output.print_table(headers, rows)
    click.echo(KEY)
    click.echo(f"Measured: {output.energy_in_words(retirement, 'measured_energy_j')}")
    output.print_waiting(retirement)


def _bar(steps: Entries, release: Mapping[str, Any], end_ms: float) -> str:
    cells = [" "] * WIDTH

    def fill(start_ms: float, stop_ms: float, mark: str) -> None:
        first, last = (max(round(ms / end_ms * (WIDTH - 1)), 0) for ms in (start_ms, stop_ms))
        cells[first : last + 1] = mark * (last + 1 - first)

    if release:
        fill(0.0, release["time_ms"], ".")
        fill(0.0, release["rules_done_ms"] or 0.0, "-")
    for step in steps:
        fill(step["sent_ms"], step["confirmed_ms"], step["kind"][0])
    if release:
        fill(release["time_ms"], release["time_ms"], "|")
    return "".join(cells).rstrip()

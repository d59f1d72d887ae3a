"""`uavctl check` and `plan` on a mesh, and on one ten times as large."""

import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import click

from topologies.generator import generate
from uavctl.output import print_table

SIZES = (400, 4000)


def _seconds(command: str, path: Path) -> float:
    started = perf_counter()
    limit = ["--time-limit", "1"] if command == "plan" else []
    subprocess.run(
        [sys.executable, "-m", "uavctl", command, path, *limit], check=True, capture_output=True
    )
    return perf_counter() - started


@click.command()
def main() -> None:
    """Whole processes. Ten flows for each UAV, a tenth of the UAVs leaving, 1 s for the solver."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{size}.yaml") for size in SIZES]
        for size, path in zip(SIZES, paths, strict=True):
            path.write_text(generate(size, 10 * size, size // 10).to_yaml())
        for command in ("check", "plan"):
            small, large = (_seconds(command, path) for path in paths)
            rows.append([command, small, large, large / small])
    print_table(["Command", *(f"{size:,} UAVs, s" for size in SIZES), "Ratio"], rows)


if __name__ == "__main__":
    main()

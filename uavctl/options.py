"""The options that several commands share."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import click

from scheduler import SOLVERS

FILE = click.Path(path_type=Path, dir_okay=False)


class Quantity(click.FloatRange):
    """click's ranges let NaN through."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        """Read a finite number within the range."""
        number: float = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class _Dpid(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "dpid"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from topologies.fields import parse_dpid

        try:
            return parse_dpid(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class _Solver(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "solver"
    choices = SOLVERS

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value in SOLVERS or callable(value):
            return value
        from topologies.fields import InputError
        from uavctl.own_solvers import solver_named

        try:
            return solver_named(value)
        except InputError as error:
            self.fail(str(error), param, ctx)


DPID = _Dpid()
SOLVER = _Solver()
SOLVER_NAMES = "|".join([*SOLVERS, "FILE.py:NAME"])
POSITIVE = Quantity(0, min_open=True)


def name_lists(_ctx: object, _param: object, values: tuple[str, ...]) -> list[str] | None:
    """Leave lists of names whole, for only the known ids show which commas divide them."""
    return list(values) or None


def picture(_ctx: object, _param: object, path: Path | None) -> Path | None:
    """Check that a picture's name ends in a format that we write."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("the name must end in .png, .svg or .pdf")
    return path


class _SwitchDelay(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "delays"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            delays = (5.0, 10.0, 5.0) if value == "paper" else tuple(map(float, value.split(",")))
        except ValueError:
            delays = ()
        if len(delays) != 3 or not all(0 <= delay <= 250 for delay in delays):
            self.fail("give `paper`, or three times from 0 to 250 ms, such as 5,10,5", param, ctx)
        return delays


class _Masses(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "masses"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        found = re.fullmatch(r"(\d+\.?\d*)(?:-(\d+\.?\d*))?", value.strip())
        if not found or not 0 < float(found[1]) <= float(found[2] or found[1]) <= 10_000:
            self.fail("give a mass or a span in kg, above 0, such as 2.5 or 1-5", param, ctx)
        return float(found[1]), float(found[2] or found[1])


def whole_numbers(_ctx: object, _param: object, texts: tuple[str, ...]) -> list[int]:
    """Read lists such as 70,100 and spans such as 5-10."""
    items = [item for text in texts for item in text.split(",")]
    parts = [re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", item) for item in items]
    ranges = [range(int(p[1]), int(p[2] or p[1]) + 1) if p else range(0) for p in parts]
    if not all(ranges):
        raise click.BadParameter("give whole numbers, such as 70,100 or 5-10")
    return sorted({number for numbers in ranges for number in numbers})


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
solver = click.option(
    "--solver",
    type=SOLVER,
    metavar=SOLVER_NAMES,
    default="auto",
    show_default=True,
    help="heuristic and ilp are the paper's quick rule and its integer program. FILE.py:NAME or "
    "MODULE:NAME is a function of your own.",
)
time_limit = click.option(
    "--time-limit",
    type=POSITIVE,
    metavar="SECONDS",
    help="The solver's time limit.  [default: 10; 0.1 for auto in a live controller]",
)
seed = click.option(
    "--seed", type=click.IntRange(0, 2**31), default=0, help="The seed of the solver `random`."
)
mode = click.option(
    "--mode",
    type=click.Choice(["serial", "pipelined", "paper"]),
    default="pipelined",
    show_default=True,
    help="paper is the paper's own procedure, which may lose packets.",
)
retire = click.option(
    "--retire", multiple=True, callback=name_lists, metavar="A,B", help="The UAVs that leave."
)
urgent = click.option(
    "--urgent", multiple=True, callback=name_lists, metavar="A,B", help="The UAVs that go first."
)
side_m = click.option(
    "--side",
    "side_m",
    type=POSITIVE,
    metavar="METRES",
    help="The side of the square area.  [default: the paper's density, 150 for 40 UAVs]",
)
url = click.option(
    "--url",
    envvar="UAV_API_URL",
    show_envvar=True,
    default="http://127.0.0.1:8080",
    show_default=True,
)
rate = click.option(
    "--rate",
    type=Quantity(0, 100_000),
    default=1000.0,
    show_default=True,
    help="The packets that all flows together send in a second.",
)
stage = click.option(
    "--stage", is_flag=True, help="Put the rules on the spares ahead of the retirement."
)
mesh = click.option(
    "--mesh",
    type=click.Path(path_type=Path, file_okay=False),
    help="The emulator's folder, if several run.",
)
control = click.option(
    "--control",
    type=click.Choice(["out-of-band", "in-band"]),
    default="out-of-band",
    show_default=True,
    help="A cable from each switch to the controller, or control through the mesh itself.",
)

# These are options that some commands take once, and that `experiment` and `study` sweep.
_range_m = partial(
    click.option,
    "--range",
    "range_m",
    type=POSITIVE,
    metavar="METRES",
    help="The radio's range.  [default: 44.7]",
)
_switch_delay = partial(
    click.option,
    "--switch-delay",
    type=_SwitchDelay(),
    metavar="paper|I,M,D",
    help="Milliseconds that each switch takes for an insert, a modify and a delete.",
)
_control_latency = partial(
    click.option,
    "--control-latency",
    type=Quantity(0, 1000),
    metavar="MS",
    help="The time that is added to the round trip of every control channel.",
)
_medium = partial(
    click.option,
    "--medium",
    type=click.Choice(["wires", "wifi", "ns3"]),
    show_default=True,
    help="A cable for each link, or one radio a UAV on shared air. On ns3, frames collide.",
)
_mass_kg = partial(
    click.option,
    "--mass",
    "mass_kg",
    type=_Masses(),
    metavar="KG[-KG]",
    help="The UAVs' mass, or the span that their masses are drawn from.  [default: 1-5]",
)
range_m = _range_m()
ranges_m = _range_m(multiple=True)
mass_kg = _mass_kg(default="1-5")
masses_kg = _mass_kg(multiple=True)
switch_delay = _switch_delay(default="0,0,0")
switch_delays = _switch_delay(multiple=True)
control_latency = _control_latency(default=0.0)
control_latencies = _control_latency(multiple=True, default=[0.0])
medium = _medium(default="wires")
media = _medium(multiple=True, default=["wires"])

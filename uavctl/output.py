"""Tables for people and JSON for programs. Progress goes to standard error."""

import csv
import json
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from topologies.words import counted

if TYPE_CHECKING:
    from topologies.scenario import Scenario


_ENDINGS = {
    "time_limit": " within its time",
    "stopped_early": ", and stopped before its time limit",
}
SHOWN_HOPS = 4
MOST_FOLDED_ROWS = 500  # rich takes 2 ms to fit a row to the terminal


def print_json(document: object) -> None:
    """Print a document as JSON."""
    click.echo(json.dumps(document, indent=2))


def say(text: str) -> None:
    """Print a line of progress to standard error."""
    click.echo(text, err=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows under their headers, with numbers aligned to the right."""
    rows = list(rows)
    numeric = [any(isinstance(row[n], int | float) for row in rows) for n in range(len(headers))]
    show = _print_folded if len(rows) <= MOST_FOLDED_ROWS else _print_unfolded
    show(headers, [[_cell(value) for value in row] for row in rows], numeric)


def _print_folded(headers: Sequence[str], rows: list[list[str]], numeric: list[bool]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header, is_numeric in zip(headers, numeric, strict=True):
        table.add_column(header, justify="right" if is_numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # as Text, a name is never markup
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)


def _print_unfolded(headers: Sequence[str], rows: list[list[str]], numeric: list[bool]) -> None:
    columns = []
    for is_numeric, *cells in zip(numeric, headers, *rows, strict=True):
        pad = str.rjust if is_numeric else str.ljust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    head, *lines = map("   ".join, zip(*columns, strict=True))
    click.echo("\n".join([head, "-" * len(head), *lines]))


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:,.1f}" if isinstance(value, float) else str(value)


def times(releases: Iterable[Mapping[str, Any]]) -> dict[str, float]:
    """Return each UAV's release time in milliseconds."""
    return {release["uav"]: float(release["time_ms"]) for release in releases}


def _verdict(model: Mapping[str, Any]) -> str:
    if model["optimal"]:
        return "proved optimal"
    verdict = "not proved optimal" + _ENDINGS.get(model.get("ended", ""), "")
    bound_j = model["lower_bound_j"]
    return verdict if bound_j is None else f"{verdict}, lower bound {bound_j:,.1f} J"


def print_order(plan: Mapping[str, Any]) -> None:
    """Print a plan's order of flows, and its energy in the paper's model."""
    click.echo(textwrap.fill(f"Order: {' '.join(plan['order']) or 'no flow has to move'}", 100))
    click.echo(
        f"Energy in the paper's model: {plan['energy_j']:,.1f} J "
        f"({plan['solver']}, {_verdict(plan)}, {plan['solve_ms']:.1f} ms)"
    )


def energy_in_words(figures: Mapping[str, Any], total: str = "energy_j") -> str:
    """Return the energy of a forecast or a retirement, with its two parts."""
    from ryu_apps.planning.plan import in_words

    return in_words(figures[total], figures.get("rules_energy_j"))


def print_plan(plan: Mapping[str, Any]) -> None:
    """Print a plan that has not been carried out."""
    predicted = plan["predicted"][plan["mode"]]
    click.echo(f"Expected hover energy in mode {plan['mode']}: {energy_in_words(predicted)}\n")
    print_table(
        ["Flow", "Old path", "New path", "Inserts", "Modifies", "Deletes", "ms"],
        [
            [
                flow["id"],
                " ".join(flow["old_path"]),
                " ".join(flow["new_path"]) or "stranded",
                *(flow[key] for key in ("inserts", "modifies", "deletes", "time_ms")),
            ]
            for flow in plan["flows"]
        ],
    )
    click.echo()
    parts = plan["releases"], predicted.get("rules_done", ()), predicted["releases"]
    columns = [times(part) for part in parts]
    print_table(
        ["UAV", "Spare", "Paper's model ms", "Rules done ms", "Released ms"],
        [
            [uav, plan["replacements"].get(uav), *(c.get(uav) for c in columns)]
            for uav in columns[0]
        ],
    )
    click.echo()
    print_order(plan)
    click.echo(
        f"In that model, which counts only rule changes, the paper's Algorithm 1 costs "
        f"{plan['baselines']['heuristic_j']:,.1f} J, and a random order "
        f"{plan['baselines']['random_j']:,.1f} J."
    )
    for sentence in plan["stranded"]:
        click.echo(f"Stranded: {sentence}")
    for sentence in plan.get("overloaded", ()):
        click.echo(f"Overloaded: {sentence}")
    _warn_of_mode(plan["mode"])


def _warn_of_mode(mode: str) -> None:
    if mode == "paper":
        click.echo("Mode paper changes the rules with no wait between them, and may lose packets.")


def print_outcome(retirement: Mapping[str, Any]) -> None:
    """Print the measured releases beside the predicted ones."""
    plan = retirement["plan"]
    measured = times(retirement["released"])
    predicted = plan["predicted"][retirement["mode"]]
    model = times(plan["releases"])
    expected = times(predicted["releases"])
    rules_done = {one["uav"]: one.get("rules_done_ms") for one in retirement["released"]}
    print_table(
        ["UAV", "Spare", "Paper's model ms", "Rules done ms", "Released ms", "Predicted ms"],
        [
            [
                uav,
                retirement["replacements"].get(uav),
                *(column.get(uav) for column in (model, rules_done, measured, expected)),
            ]
            for uav in dict.fromkeys([*measured, *retirement["uavs"]])
        ],
    )
    print_order(plan)
    click.echo(
        f"Measured, {retirement['mode']}: {energy_in_words(retirement, 'measured_energy_j')}"
    )
    click.echo(f"Predicted: {energy_in_words(predicted)}")
    print_waiting(retirement)
    _warn_of_mode(retirement["mode"])


def print_waiting(retirement: Mapping[str, Any]) -> None:
    """Print the wait for spares, if there was one."""
    if waiting_ms := retirement.get("waiting_ms"):
        click.echo(
            f"Before all that, waiting for spares took {waiting_ms / 1000:,.1f} s and "
            f"{retirement['waiting_energy_j']:,.1f} J."
        )


def print_evidence(released: Sequence[Mapping[str, Any]]) -> None:
    """Print the evidence on which each UAV was released."""

    def hops(crossed: Sequence[Mapping[str, str]]) -> str | None:
        names = [f"{hop['from']} > {hop['to']}" for hop in crossed]
        if len(names) > SHOWN_HOPS:
            names[SHOWN_HOPS:] = [f"and {len(names) - SHOWN_HOPS} more"]
        return ", ".join(names) or None

    def flows(one: Mapping[str, Any]) -> str | None:
        return f"{one['flows_seen']} of {one['flows_waited_for']}" if "flows_seen" in one else None

    evidence = {one["uav"]: one["evidence"] for one in released if one.get("evidence")}
    if evidence:
        print_table(
            ["UAV", "New hops", "Old hops, now empty", "Flows seen to arrive", "Quiet ms"],
            [
                [
                    uav,
                    hops(one["new_way"]),
                    hops(one["old_way"]),
                    flows(one),
                    one["quiet_ms"],
                ]
                for uav, one in evidence.items()
            ],
        )
    for uav, sentences in missing_evidence(released).items():
        click.echo(f"{uav} was forced: {'; '.join(sentences)}")


def missing_evidence(released: Sequence[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Return, for each UAV that was released by force, what was not shown."""
    lacked = {one["uav"]: (one.get("evidence") or {}).get("lacked") for one in released}
    return {uav: sentences for uav, sentences in lacked.items() if sentences}


def print_retirement(retirement: Mapping[str, Any]) -> None:
    """Print a retirement's state, its outcome, and whatever holds it up."""
    print_state(retirement, False)
    if retirement["plan"]:
        print_outcome(retirement)
    print_evidence(retirement["released"])
    for block in (*retirement["blocked"], *retirement.get("waiting_for", ())):
        click.echo(f"{block['uav']} is held: {block['reason']}")


def print_packets(counts: Mapping[str, Any]) -> None:
    """Print how many packets were sent and lost."""
    dropped = counts["packets_dropped_by_radio"]
    click.echo(
        f"Packets: {counts['packets_sent']:,} sent, {counts['packets_lost']:,} lost"
        + (f", beside {dropped:,} that the links dropped themselves" if dropped else "")
    )
    periods = [period for period in ("before", "during", "after") if f"delay_{period}_ms" in counts]
    if "during" in periods:
        names = "delay_{}_ms", "most_delay_{}_ms", "jitter_{}_ms", "reordered_{}"
        print_table(
            ["Packets sent", "Mean delay ms", "Longest ms", "Jitter ms", "Reordered"],
            [[period, *(counts[name.format(period)] for name in names)] for period in periods],
        )


def print_state(subject: Mapping[str, Any], as_json: bool) -> None:
    """Print the state of a UAV or a retirement."""
    if as_json:
        print_json(subject)
    else:
        click.echo(f"{subject['id']}: {subject['state']}")


def print_uav_states(uavs: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    """Print the state of each of these UAVs."""
    if as_json:
        print_json({"uavs": uavs})
    for uav in () if as_json else uavs:
        print_state(uav, False)


def listed(counts: Mapping[str, int]) -> str:
    """Put the counts of UAVs, links and flows into words."""
    return ", ".join(counted(counts[f"{noun.lower()}s"], noun) for noun in ("UAV", "link", "flow"))


def is_standard(path: Path | None) -> bool:
    """Say whether a path stands for standard input or output."""
    return str(path) == "-"


def _writing(path: Path) -> AbstractContextManager[TextIO]:
    return (
        nullcontext(sys.stdout)
        if is_standard(path)
        else path.open("w", newline="", encoding="utf-8")
    )


def write_scenario(path: Path, scenario: "Scenario") -> None:
    """Write a scenario as JSON if the path ends so, or else as YAML."""
    as_json = path.suffix.lower() == ".json"
    text = json.dumps(scenario.to_data(), indent=2) + "\n" if as_json else scenario.to_yaml()
    with _writing(path) as file:
        file.write(text)


def write_data(path: Path, data: object) -> None:
    """Write plain data as JSON if the path ends so, or else as YAML."""
    import yaml

    with _writing(path) as file:
        if path.suffix.lower() == ".json":
            file.write(json.dumps(data, indent=2) + "\n")
        else:
            yaml.safe_dump(
                data, file, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
            )


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run."""
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_formula else value


def write_csv(
    path: Path, rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Write rows as CSV."""
    with _writing(path) as file:
        writer = csv.writer(file)
        writer.writerow(columns or rows[0])
        writer.writerows([as_cell(value) for value in row.values()] for row in rows)

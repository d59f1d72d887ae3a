"""The mesh of each run of an experiment: a scenario's, or one that its seed generates."""

from collections.abc import Mapping
from pathlib import Path

from topologies.fields import InputError
from topologies.generator import PAPERS_MASSES_KG, generate, with_masses, with_range
from topologies.layout import Layout, lay_out, load_layout
from uavctl.experiments.design import Run
from uavctl.testbed.trial import with_flows, with_leavers

GENERATED = "generated"  # in place of a scenario's name
SIZES = frozenset({"uavs", "flows", "m"})  # any of these options asks for generated meshes
PAPERS_UAVS = 40
FLOWS_PER_UAV = 2.5


class Meshes:
    """With no files, every mesh is generated."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        layouts = {name: with_flows(load_layout(file)) for name, file in files.items()}
        self._scenarios = {name: with_leavers(one).scenario for name, one in layouts.items()}
        self.names = list(files) or [GENERATED]

    def of(self, run: Run) -> Layout:
        """Return a run's mesh. It is the same for every solver and mode."""
        if not self._scenarios:
            return _generated(run)
        scenario = self._scenarios[run.scenario]
        if "range_m" in run.point:
            scenario = with_range(scenario, run.point["range_m"])
        if "mass_kg" in run.point:
            scenario = with_masses(scenario, run.point["mass_kg"], run.seed)
        return with_leavers(lay_out(scenario))


def _generated(run: Run) -> Layout:
    uavs = run.point.get("uavs", PAPERS_UAVS)
    flows = run.point.get("flows", round(uavs * FLOWS_PER_UAV))
    leaving = run.point.get("m", max(uavs // 4, 1))
    if not flows or not leaving:
        raise InputError("--flows and --retire must be above 0, or there is nothing to measure")
    mass_kg = run.point.get("mass_kg", PAPERS_MASSES_KG)
    range_m = run.point.get("range_m")
    return lay_out(generate(uavs, flows, leaving, run.seed, range_m=range_m, mass_kg=mass_kg))

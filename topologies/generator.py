"""Random scenarios of the paper's kind."""

import math
import random

import networkx as nx

from topologies.fields import InputError
from topologies.layout import lay_out
from topologies.physics import Radio
from topologies.scenario import MOST_FLOWS, MOST_UAVS, FlowEntry, Scenario, UavEntry

AREA_PER_UAV_M2 = 150 * 150 / 40
ALTITUDE_M = 50.0
MOST_DRAWS = 500
PAPERS_MASSES_KG = 1.0, 5.0


def generate(
    uavs: int = 40,
    flows: int = 100,
    retire: int = 10,
    seed: int = 1,
    *,
    side_m: float | None = None,
    range_m: float | None = None,
    mass_kg: tuple[float, float] = PAPERS_MASSES_KG,
) -> Scenario:
    """Make a connected mesh in a square, at the paper's density unless `side_m` is set.

    The masses take five even steps between the two of `mass_kg`, so they change no other draw.
    """
    if not 0 < mass_kg[0] <= mass_kg[1] <= 10_000:
        raise InputError("the masses must be above 0 and up to 10,000 kg, the lighter one first")
    if not 2 <= uavs <= MOST_UAVS:
        raise InputError(f"uavs must be between 2 and {MOST_UAVS}")
    if not 0 <= flows <= MOST_FLOWS:
        raise InputError(f"flows must be between 0 and {MOST_FLOWS}")
    if not 0 <= retire <= uavs:
        raise InputError(f"retire must be between 0 and the number of UAVs, {uavs}")
    if not all(length is None or 1 <= length <= 1e6 for length in (side_m, range_m)):
        raise InputError("the side and the range must be between 1 and 1,000,000 m")
    rng = random.Random(seed)
    side = side_m or math.sqrt(uavs * AREA_PER_UAV_M2)
    radio = Radio(snr_threshold_db=round(Radio().snr_db(range_m), 6)) if range_m else Radio()
    names = [f"u{number}" for number in range(1, uavs + 1)]
    for _ in range(MOST_DRAWS):
        entries = [
            UavEntry(
                id=name,
                position_m=(
                    round(rng.uniform(0, side), 2),
                    round(rng.uniform(0, side), 2),
                    ALTITUDE_M,
                ),
                mass_kg=_draw_mass(mass_kg, rng),
            )
            for name in names
        ]
        graph = nx.Graph(lay_out(Scenario(uavs=entries, radio=radio)).links)
        if len(graph) == uavs and nx.is_connected(graph):
            break
    else:
        raise InputError(
            f"no connected mesh in {MOST_DRAWS} draws; raise the range or cut the side"
        )
    return Scenario(
        radio=radio,
        uavs=entries,
        flows=_draw_flows(names, flows, rng),
        retire=rng.sample(names, retire),
    )


def _draw_mass(mass_kg: tuple[float, float], rng: random.Random) -> float:
    lightest, heaviest = mass_kg
    return lightest + (heaviest - lightest) * rng.randint(0, 4) / 4


def with_masses(scenario: Scenario, mass_kg: tuple[float, float], seed: int) -> Scenario:
    """Return the scenario with masses drawn as `generate` draws them."""
    rng = random.Random(seed)
    uavs = [
        uav.model_copy(update={"mass_kg": _draw_mass(mass_kg, rng), "hover_power_w": None})
        for uav in scenario.uavs
    ]
    return scenario.model_copy(update={"uavs": uavs})


def with_range(scenario: Scenario, range_m: float) -> Scenario:
    """Return the scenario with radios of this range."""
    if scenario.links is not None:
        raise InputError("the scenario lists its links, so the radio's range changes nothing")
    threshold_db = round(scenario.radio.snr_db(range_m), 6)
    radio = scenario.radio.model_copy(update={"snr_threshold_db": threshold_db})
    return scenario.model_copy(update={"radio": radio})


def with_random_flows(scenario: Scenario, flows: int, seed: int = 1) -> Scenario:
    """Return the scenario with flows drawn within the largest connected part of its mesh."""
    layout = lay_out(scenario)
    serving = [name for name, node in layout.nodes.items() if not node.replaces]
    parts = nx.connected_components(nx.Graph(layout.links).subgraph(serving))
    largest: set[str] = max(parts, key=len, default=set())
    if len(largest) < 2:
        raise InputError("no two UAVs are linked, so no flow can be drawn")
    names = [name for name in serving if name in largest]
    return scenario.model_copy(update={"flows": _draw_flows(names, flows, random.Random(seed))})


def _draw_flows(names: list[str], flows: int, rng: random.Random) -> list[FlowEntry]:
    ends = [rng.sample(names, 2) for _ in range(flows)]
    return [FlowEntry(id=f"f{n}", src=src, dst=dst) for n, (src, dst) in enumerate(ends, 1)]

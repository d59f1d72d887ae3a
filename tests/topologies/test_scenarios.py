import json

import pytest
import yaml

from topologies.fields import InputError
from topologies.generator import generate
from topologies.layout import lay_out, load_layout
from topologies.physics import Origin, Radio, Rotors

SCENARIO = """\
radio: {frequency_ghz: 3, tx_power_w: 1, noise_dbm: -130, snr_threshold_db: 85}
uavs:
  - {id: Zoë, position_m: [0, 0, 50], mass_kg: 2.5}
  - {id: 007, position_m: [40, 0, 50], mass_kg: 3}
  - {id: no, position_m: [80, 0, 50], hover_power_w: 100, dpid: 0x10}
  - {id: u9, replaces: 007, mass_kg: 3}
flows: [{id: video, src: Zoë, dst: no}]
retire: [007]
"""


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "mesh.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_layout(path)

    return read


def test_the_assumed_constants():
    assert Radio().range_m == pytest.approx(44.7, abs=0.05)
    assert [round(Rotors().hover_power_w(kg), 1) for kg in (1, 5)] == [27.7, 309.6]


def test_projection_across_the_date_line():
    east, north, _ = Origin(latitude_deg=0, longitude_deg=179.9999).project(0, -179.9999, 0)
    assert (east, north) == pytest.approx((22.24, 0), abs=0.01)


def test_what_a_scenario_means(load):
    layout = load(SCENARIO)
    assert {n.id: n.dpid for n in layout.nodes.values()} == {"Zoë": 1, "007": 2, "no": 16, "u9": 4}
    assert layout.links == [("Zoë", "007"), ("Zoë", "u9"), ("007", "no"), ("no", "u9")]
    assert layout.flows[0].path == ("Zoë", "007", "no")
    assert layout.replacements == {"007": "u9"}
    assert load(layout.scenario.to_yaml()) == layout


@pytest.mark.parametrize(
    "saved",
    [
        *(
            SCENARIO.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        SCENARIO.replace("\n", "\r\n"),
        SCENARIO.replace("mass_kg", "Mass (kg)").replace("uavs:", "UAVs :"),
        SCENARIO.replace("mass_kg: 2.5", "massKg: '2,5'"),
        SCENARIO.replace("frequency_ghz: 3", "frequency_ghz: 3e0"),
        SCENARIO.replace("- {id: 007", "- &big {id: 007").replace(
            "replaces: 007, mass_kg: 3", "replaces: 007, <<: {mass_kg: 3}"
        ),
        f"---\n{SCENARIO}\n\n---\n",
        json.dumps(yaml.load(SCENARIO, yaml.BaseLoader), indent="\t"),
    ],
)
def test_a_scenario_opens_however_it_was_saved(load, saved):
    assert load(saved) == load(SCENARIO)


BOMB = "a: &a [x, x]\n" + "".join(f"a{n}: &a [*a, *a, *a, *a]\n" for n in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            SCENARIO.replace("mass_kg: 2.5", "mas_kg: 2"),
            r"line 3: uavs\[0\].mas_kg: unknown key; did you mean 'mass_kg'",
        ),
        (SCENARIO.replace("2.5", "2,5"), "line 3.*decimal comma"),
        (SCENARIO.replace("2.5", "'2,500'"), "decimals or thousands"),
        (SCENARIO.replace("2.5", "-1"), r"line 3: uavs\[0\].mass_kg: must be greater than 0"),
        (SCENARIO.replace("2.5", "nan"), "finite"),
        (SCENARIO.replace("src: Zoë", "src: Zoe"), r"line 7: flows\[0\].src: .*did you mean 'Zoë'"),
        (SCENARIO.replace("id: no", "id: 007"), "line 5.*used twice"),
        (SCENARIO.replace("[80,", "[800,"), "no path.*closer"),
        (SCENARIO.replace("dst: no", "dst: no, path: [Zoë, no]"), "no link between"),
        (SCENARIO.replace("retire: [007]", "retire: [u9]"), "is a spare"),
        (SCENARIO.replace("dst: no", "dst: no, group: 224.0.0.5"), "group: must be a multicast"),
        (SCENARIO + "retire: []", "line 9: 'retire' is given twice"),
        (SCENARIO + "version: 2", "upgrade"),
        (SCENARIO.replace("  - {id: no", "\t- {id: no"), "line 5.*tabs"),
        (
            SCENARIO.replace("Zoë", "Сокол").encode("cp1251"),
            "line 3: neither UTF-8 nor Windows-1252",
        ),
        (SCENARIO.encode() + b"# \xff", "line 9: a byte that is not UTF-8"),
        ("uavs: [{id: a}]", "needs position_m"),
        ("", "empty"),
        ("[1, 2]", "mapping"),
        ('{"uavs": [}', "line 1, column 11"),
        pytest.param(BOMB, "aliases counted in full", id="aliases"),
        pytest.param("uavs: " + "[" * 100_000, "nest", id="deep YAML"),
        pytest.param('{"uavs": ' + "[" * 100_000, "nested too deeply", id="deep JSON"),
        pytest.param(b" " * (33 << 20), "larger than", id="large"),
    ],
)
def test_errors_give_file_place_and_fix(load, content, message):
    with pytest.raises(InputError, match=rf"mesh\.yaml.*{message}"):
        load(content)


def test_twins_of_neighbours_are_linked(load):
    layout = load("uavs: [{id: a}, {id: b}]\nlinks: [[a, b], [b, a]]\nretire: [a, b]")
    assert layout.links == [("a", "b"), ("a", "b-spare"), ("a-spare", "b"), ("a-spare", "b-spare")]


def test_the_generator_makes_the_papers_kind():
    scenario = generate(seed=5)
    assert scenario == generate(seed=5) != generate(seed=6)
    assert len(scenario.uavs) == 40
    assert len(lay_out(scenario).flows) == 100
    assert len(scenario.retire) == 10
    assert {uav.mass_kg for uav in scenario.uavs} == {1, 2, 3, 4, 5}
    assert 140 < max(max(uav.position_m[:2]) for uav in scenario.uavs) <= 150


def test_paths_found_all_at_once_are_shortest_too(monkeypatch):
    scenario = generate(130, 400, 0)
    one_by_one = lay_out(scenario)
    monkeypatch.setattr("topologies.paths.ONE_BY_ONE", 0)
    flows = [
        f.model_copy(update={"path": r.path})
        for f, r in zip(scenario.flows, lay_out(scenario).flows, strict=True)
    ]
    checked = lay_out(scenario.model_copy(update={"flows": flows}))
    assert [len(one.path) for one in checked.flows] == [len(one.path) for one in one_by_one.flows]

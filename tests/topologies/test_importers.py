import json
import math

import pytest

from topologies.fields import InputError
from topologies.importers import read_draft
from topologies.layout import lay_out
from uavctl.output import write_csv

FLEET = "id,x_m,y_m,z_m,mass_kg\nZoë,0.5,0,50,2.5\n007,40,0,50,1.125\n"
NODES = [
    {"id": 0, "name": "Bern", "pos": [7.45, 46.95]},
    {"id": 1, "name": "Bern", "pos": [7.45, 47.95]},
]
BOTH_WAYS = [{"source": 0, "target": 1}, {"source": 1, "target": 0}]
GML = """graph [ node [ id 0 label "Bern" lon 7.45 lat 46.95 ]
node [ id 1 label "Bern" lon 7.45 lat 47.95 ]
edge [ source 0 target 1 ] edge [ source 1 target 0 ] ]"""
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label" attr.type="string"><default>Bern</default></key>
<key id="a" for="node" attr.name="Latitude" attr.type="double"/>
<key id="o" for="node" attr.name="Longitude" attr.type="double"/>
<graph edgedefault="directed">
<node id="0"><data key="a">46.95</data><data key="o">7.45</data></node>
<node id="1"><data key="a">47.95</data><data key="o">7.45</data></node>
<edge source="0" target="1"/><edge source="1" target="0"/></graph></graphml>"""


@pytest.fixture
def convert(tmp_path):
    def read(content, coordinates=None):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        draft = read_draft(tmp_path / "file")
        return draft.to_scenario(coordinates), "\n".join(draft.notes)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        FLEET,
        *(FLEET.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        FLEET.replace("\n", "\r\n"),
        FLEET.replace(",", ";").replace(".", ","),
        FLEET.replace(",", "\t"),
        "Our fleet, May\n\n" + FLEET.replace("\n007", "\n,,,,\n\n007"),
        FLEET.replace("id,x_m,y_m,z_m,mass_kg", " ID , X (m),Y [m],Altitude,Mass kg"),
        FLEET.replace("2.5", "2.5 kg"),
    ],
)
def test_a_fleet_list_however_it_was_saved(convert, saved):
    scenario, _ = convert(saved)
    assert [(uav.id, uav.position_m, uav.mass_kg) for uav in scenario.uavs] == [
        ("Zoë", (0.5, 0, 50), 2.5),
        ("007", (40, 0, 50), 1.125),
    ]


def test_degrees_become_metres_and_defaults_are_reported(convert):
    scenario, notes = convert("name,lat,lon,pilot\na,47,8,x\nb,47.0003,8,y\nc,47.001,8,z")
    assert math.dist(*(uav.position_m for uav in scenario.uavs[:2])) == pytest.approx(
        33.36, abs=0.02
    )
    assert lay_out(scenario).links == [("a", "b")]
    for note in ("Not used: pilot", "3 UAVs have no mass, and get 2 kg", "no altitude"):
        assert note in notes


@pytest.mark.parametrize(
    "content",
    [{"nodes": NODES, "links": BOTH_WAYS}, {"nodes": NODES, "edges": BOTH_WAYS}, GML, GRAPHML],
)
def test_graph_files_keep_their_links(convert, content):
    scenario, notes = convert(content)
    assert scenario.links == [("Bern-0", "Bern-1")]
    assert math.dist(*(uav.position_m for uav in scenario.uavs)) == pytest.approx(111_195, abs=5)
    assert "Repeated labels" in notes


def test_demands_become_flows(convert):
    graph = {"demands": {"0": {"1": 3.0}, "1": {"0": 0}}}
    scenario, _ = convert({"graph": graph, "nodes": NODES, "edges": BOTH_WAYS})
    assert [(flow.src, flow.dst) for flow in scenario.flows] == [("Bern-0", "Bern-1")]


def test_netjson_keeps_its_ids(convert):
    nodes = [{"id": "10.0.0.1", "label": "roof"}, {"id": "b"}]
    links = [{"source": "10.0.0.1", "target": "b", "cost": 1}]
    scenario, notes = convert({"type": "NetworkGraph", "nodes": nodes, "links": links})
    assert scenario.links == [("10.0.0.1", "b")]
    assert "2 UAVs have no position" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            {"nodes": [{"id": 0, "lat": 1}], "links": [*BOTH_WAYS, {"source": 0}]},
            r"3 of 3 links name a node that the file does not list: 0 - 1, 1 - 0, 0 - \(none\)",
        ),
        (GRAPHML.replace('target="0"', 'target="9"'), "1 of 2 links"),
        (GML.replace("target 0", "target 9"), "undefined target 9"),
        ("id,x,y\na,8.5451,47.3977\nb,8.5453,47.3979", "may be longitude and latitude"),
        ("id,lat,lon\na,147,8", "line 2: latitude: must be less than or equal to 90"),
        (FLEET.replace("2.5", "2,5"), "line 2: a value has no column"),
        (FLEET.replace("2.5", '"2,500"'), "decimals or thousands"),
        (
            FLEET.replace(",", ";").replace("2.5", "2,5"),
            "line 3: the point in '1.125' may mark thousands",
        ),
        (FLEET.replace("mass_kg", "Mass (g)"), "is in g; convert"),
        (FLEET.replace("007", "Zoë"), "line 3: the id 'Zoë' is used twice"),
        (FLEET + "c,,,,1", "line 4: no position"),
        ("a,b\n1,2", "no header"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
)
def test_refusals_name_the_cause(convert, content, message):
    with pytest.raises(InputError, match=message):
        convert(content)


def test_text_written_to_csv_stays_text(tmp_path):
    write_csv(tmp_path / "out.csv", [{"a": "=1+1", "b": -2.5, "c": "@x", "d": "plain"}])
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "'=1+1,-2.5,'@x,plain"

import json
import math

import pytest

from topologies.fields import InputError
from topologies.importers import read_draft
from topologies.importers.attributes import Columns
from topologies.layout import lay_out, load_layout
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
    def read(content, coordinates=None, **columns):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        draft = read_draft(tmp_path / "file", None, Columns(**columns))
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
        ('// exported today\n{"nodes": [{"id": "a"}]}', "JSON behind a comment"),
        ('/* exported\ntoday */\n{"nodes": [{"id": "a"}]}', "JSON behind a comment"),
        ('// a note\n{"nodes": [{"id": "a"}]}', "JSON behind a comment or a fence"),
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


def places(scenario):
    return {uav.id: uav.position_m for uav in scenario.uavs}


def graph(*points, **more):
    nodes = [{"id": name, **point} for name, point in zip("abc", points, strict=False)]
    return {"nodes": nodes, "links": [{"source": "a", "target": "b"}], **more}


def graphml(body, keys="", space="http://graphml.graphdrawing.org/xmlns"):
    return f'<graphml xmlns="{space}">{keys}<graph>{body}</graph></graphml>'


def plan(*items, home=(47, 8, 400)):
    rows = [{"command": c, "frame": f, "params": [0, 0, 0, None, *at]} for c, f, at in items]
    return {"fileType": "Plan", "mission": {"items": rows, "plannedHomePosition": home}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,x_m,y_m,note\np,0,0,"9 inch\nq,9,0,fine', "line 2: a quote opens"),
        ('id,x_m,y_m,note\np,0,0,"9\nq,9,0,fine\nr,20,0,7"', "line 2: a quote opens"),
        ("id,from_x,from_y\np,0,0\nq,900,0", "from_x, from_y may hold positions; .*--column"),
        ("id,breite,laenge\np,47.1,8.1", "breite, laenge may hold positions"),
        ('id,where\np,"47.1,8.1"', "where may hold positions"),
        ("id,x_m,y_m,cruise alt\np,0,0,80", "cruise alt may hold altitudes"),
        ("id,x_m,y_m,alt_msl,alt_agl\np,0,0,480,80", "2 columns give altitude_m"),
        ("id,x,y\np,37.1,-122.1\nq,37.1001,-122.1", "either way round"),
        (graph({"x": 5, "y": 5}, {"x": 40, "y": 5}), "--coordinates metres, lon-lat or lat-lon"),
        (graph({"pos": [0, 0]}, {"pos": [30.5, 0]}), "--coordinates"),
        (graph({"alt": 5, "z": 9}, {}), "two values give altitude_m"),
        (graph({"children": [{"id": "z"}]}, {}), "node a: `children` holds nodes"),
        ({"nodes": [{"id": "a", "neighbors": ["b"]}, {"id": "b"}]}, "`neighbors` holds"),
        ({"nodes": [{"id": "a"}], "arcs": [["a", "a"]]}, "`arcs` holds"),
        ({"type": "NetworkCollection", "collection": []}, "is NetworkCollection.*import reads"),
        (graphml('<node id="a"/></graph><graph><node id="b"/>'), "2 graphs"),
        (graphml('<node id="a"/><hyperedge/>'), "hyperedge"),
        ("graph [ node [ id 0 ] ]\ngraph [ node [ id 1 ] ]", "more than one graph"),
        ("graph [ node [ id 0 graph [ node [ id 1 ] ] ] ]", "nested"),
        ('<?xml version="1.0"?><gexf/>', "this is XML of the kind GEXF"),
        ("digraph mesh {\na -> b }", "this is a Graphviz graph"),
        ("source,target\np,q", "this is a list of links"),
        ("uavs: [{id: a}]", "this is a scenario already"),
        ("<kml><Placemark><LineString/></Placemark></kml>", "no points, only LineString"),
        ({"type": "FeatureCollection", "features": [], "crs": "EPSG:2056"}, "WGS 84"),
        (plan((16, 1, (5, 5, -10))), "item 1: frame 1 is not latitude"),
        ("QGC WPL 110\n0\t1\t0\t16", "line 2: an item is 12 numbers"),
        pytest.param(
            "id\n" + "".join(f"u{n}\n" for n in range(30_000)), "limit of 10,000", id="long"
        ),
    ],
)
def test_nothing_is_dropped_or_guessed(convert, content, message):
    with pytest.raises(InputError, match=message):
        convert(content)


SHARED_KEYS = """<key id="x" for="node" attr.name="x_m" attr.type="Double"><default/></key>
<key id="y" for="all" attr.name="y_m" attr.type="integer"><default>0</default></key>"""
NESTED = """<node id="a"><data key="x">0</data><graph>
<node id="b"><data key="x">1.2505e3</data></node><edge source="a" target="b"/></graph></node>"""
A = {"x_m": 0, "y_m": 0}
B = {"x_m": 1250.5, "y_m": 0}


@pytest.mark.parametrize(
    "content",
    [
        graphml(NESTED, SHARED_KEYS),
        graphml(NESTED, SHARED_KEYS, "http://graphml.graphdrawing.org/xmlns/graphml"),
        'graph [ node [ id 0 label "a" x_m 0 y_m 0 z NaN ] edge [ source 0 target 1 ]\n'
        'node [ id 1 label "b" x_m 12505e-1 y_m 0 ] ]',
        graph(A, B | {"x_m": "1,250.5", "z": math.nan}),
        graph(A, B | {"x_m": "1 250,5"}),
        graph(A | {"width": 9, "height": 9}, B | {"width": 9, "height": 70}),
        graph({"x_m": 0}, {"x_m": 1250.5}, graph={"node_default": {"y_m": 0}}),
        graph(A | {"local_addresses": ["a2"]}, B, links=[{"source": "a2", "target": "b"}]),
        {"nodes": graph(A, B)["nodes"], "adjacency": [[{"id": "b"}], [{"id": "a"}]]},
    ],
)
def test_ordinary_graphs_open_whole(convert, content):
    scenario, _ = convert(content)
    assert places(scenario) == {"a": (0, 0, 50), "b": (1250.5, 0, 50)}
    assert scenario.links == [("a", "b")]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("node_id,Pos X,Pos Y,Altitude AMSL (meters)\np,0,0,7\nq,30,0,9", {}),
        ('id,x,y,z,note\np,0,0,7,"two\nlines, thus"\nq,30,0,9,', {}),
        ("p,0,0,7,255\nq,30,0,9,255", {"header": ["id", "x", "y", "z"]}),
        ("id,x,y,z,old z\np,0,0,7,1\nq,30,0,9,1", {"ignored": ["old z"]}),
        (
            "tail,E,N,z,up to\np,0,0,1,7\nq,30,0,1,9",
            {"named": {"id": "tail", "x_m": "E", "y_m": "N", "altitude_m": "up to"}},
        ),
    ],
)
def test_columns_are_known_or_named(convert, content, columns):
    assert places(convert(content, **columns)[0]) == {"p": (0, 0, 7), "q": (30, 0, 9)}


@pytest.mark.parametrize(("axes", "metres"), [("lat-lon", 55.6), ("degrees", 111.2), ("meters", 0)])
def test_the_order_of_the_axes_is_an_option(convert, axes, metres):
    scenario, _ = convert(graph({"x": 60, "y": 10}, {"x": 60, "y": 10.001}), axes)
    assert math.dist(*places(scenario).values()) == pytest.approx(metres, abs=0.1)


POSTS = [(47.0, 8.0, 30), (47.0003, 8.0, 45)]
MARKS = "".join(
    f"<Placemark><Point><coordinates> {lon},{lat},{alt}\n</coordinates></Point></Placemark>"
    for lat, lon, alt in POSTS
)
POINTS = {"type": "MultiPoint", "coordinates": [(lon, lat, alt) for lat, lon, alt in POSTS]}
WAYPOINTS = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t46.999\t8\t400\t1
1\t0\t3\t22\t0\t0\t0\t0\t0\t0\t10\t1
2\t0\t3\t16\t0\t0\t0\t0\t47\t8\t30\t1
3\t0\t0\t17\t0\t0\t0\t0\t47.0003\t8\t445\t1
"""


@pytest.mark.parametrize(
    ("content", "left_out", "has_home"),
    [
        (f"<kml><Folder>{MARKS}<Placemark><Polygon/></Placemark></Folder></kml>", "Polygon", False),
        ({"type": "FeatureCollection", "features": [{"geometry": POINTS}, {}]}, "without", False),
        (WAYPOINTS, "take-off", True),
        (
            plan(
                (22, 3, POSTS[0]),
                (16, 3, POSTS[0]),
                (16, 0, (47.0003, 8, 445)),
                home=(46.999, 8, 400),
            ),
            "take-off",
            True,
        ),
    ],
)
def test_a_point_is_a_post_and_home_is_the_base(convert, content, left_out, has_home):
    scenario, notes = convert(content)
    assert list(places(scenario).values()) == [(0, -16.68, 30), (0, 16.68, 45)]
    assert f"no posts: 1 {left_out}" in notes
    assert (scenario.fleet and scenario.fleet.base_m) == ((0, -127.87, 0) if has_home else None)


@pytest.mark.parametrize("content", [FLEET, GML, GRAPHML, WAYPOINTS, json.dumps(graph(A, B))])
def test_a_file_that_is_no_scenario_points_to_import(tmp_path, content):
    (tmp_path / "file").write_text(content)
    with pytest.raises(InputError, match="make a scenario of it with `uavctl import`"):
        load_layout(tmp_path / "file")

"""Files that look like a fleet and are none, or that say more than positions."""

import io
import json
import math
import zipfile

import pytest
from click.testing import CliRunner

from uavctl.main import uavctl


@pytest.fixture
def run(tmp_path):
    def invoke(content, options=""):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        done = CliRunner().invoke(
            uavctl, ["import", f"{tmp_path}/file", "--json", *options.split()]
        )
        assert done.exit_code in (0, 2), done.exception
        return json.loads(done.stdout) if done.exit_code == 0 else done.stderr

    return invoke


def positions(report):
    return {uav["id"]: uav["position_m"] for uav in report["scenario"]["uavs"]}


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return data.getvalue()


def track(x):
    rows = (f"{250 * n},{x + n},0,{2 * n},255" for n in range(9))
    return "\n".join(["Time [msec],x [m],y [m],z [m],Red", *rows])


def kml(*marks, head=""):
    points = (
        f"<Placemark>{more}<Point><coordinates>7.5,{latitude}</coordinates></Point></Placemark>"
        for latitude, more in marks
    )
    return f"<kml><Document>{head}{''.join(points)}</Document></kml>"


SHOW = zipped({f"Drone {n}.csv": track(30 * n) for n in (1, 2, 3)})
LOG = "id,time_s,x_m,y_m\n" + "".join(f"{u},{t},{t},{y}\n" for t in (5, 6) for u, y in ("a0", "b9"))
STAMP = "<TimeStamp><when>2026-01-01T10:00:0{}Z</when></TimeStamp>"
STAMPED = kml((46.5003, STAMP.format(1)), (46.5006, STAMP.format(2)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (track(0), "this is one drone over time"),
        ("id,timestamp,x_m,y_m\n1,10,0,0\n2,11,1,0\n3,12,2,0", "this is one drone over time"),
        ("time_s,x_m,y_m\n" + "".join(f"{n},{n},0\n" for n in range(30_000)), "one drone over"),
        (STAMPED, "this is one drone over time"),
        (LOG, "this is 2 drones over time"),
        (SHOW, "this is 3 drones over time, by 'Time [msec]', and not a fleet; choose a moment"),
    ],
    ids=["show", "numbered", "long", "map", "log", "archive"],
)
def test_tracks_are_no_fleet(run, content, message):
    assert message in run(content)


def test_a_moment_of_tracks_is_a_fleet(run):
    assert positions(run(SHOW, "--time 1.1")) == {
        f"Drone {n}": [30 * n + 4, 0, 8] for n in (1, 2, 3)
    }
    assert positions(run(LOG, "--time 1")) == {"a": [6, 0, 50], "b": [6, 9, 50]}
    assert len(positions(run(STAMPED, "--time 0"))) == 1
    assert "the tracks end after 2 s" in run(SHOW, "--time 3")
    assert "the unit of 'time' is not known" in run(LOG.replace("time_s", "time"), "--time 1")


def test_a_fleet_may_have_a_column_of_times(run):
    assert len(positions(run("id,time,x_m,y_m\na,10:01,0,0\nb,10:02,9,0\nc,10:03,5,5"))) == 3
    assert len(positions(run("time,x_m,y_m\n1,0,0\n2,9,0", "--ignore-column time"))) == 2


POSTS = (46.5003, ""), (46.5006, "")
TAKE_OFF = "<wpml:takeOffRefPoint>46.4980,7.5,540</wpml:takeOffRefPoint>"


@pytest.mark.parametrize(
    "content",
    [
        zipped(
            {"wpmz/template.kml": kml(*POSTS, head=TAKE_OFF), "wpmz/waylines.wpml": kml(*POSTS)}
        ),
        kml(*POSTS, head=TAKE_OFF),
        kml(*POSTS, (46.498, "<name>Take-off point</name>")),
        "id,lat,lon,home_lat,home_lon\na,46.5003,7.5,46.498,7.5\nb,46.5006,7.5,46.498,7.5",
    ],
    ids=["kmz", "template", "pin", "columns"],
)
def test_the_base_is_where_the_file_takes_off(run, content):
    report = run(content, "--endurance 1200")
    first, _ = positions(report).values()
    x, y, _ = report["scenario"]["fleet"]["base_m"]
    assert math.dist((x, y), (first[0], first[1] - 256)) < 1


NODES = [{"id": name} for name in "abc"]
GML = 'graph [ {} edge [ source 0 target 1 ] edge [ source 1 target 2 type "vpn" ] ]'
GRAPHML = (
    '<graphml><key id="k" for="edge" attr.name="LinkType"/><graph><node id="a"/><node id="b"/>'
    '<node id="c"/><edge source="a" target="b"/>'
    '<edge source="b" target="c"><data key="k">vpn</data></edge></graph></graphml>'
)


def graph(first, second, nodes=NODES):
    links = [{"source": "a", "target": "b"} | first, {"source": "b", "target": "c"} | second]
    return {"nodes": nodes, "links": links}


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (graph({"type": "wifi"}, {"type": "vpn"}), "radio links: b - c (vpn)"),
        (graph({}, {"properties": {"type": "Ethernet"}}), "radio links: b - c (ethernet)"),
        (graph({}, {"properties": {"status": "down"}}), "radio links: b - c (down)"),
        (graph({}, {}, [*NODES[:2], {"id": "c", "is_online": False}]), "they are offline: c"),
        (
            GML.format(" ".join(f'node [ id {n} label "{x}" ]' for n, x in enumerate("abc"))),
            "(vpn)",
        ),
        (GRAPHML, "radio links: b - c (vpn)"),
    ],
)
def test_what_is_no_part_of_a_radio_mesh_is_left_out_by_name(run, content, note):
    report = run(content)
    assert report["scenario"]["links"] == [["a", "b"]]
    assert any(note in one for one in report["notes"])


def test_a_map_of_cables_alone_keeps_them_and_says_so(run):
    report = run(graph({"type": "fiber"}, {"type": "fiber"}))
    assert report["links"] == 2
    assert "which they may not be: a - b (fiber)" in str(report["notes"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,x ['],y [']\na,100,0", "", "is in '"),
        ('id,x_m,y_m,alt ["]\na,0,0,9', "", "'alt [\"]' is in \""),
        ("id,x_m,y_m,alt (yd)\na,0,0,9", "", "may hold altitudes"),
        ("id,x_m,y_m,h(yd)\na,0,0,9", "--column z_m=h(yd)", "is in yd"),
        ("id,e_mi,n_mi\na,1,2", "--column x_m=e_mi --column y_m=n_mi", "is in mi"),
        ("id,x_m,y_m,alt\n,m,m,fathom\na,0,0,9", "", "'alt' is in fathom"),
        ("id,x,y,units\na,100,0,feet", "", "lengths are in feet"),
        ({"units": "km", "nodes": [{"id": "a", "x": 200, "y": 0}]}, "", "lengths are in km"),
    ],
)
def test_a_unit_that_is_not_read_is_named(run, content, options, message):
    assert message in run(content, options)


@pytest.mark.parametrize(
    "content",
    [
        "id,x_m,y_m,height [']\na,0,0,100\nb,9,0,110",
        "id,x,y,alt\n-,[m],[m],[ft]\na,0,0,100\nb,9,0,110",
        "id;x_m;y_m;alt\n;m;m;ft\na;0;0;100\nb;9;0;110",
        "```csv\nid,x_m,y_m,alt_ft\na,0,0,100\nb,9,0,110\n```\n",
        "```\n| id | x_m | y_m | alt_ft |\n|---|--:|:-:|---|\n| a | 0 | 0 | 100 |\n| b | 9 | 0 | 110 |\n```",  # noqa: E501
    ],
)
def test_feet_a_row_of_units_and_markdown_are_read(run, content):
    assert positions(run(content)) == {"a": [0, 0, 30.48], "b": [9, 0, 33.528]}


@pytest.mark.parametrize("head", [{"type": "networkgraph"}, {"Type": "NETWORKGRAPH"}])
def test_netjsons_type_may_have_any_case(run, head):
    nodes = [{"id": name, "label": "a router"} for name in "abc"]
    report = run(head | graph({}, {}, nodes))
    assert [uav["id"] for uav in report["scenario"]["uavs"]] == ["a", "b", "c"]

"""Heights, homes and positions that are none, as `uavctl import` reads them."""

import io
import json
import zipfile

import pytest
from click.testing import CliRunner

from uavctl.main import uavctl

HOME = 0, 16, 52.0, 4.0, 100
FIRST = (52.001, 4.0)
SECOND = (52.002, 4.0)


@pytest.fixture
def run(tmp_path):
    def invoke(content, options=""):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(
            uavctl, ["import", f"{tmp_path}/file", "--json", *options.split()]
        )

    return invoke


def waypoints(*items):
    rows = (
        f"{n} 0 {frame} {command} 0 0 0 0 {a} {b} {c} 1"
        for n, (frame, command, a, b, c) in enumerate(items)
    )
    return "\n".join(["QGC WPL 110", *rows]).replace(" ", "\t").replace("QGC\tWPL\t", "QGC WPL ")


def mission(first, second, home=HOME):
    """Each post is a frame and an altitude."""
    return waypoints(home, (first[0], 16, *FIRST, first[1]), (second[0], 16, *SECOND, second[1]))


def plan(home, *positions):
    items = [{"command": 16, "frame": 3, "params": [0, 0, 0, None, *at]} for at in positions]
    return {"fileType": "Plan", "mission": {"plannedHomePosition": home, "items": items}}


def table(column, first, second):
    return f"id,lat,lon,{column}\na,52.001,4,{first}\nb,52.002,4,{second}"


def kml(*heights, extra=""):
    marks = "".join(
        f"<Placemark><Point><altitudeMode>{mode}</altitudeMode>"
        f"<coordinates>4.0,{latitude},{height}</coordinates></Point></Placemark>"
        for (latitude, _), (mode, height) in zip((FIRST, SECOND), heights, strict=True)
    )
    return f"<kml><Document {extra}>{marks}</Document></kml>"


def dji(settings, *heights):
    marks = "".join(
        f"<Placemark><Point><coordinates>4,{latitude}</coordinates></Point>{height}</Placemark>"
        for (latitude, _), height in zip((FIRST, SECOND), heights, strict=True)
    )
    return f"<kml><Folder>{settings}{marks}</Folder></kml>"


def geojson(*posts):
    features = [
        {"properties": own, "geometry": {"type": "Point", "coordinates": [4, latitude, height]}}
        for (latitude, _), (height, own) in zip((FIRST, SECOND), posts, strict=True)
    ]
    return {"features": features, "type": "FeatureCollection"}


def zipped(name, text):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return data.getvalue()


def tag(name, value):
    return f"<wpml:{name}>{value}</wpml:{name}>"


ABSOLUTE = kml(("absolute", 120), ("absolute", 160))
PLAIN = kml(("", 20), ("", 60))
DRAPED = geojson((100, {"alt_agl": 20}), (100, {"alt_agl": 60}))
DJI = dji(tag("executeHeightMode", "WGS84"), tag("executeHeight", 120), tag("executeHeight", 160))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (mission((3, 20), (0, 160)), ""),
        (mission((3, 20), (0, 160), home=(0, 16, 52, 4, 0)), "--base-altitude 100"),
        (mission((3, 20), (3, 60), home=(3, 16, 52, 4, 100)), ""),
        (mission((3, 20), (10, 60)), "--terrain level"),
        (mission((3, 20), (3, 60), home=(0, 16, -35, 149, 584)), "--base 52,4"),
        (mission((3, 20), (3, 60), home=(0, 16, 0, 0, 0)), ""),
        (mission((3, "20,000"), (0, "160,000")).replace(".", ","), ""),
        (waypoints(HOME, (3, 22, 0, 0, 20), (3, 16, *FIRST, 0), (3, 16, *SECOND, 60)), ""),
        (waypoints((3, 16, *FIRST, 20), (3, 16, *SECOND, 60), (3, 19, *FIRST, 20)), ""),
        (plan([52, 4, None], (*FIRST, 20), (None, None, 40), (*SECOND, 60)), ""),
        (table("Altitude (ft)", 65.6168, 196.8504), ""),
        (table("altitudeft", 65.6168, 196.8504), ""),
        (table("aloft", 20, 60), "--column z_m=aloft"),
        (table("alt", "65.6168 ft", "60 m"), ""),
        (table("alt,alt_unit", "65.6168,feet", "60,m"), ""),
        (table("cruise_ft", 65.6168, 196.8504), "--column z_m=cruise_ft"),
        (table("relative_alt", 20, 60), "--base-altitude 100"),
        (table("alt_msl", 120, 160), "--base-altitude 100"),
        (table("alt", 1620, 1660), "--base-altitude 1600 --endurance 900"),
        (table("alt", "120 m AMSL", "60 m ATO"), "--base-altitude 100"),
        (table("alt_msl,alt_agl", "500,20", "500,60"), "--column z_m=alt_agl"),
        ("latitude;longitude;altitude(m)\n52,001;4,000;20\n52,002;4,000;60", ""),
        ("east,north,up\n0,0,20\n0,111.2,60", ""),
        (ABSOLUTE, "--base-altitude 100 --endurance 900"),
        (kml(("absolute", 120), ("relativeToGround", 60)), "--base-altitude 100 --terrain level"),
        (kml(("", 20), ("", 60), extra='xsi:schemaLocation="x"'), ""),
        (PLAIN.replace(".", ","), ""),
        (zipped("doc.kml", PLAIN), ""),
        (zipped("wpmz/waylines.wpml", DJI), "--base-altitude 100"),
        (
            dji(
                tag("heightMode", "relativeToStartPoint") + tag("globalHeight", 20),
                tag("height", 99) + tag("useGlobalHeight", 1),
                tag("height", 60) + tag("useGlobalHeight", 0),
            ),
            "--endurance 900",
        ),
        (DRAPED, ""),
        (DRAPED, "--column z_m=alt_agl"),
        (geojson((None, {"alt": 20, "nodes": 2}), (0, {"alt": 60, "uavs": None})), ""),
    ],
)
def test_the_posts_are_20_and_60_metres_above_the_base(run, content, options):
    done = run(content, options)
    assert done.exit_code == 0, done.output
    first, second = (uav["position_m"] for uav in json.loads(done.stdout)["scenario"]["uavs"])
    found = first[2], second[2], second[1] - first[1]
    assert found == pytest.approx((20, 60, 111.2), abs=0.01)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (mission((3, 20), (0, 160), home=(0, 16, 52, 4, 0)), "", "line 4 --base-altitude"),
        (mission((3, 20), (0, 160), home=(0, 16, 0, 0, 100)), "", "--base-altitude"),
        (
            mission((0, 620), (0, 660), home=(0, 16, -35, 149, 584)),
            "--base 52,4",
            "--base-altitude",
        ),
        (mission((3, 20), (3, 60), home=(0, 16, -35, 149, 584)), "", "another flight --base"),
        (mission((3, 20), (10, 60)), "", "line 4 --terrain level"),
        (mission((3, 20), (0, 30)), "", "70 m below --terrain uneven --base-altitude"),
        (table("alt_agl", 20, -5), "", "line 3 under the ground"),
        (table("alt_msl", 120, ""), "", "--base-altitude"),
        (table("alt", 1620, 1660), "--endurance 900", "may be above the sea --base-altitude"),
        (table("alt,altitudemode", "20,0", "60,1"), "", "--terrain level"),
        (table("alt,altitudemode", "20,0", "60,7"), "", "line 3 altitude mode"),
        (table("alt_m", "20 ft", 60), "", "two units"),
        (ABSOLUTE, "--endurance 900", "--base-altitude"),
        (DJI, "--endurance 900", "--base-altitude"),
        ("id,lat,lon\na,52,4\nb,0,0", "", "line 3 no fix"),
        ({"fileType": "Plan", "mission": {"items": [{"complexItemType": "survey"}]}}, "", "scans"),
        ("interface wlan0 is up\nneighbour 7 has cost 96", "", "import reads GraphML"),
        ({"routes": [{"nodes": 2}]}, "", "import reads GraphML"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 256)), "", "import reads GraphML"),
        (zipped("sheet.xml", ""), "", "import reads GraphML"),
    ],
)
def test_a_refusal_names_what_would_settle_it(run, content, options, words):
    done = run(content, options)
    assert done.exit_code == 2
    assert [word for word in words.split() if word not in done.output] == []


def graph(*nodes, ends=("a", "b")):
    return {"nodes": list(nodes), "links": [dict(zip(("source", "target"), ends, strict=True))]}


@pytest.mark.parametrize(
    ("content", "options", "heights", "note"),
    [
        (mission((3, 20), (3, -30)), "--terrain uneven", [20, -30], "Home is"),
        (mission((3, 20), (3, 60), home=(0, 16, 51.9, 4, 100)), "", [20, 60], "longer --endurance"),
        (ABSOLUTE, "", [120, 160], "above the sea"),
        (kml(("clampToGround", 0), ("clampToGround", 0)), "", [50, 50], "no altitude"),
        (kml(("relativeToGround", 0), ("relativeToGround", 9)), "", [0, 9], "terrain"),
        ("id,x_m,y_m\na,5,5\nb,5,5", "", [50, 50], "same spot: a and b"),
        ("id,lat,lon\na,0,0\nb,0.0003,0", "", [50, 50], "no altitude"),
        (
            graph({"id": "a", "lat": 52, "lon": 4}, {"id": "b", "lat": 0, "lon": 0}),
            "",
            [50],
            "no fix",
        ),
        (
            graph(*({"node_id": n, "lat": 52, "lon": 4, "up": 9} for n in "ab")),
            "",
            [50, 50],
            "used: up",
        ),
        (graph({"name": "a"}, {"name": "b"}, ends=(0, 1)), "", [], "no position"),
        (graph({}, {}, ends=(0, 1)), "", [], "no position"),
    ],
)
def test_what_is_unusual_is_read_and_noted(run, content, options, heights, note):
    found = json.loads(run(content, options).stdout)
    placed = [uav["position_m"][2] for uav in found["scenario"]["uavs"] if "position_m" in uav]
    assert found["uavs"] == 2
    assert placed == heights
    assert note in "\n".join(found["notes"])


@pytest.mark.parametrize(
    ("written", "dpids"),
    [
        ("1000000000000001 100000000000000a", [2**60 + 1, 2**60 + 10]),
        ("000000000010 00000000001a", [16, 26]),
        ("of:0000000000000010 openflow:10", [16, 10]),
        ("00-00-00-00-00-10 00:00:00:00:00:00:00:1a", [16, 26]),
        ("10 0x10", [10, 16]),
    ],
)
def test_dpids_as_other_controllers_write_them(run, written, dpids):
    done = run(table("dpid", *written.split()))
    assert [uav["dpid"] for uav in json.loads(done.stdout)["scenario"]["uavs"]] == dpids

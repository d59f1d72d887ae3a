"""The dashboard in a real browser, against a real controller."""

import signal
from functools import partial

import pytest
from selenium.webdriver.common.keys import Keys

from ryu_apps.core.fleet.batteries import CONFIRMING_READINGS
from tests.live.browser import LAPTOP, TABLET, Page, open_browser
from tests.meshes import GROUP, diamond, line, mesh
from topologies.generator import generate
from topologies.layout import lay_out
from topologies.scenario import Scenario
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
MARKUP = "<img src=x onerror=alert(1)>"
QUICK = {"quiet_s": 0.2, "counter_lag_ms": 300}


@pytest.fixture
def page():
    with open_browser() as browser:
        yield Page(browser)
        assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def renamed(layout, old, new):
    text = layout.scenario.model_dump_json().replace(f'"{old}"', f'"{new}"')
    return lay_out(Scenario.model_validate_json(text))


def row(uav):
    return f'#fleet [data-key="{uav}"]'


def states(bed):
    return {uav["id"]: uav["state"] for uav in bed.get("/v1/uavs")["uavs"]}


def retirements(bed):
    return [one["state"] for one in bed.get("/v1/retirements")["retirements"]]


def inspect(page, uav):
    page.click(f"{row(uav)} button")
    page.shows("#inspector-title", f"UAV {uav}")
    page.shows("#facts", "dpid")


@pytest.mark.alone
@pytest.mark.slow
def test_an_operator_retires_uavs_of_a_dense_mesh_by_keyboard(testbed, page):
    layout = lay_out(generate())
    bed = testbed(layout, stale_s=120, reserve_percent=15)
    leaving = sorted(layout.scenario.retire[:3], key=lambda name: int(name[1:]))
    readings = [{"uav": f"u{n}", "battery_percent": 45 + n * 37 % 55} for n in range(1, 41)]
    bed.client.post("/v1/telemetry", {"readings": readings})
    page.open(bed.url)
    page.shows("#summary", "50 of 50 UAVs connected · 261 links · 100 flows")
    for uav in states(bed):
        page.click(f'[data-uav="{uav}"] .target')
        assert page.text("#inspector-title") == f"UAV {uav}"
    assert page.count("#fleet :checked") == 0
    page.browser.refresh()
    page.shows(row("u7"), "84%")
    for uav in leaving:
        page.tab_to(f"{row(uav)} input")
        page.press(Keys.SPACE)
    page.tab_to("#preview")
    page.press(Keys.ENTER)
    page.shows("#content", "The map shows the new paths")
    plan = bed.client.post("/v1/retirements", {"uavs": leaving, "dry_run": True})
    drawn = page.read("#mesh .picked", "e.getAttribute('d')")
    assert drawn.count("L") == sum(len(flow["new_path"]) - 1 for flow in plan["flows"])
    assert retirements(bed) == []
    page.save("preview")
    page.tab_to("#confirm")
    page.press(Keys.ENTER)
    page.shows("#inspector-title", "r1: done")
    assert bed.paths().items() >= {one["id"]: one["new_path"] for one in plan["flows"]}.items()
    assert page.count(".evidence") == 3
    page.shows("#alert-count", "No alerts")
    page.save("done")
    page.browser.refresh()
    for uav in leaving:
        page.shows(f'#switch-off [data-key="{uav}"]', "Safe to switch off")
    loaded = page.run("return performance.getEntriesByType('resource').map((e) => e.name)")
    assert all(url.startswith(bed.url) for url in loaded)


def test_every_command_can_be_given_from_the_page(testbed, page):
    bed = testbed(line(), **QUICK)
    bed.crew.switches_off = False
    page.open(bed.url, TABLET)
    inspect(page, "b")
    page.click("#cordon", times=2)
    page.shows(row("b"), "Cordoned")
    page.click("#uncordon")
    page.shows(row("b"), "In service")

    bed.mesh.set_channel_fault("b-spare", "no-barriers")
    page.click("#retire")
    page.click("#confirm", times=2)
    page.shows(row("b"), "Leaving, keep it on")
    assert retirements(bed) == ["running"]
    page.click("#cancel", times=2)
    page.shows("#inspector-title", "r1: cancelled")
    bed.mesh.set_channel_fault("b-spare", "")
    wait_for(lambda: bed.get("/v1/health")["standing"] == "in place", "the spare")
    wait_for(lambda: all(uav["connected"] for uav in bed.get("/v1/uavs")["uavs"]), "its channel")
    page.click("#retry")
    page.shows("#switch-off", "Safe to switch off")

    inspect(page, "b")
    page.click("#put-back")
    page.shows(row("b"), "In service")
    page.tab_to("#spare-form select")
    page.press("b-spare")
    page.click("#make-spare")
    page.shows("#standing", "For b-spare")
    inspect(page, "b-spare")
    page.click("#stage")
    page.shows(row("b-spare"), "Cordoned")
    wait_for(lambda: "nw_src=10.0.0.1" in bed.mesh.ofctl("b", "dump-flows"), "the staged rules")
    page.click("#new-spare")
    page.tab_to("#spare-form input")
    page.press("extra", Keys.TAB, "77", Keys.ENTER)
    page.shows("#inspector-title", "UAV extra")
    assert states(bed).items() >= {"b": "spare", "b-spare": "cordoned", "extra": "spare"}.items()


def test_force_strands_only_what_was_previewed_and_never_looks_safe(testbed, page):
    bed = testbed(mesh("a-b b-c a-d d-c b-e", "abc abe", spares="none"), **QUICK)
    page.open(bed.url)
    inspect(page, "b")
    page.click("#retire")
    page.shows("#content", "flow abe would have no path")
    assert page.read("#confirm", "e.disabled")
    page.click("#force")
    page.shows("#confirm", "with force")
    bed.set_link("a", "d", loss_percent=100)
    page.shows("#alerts", "between a and d is down")
    page.click("#confirm")
    page.shows("#error", "has changed since that preview")
    assert retirements(bed) == []
    assert not page.read("#force", "e.checked")
    page.click("#preview-again")
    page.shows("#content", "flow abc would have no path")
    page.click("#force")
    page.shows("#confirm", "with force")
    page.save("stranded")
    page.click("#confirm")
    page.shows("#inspector-title", "r1: done")
    page.browser.refresh()
    page.shows('#switch-off [data-key="b"]', "Released by force")
    assert "flow abc lost its rules" in page.text("#switch-off")
    assert "Safe to switch off" not in page.text("#switch-off") + page.text("#uavs")
    page.save("forced")


def test_the_page_never_looks_well_when_it_does_not_know(testbed, page):
    bed = testbed(mesh("a-b b-c a-d d-c c-e", "abc"), api_token="sesame", **QUICK)
    page.open(bed.url)
    page.shows("#login", "needs its token")
    page.press("wrong", Keys.ENTER)
    page.shows("#login", "refused")
    page.press("sesame", Keys.ENTER)
    bed.retire(["b"])
    page.click('#history [data-key="r1"] button')
    page.shows("#switch-off", "Safe to switch off")

    inspect(page, "d")
    bed.controller.process.send_signal(signal.SIGSTOP)
    try:
        page.click("#cordon")
        page.run("scrollTo(0, 10000)")
        page.shows("#gone", "does not answer")
        assert page.read("#gone", "e.getBoundingClientRect().y") >= 0
        assert "Safe to switch off" not in page.text("#switch-off") + page.text("#uavs")
        assert "No alerts" not in page.text("#needs")
        page.shows("#error", "may or may not have been carried out")
        page.save("gone")
    finally:
        bed.controller.process.send_signal(signal.SIGCONT)

    page.click('#history [data-key="r1"] button')
    page.shows("#inspector-title", "r1: done")
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.set_link("c", "e", loss_percent=100)
    for file in bed.controller.settings.state_dir.iterdir():
        file.unlink()
    page.shows("#gone", "does not answer")
    bed.controller.start()
    page.shows("#content", "no longer knows this")

    def has_found_the_split():
        assert "No alerts" not in page.text("#needs")
        return "split" in page.text("#needs")

    wait_for(has_found_the_split, "the split", 40)


@pytest.mark.parametrize("size", [LAPTOP, TABLET], ids=["laptop", "tablet"])
def test_long_names_a_fleet_and_many_alerts_leave_every_part_readable(testbed, page, size):
    name = (MARKUP + "W" * 200)[:200]
    uavs = [{"id": one, "position_m": [30 * n, 0, 50]} for n, one in enumerate(["a", name, "c"])]
    fleet = {"base_m": [0, -600, 0], "endurance_s": 200, "turnaround_s": 10}
    flows = [{"id": f"f{n}" * 60, "src": "a", "dst": "c"} for n in range(12)]
    bed = testbed(
        lay_out(Scenario(uavs=uavs, flows=flows, fleet=fleet, spares="none")),
        stale_s=60,
        confirm_s=0,
    )
    bed.client.post("/v1/spares", {"id": "s", "dpid": 9})
    bed.set_link(name, "c", loss_percent=100)
    for _ in range(CONFIRMING_READINGS):
        bed.client.post("/v1/telemetry", {"readings": [{"uav": "a", "battery_percent": 8}]})
    page.open(bed.url, size)
    page.shows("#alerts", "is down")
    page.shows("#launches", "Launch now")
    page.shows(row("a"), "⚠ 8%")
    page.click("#fleet tr:nth-child(2) button")
    page.shows("#inspector-title", name)
    page.save(f"crowded-{size[0]}")
    assert page.count("img") == 0
    assert page.run("return document.documentElement.scrollWidth") <= size[0]
    for part in ("#mesh", *(f"#{one} .scroll" for one in ["needs", "uavs", "flows", "history"])):
        assert page.read(part, "e.clientHeight") > 120, part
    for part in ("#alerts", "#uavs .scroll", "#content", "#flows .scroll"):
        assert page.read(part, "e.scrollWidth - e.clientWidth") == 0, part


def test_a_stream_is_one_thing_and_an_alert_leads_to_the_map(testbed, page):
    layout = renamed(mesh("a-b b-c b-d", "a>>c a>>d", heartbeat_ms=300), "d", MARKUP)
    bed = testbed(layout)
    bed.start_traffic(100)
    page.open(bed.url, TABLET)
    page.shows("#flows", "A stream to 2 of 2 viewers")
    assert page.count("#flows li") == 1
    page.click("#flows li button")
    page.shows("#inspector-title", f"Stream {GROUP} from {bed.host_of('a')}")
    assert page.count("#viewers li") == 2
    assert page.read("#mesh .picked", "e.getAttribute('d')").count("M") == 2
    assert "has ended" not in str(bed.get("/v1/history"))
    page.save("stream")

    bed.set_link("b", MARKUP, loss_percent=100)
    page.shows("#flows", f"1 of 2 viewers: {MARKUP} is cut off")
    page.click('#alerts [data-key^="link_lost"] .show')
    page.shows("#events", f"between {MARKUP} and b is down, as no packet gets")
    assert "1 flow crossed it" in page.text("#events")
    assert page.read("#mesh .lost", "e.getAttribute('d')")
    assert page.count("#mesh .marked") == 2
    assert page.count("img") == 0


def test_the_map_shows_loss_delay_and_load(testbed, page):
    conditions = [
        {"between": ["a", "b"], "delay_ms": 80},
        {"between": ["b", "c"], "rate_mbit_s": 0.5},
        {"between": ["a", "b-spare"], "loss_percent": 40},
    ]
    bed = testbed(line(link_conditions=conditions))
    bed.start_traffic(600)
    page.open(bed.url)
    for kind in ("lossy", "slow", "loaded", "full"):
        is_drawn = partial(page.read, f"#mesh .link.{kind}", "e.getAttribute('d')")
        wait_for(is_drawn, f"a {kind} link", 20)
    metrics = bed.client.metrics()
    assert metrics['uav_link_delay_seconds{a="a",b="b"}'] == pytest.approx(0.08, abs=0.02)
    assert metrics['uav_link_loss_ratio{a="a",b="b-spare"}'] > 0.05
    assert metrics['uav_link_load_bits_per_second{a="a",b="b"}'] == pytest.approx(510e3, rel=0.3)


def test_a_flow_shows_its_path_and_its_backups(testbed, page):
    bed = testbed(diamond(heartbeat_ms=300))
    bed.start_traffic(100)
    page.open(bed.url)
    page.shows('#flows [data-key="abc"]', "a → b → c, protected")
    page.click('#flows [data-key="abc"] button')
    page.shows("#facts", "a d c")
    assert page.read("#mesh .picked", "e.getAttribute('d')").count("L") == 2
    assert page.read("#mesh .backup", "e.getAttribute('d')")

"""The dashboard in headless Chromium. TEST_SCREENSHOTS names a folder for pictures."""

import os
import shutil
from functools import partial

import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.keys import Keys

from tests.meshes import line, mesh
from topologies.emulation.relay import Delays
from topologies.generator import generate
from topologies.layout import lay_out
from topologies.scenario import Scenario
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live


class Page:
    def __init__(self, browser):
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def text(self, selector):
        return self.browser.execute_script(
            "const e = document.querySelector(arguments[0]);"
            "return e?.checkVisibility() ? e.textContent : ''",
            selector,
        )

    def shows(self, selector, text):
        wait_for(lambda: text in self.text(selector), f"{text!r} in {selector}", 20)

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(120):
            if self.browser.execute_script(
                "return document.activeElement.matches(arguments[0])", selector
            ):
                return
            self.press(Keys.TAB)
        raise AssertionError(f"the keyboard does not reach {selector}")

    def save(self, name):
        if folder := os.environ.get("TEST_SCREENSHOTS"):
            self.browser.save_screenshot(f"{folder}/{name}.png")


def open_browser():
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        pytest.skip("needs Chromium: run `apt-get install chromium chromium-driver`")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage window-size=1400,1080"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture
def page():
    with open_browser() as browser:
        yield Page(browser)
        assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


@pytest.mark.alone
def test_an_operator_retires_uavs_by_keyboard(testbed, page):
    layout = lay_out(generate())
    bed = testbed(layout, Delays(5, 10, 5), stale_s=60)
    leaving = sorted(layout.scenario.retire[:5], key=lambda name: int(name[1:]))
    charges = {f"u{n}": 22 if f"u{n}" in leaving else 40 + n * 37 % 60 for n in range(1, 41)}
    bed.client.post(
        "/v1/telemetry",
        {"readings": [{"uav": u, "battery_percent": p} for u, p in charges.items()]},
    )
    page.browser.get(bed.client.url)
    page.shows("#summary", "50 of 50 UAVs connected · 261 links · 100 flows")
    page.shows('#fleet [data-key="u7"]', "22%")
    page.tab_to("#flow")
    number, flow = max(enumerate(layout.flows, 1), key=lambda entry: len(entry[1].path))
    page.press(Keys.ARROW_DOWN * number)
    page.shows("#flow-path", " → ".join(flow.path))
    # In one script, for each refresh replaces the map's elements.
    drawn = page.browser.execute_script(
        "return document.querySelector('.picked').getAttribute('d')"
    )
    assert drawn.count("L") == len(flow.path) - 1
    for uav in leaving:
        page.tab_to(f'[data-key="{uav}"] input')
        page.press(Keys.SPACE)
    page.tab_to("#preview")
    page.press(Keys.ENTER)
    page.shows("#plan", "Algorithm 1")
    assert "Random order" in page.text("#plan")
    assert bed.client.get("/v1/retirements") == {"retirements": []}
    page.save("preview")
    page.tab_to("#confirm")
    page.press(Keys.ENTER)
    page.shows("#plan-title", "r1: done")
    assert (len(page.all("#timeline .measured")), len(page.all("#timeline .predicted"))) == (5, 5)
    page.shows("#summary", "45 of 50")
    assert len(page.all("#evidence tbody tr")) == 5
    assert page.all(f'#evidence [title*="{leaving[0]}-spare"]')
    shapes = page.browser.execute_script(
        "return ['active', 'spare', 'released']"
        ".map((s) => document.querySelector(`#mesh .${s} path`).getAttribute('d'))"
    )
    assert len(set(shapes)) == 3
    page.shows("#alert-count", "No alerts")
    page.save("done")
    page.browser.refresh()
    page.shows("#history", "r1 · done")
    page.tab_to("#history button")
    page.press(Keys.ENTER)
    page.shows("#plan", "Measured: ")
    loaded = page.browser.execute_script(
        "return performance.getEntriesByType('resource').map((e) => e.name)"
    )
    assert all(url.startswith(bed.client.url) for url in loaded)


def test_token_names_stranding_and_a_controller_that_is_gone(testbed, page):
    name = "<img src=x onerror=alert(1)>"
    text = line(spares="none").scenario.model_dump_json().replace('"b"', f'"{name}"')
    bed = testbed(lay_out(Scenario.model_validate_json(text)), api_token="sesame")
    page.browser.get(bed.client.url)
    page.shows("#login", "needs its token")
    page.press("wrong", Keys.ENTER)
    page.shows("#login", "refused")
    page.press("sesame", Keys.ENTER)
    page.shows("#fleet", name)
    page.all("#fleet input")[1].click()
    page.all("#preview")[0].click()
    page.shows("#plan", "flow abc would have no path")
    assert (page.all("img"), page.all("#confirm")[0].is_enabled()) == ([], False)
    page.save("stranded")
    page.all("#force")[0].click()
    page.all("#confirm")[0].click()
    page.shows("#plan-title", "done")
    page.shows("#plan", "not known to be safe")
    assert "flow abc lost its rules" in page.text("#plan")
    assert page.text("#gone") == ""
    bed.controller.process.terminate()
    page.shows("#gone", "does not answer")
    page.save("gone")


def test_the_map_shows_loss_delay_and_load(testbed, page):
    conditions = [
        {"between": ["a", "b"], "delay_ms": 80},
        {"between": ["b", "c"], "rate_mbit_s": 0.5},
        {"between": ["a", "b-spare"], "loss_percent": 40},
    ]
    bed = testbed(line(link_conditions=conditions))
    bed.start_traffic(600)
    page.browser.get(bed.client.url)
    script = "return document.querySelector(`#mesh .link.${arguments[0]}`)?.getAttribute('d')"
    for kind in ("lossy", "slow", "loaded", "full"):
        wait_for(partial(page.browser.execute_script, script, kind), f"a {kind} link", 20)
    page.shows("#mesh", "of 0.50 Mbit/s")
    page.save("links")
    metrics = bed.client.metrics()
    assert metrics['uav_link_delay_seconds{a="a",b="b"}'] == pytest.approx(0.08, abs=0.02)
    assert metrics['uav_link_loss_ratio{a="a",b="b-spare"}'] > 0.05
    assert metrics['uav_link_load_bits_per_second{a="a",b="b"}'] == pytest.approx(510e3, rel=0.3)


def test_alerts_lead_to_the_map_and_a_click_describes_on_a_tablet(testbed, page):
    name = "<img src=x onerror=alert(1)>"
    layout = mesh("a-b b-c a-d d-c c-e", "abce ecba", heartbeat_ms=300)
    text = layout.scenario.model_dump_json().replace('"e"', f'"{name}"')
    bed = testbed(lay_out(Scenario.model_validate_json(text)))
    page.browser.set_window_size(800, 1200)
    page.browser.get(bed.url)
    page.shows("#alerts", "The relay c has no backup")

    def press_on(selector):
        script = "const b = document.querySelector(arguments[0]).getBoundingClientRect();"
        script += "return [b.x + b.width / 2, b.y + b.height / 2].map(Math.round)"
        actions = ActionBuilder(page.browser)
        actions.pointer_action.move_to_location(
            *page.browser.execute_script(script, selector)
        ).click()
        actions.perform()

    press_on('.uav[data-uav="b"] .shape')
    page.shows("#details-title", "UAV b")
    page.all('#details-flows [data-key="abce"]')[0].click()
    page.shows("#facts", "no other way leads around c")
    backup = "return document.querySelector('#mesh .backup').getAttribute('d')"
    assert page.browser.execute_script(backup).count("M") == 2
    press_on('[data-link="a-d"]')
    page.shows("#details-title", "Link a-d")

    bed.set_link("c", name, loss_percent=100)
    page.shows("#alerts", f"{name} is cut off")
    page.all('#alerts [data-key^="link_lost"] button')[0].click()
    page.shows("#events", f"between {name} and c is down, as no packet gets")
    count = "return document.querySelectorAll(arguments[0]).length"
    assert [
        page.browser.execute_script(count, one) for one in ("#mesh .lost", "#mesh .marked", "img")
    ] == [1, 2, 0]
    assert page.browser.execute_script("return document.body.scrollWidth <= innerWidth")
    page.save("tablet")
    bed.set_link("c", name)
    wait_for(lambda: "cut off" not in page.text("#alerts"), "the alert to clear", 20)

"""A page in headless Chromium. TEST_SCREENSHOTS names a folder for pictures."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.keys import Keys

from uavctl.testbed.controller import wait_for

LAPTOP = (1366, 768)
TABLET = (800, 1280)


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, url, size=LAPTOP):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.get(url)

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def count(self, selector):
        return self.run("return document.querySelectorAll(arguments[0]).length", selector)

    def read(self, selector, expression):
        """Return something of the element `e`, or None if there is none."""
        script = f"const e = document.querySelector(arguments[0]); return e && {expression}"
        return self.run(script, selector)

    def text(self, selector):
        return self.read(selector, "e.checkVisibility() && e.textContent") or ""

    def shows(self, selector, text, timeout_s=20):
        wait_for(lambda: text in self.text(selector), f"{text!r} in {selector}", timeout_s)

    def centre(self, selector):
        wait_for(lambda: self.read(selector, "!e.disabled"), selector, 20)
        self.read(selector, "e.scrollIntoView({block: 'nearest'})")
        box = self.read(selector, "e.getBoundingClientRect()")
        return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)

    def click(self, selector, times=1):
        """Click where the element is, so that whatever covers it gets the click."""
        actions = ActionBuilder(self.browser, duration=0)
        actions.pointer_action.move_to_location(*self.centre(selector))
        for _ in range(times):
            actions.pointer_action.click().pause(0.2 * (times > 1))
        actions.perform()

    def press(self, *keys):
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(400):
            if self.run("return document.activeElement.matches(arguments[0])", selector):
                return
            self.press(Keys.TAB)
        raise AssertionError(f"the keyboard does not reach {selector}")

    def save(self, name):
        if folder := os.environ.get("TEST_SCREENSHOTS"):
            self.run("scrollTo(0, 0)")
            self.browser.save_screenshot(f"{folder}/{name}.png")


def open_browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Chromium: run `apt-get install chromium chromium-driver`")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage window-size=1400,1500"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))

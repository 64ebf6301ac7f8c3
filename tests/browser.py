"""Headless Chromium, kept from reaching anything but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.common.exceptions import JavascriptException, StaleElementReferenceException
from selenium.webdriver.support.wait import WebDriverWait

QUIET = (
    "headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
    "disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server",
    "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)  # fmt: skip


class Browser(webdriver.Chrome):
    def until(self, condition):
        passing = JavascriptException, StaleElementReferenceException
        return WebDriverWait(self, 60, 0.05, passing).until(lambda _: condition())

    def one(self, selector):
        return self.until(lambda: self.find_element("css selector", selector))

    def text(self, selector="body"):
        return self.execute_script(
            "return document.querySelector(arguments[0]).textContent", selector
        )

    def open(self, url, view):
        self.get(f"{url}#{view}")
        self.one(f'main[data-view="{view}"]')

    def forget(self):
        self.execute_script("try { sessionStorage.clear(); } catch {}")
        self.get("about:blank")
        self.set_window_size(1280, 900)

    def errors(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*QUIET, "window-size=1280,900", *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    with Browser(options, webdriver.ChromeService(driver)) as browser:
        yield browser

"""The pages in real Chromium, as their users go through them."""

import json
import os

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By

from doseguard_host.server.store import packs, users
from doseguard_host.server.store.database import open_database
from doseguard_host.server.store.journals import DeviceJournals
from host_tools.tests.server.support import (
    JOURNAL_ID,
    PASSWORD,
    chained,
    enrol,
    program,
    sealed,
    serving,
    wait_for,
)

QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Browser:
    def __init__(self, driver, url, engine, downloads):
        self.driver, self.url, self.engine, self.downloads = driver, url, engine, downloads

    def open(self, path):
        self.driver.get(self.url + path)

    def find(self, selector):
        return wait_for(lambda: self.driver.find_elements(By.CSS_SELECTOR, selector))[0]

    def fill(self, form, **fields):
        for name, text in fields.items():
            box = self.find(f"{form} [name={name}]")
            box.clear()
            box.send_keys(text)
        self.find(f"{form} button").click()

    def shows(self, text):
        def visible():
            try:
                return text in self.driver.find_element(By.TAG_NAME, "body").text
            except WebDriverException:  # the page is being replaced
                return False

        return wait_for(visible)


@pytest.fixture(scope="module")
def browser(guarded_day, tmp_path_factory):
    options, folder = webdriver.ChromeOptions(), tmp_path_factory.mktemp("browser")
    options.binary_location = str(program("chromium"))
    for flag in QUIET + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(folder)})
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    engine = open_database(str(folder / "host.db"))
    with engine.begin() as db:
        users.add(db, "test", "alice", PASSWORD, is_admin=True)
    DeviceJournals(engine, enrol(engine, "Sam")[1]).send(JOURNAL_ID, sealed(chained(guarded_day)))
    service = webdriver.ChromeService(str(program("chromedriver")))
    with (
        serving("--database", folder / "host.db") as (url, _),
        webdriver.Chrome(options, service) as driver,
    ):
        browser = Browser(driver, url, engine, folder)
        browser.open("/people/1")
        browser.fill("form", name="alice", password="not the password")
        browser.shows("The name or the password is wrong")
        browser.fill("form", password=PASSWORD)
        browser.shows("Ambulatory glucose profile")
        yield browser
    engine.dispose()


def test_every_page_fits_a_phone_and_loads_nothing_from_elsewhere(browser):
    driver = browser.driver
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    driver.get_log("browser")
    tabs = ["", "/timeline", "/errorgrid", "/reports", "/policies", "/files", "/settings"]
    for path in ["/", "/manage", "/audit", *(f"/people/1{tab}" for tab in tabs)]:
        browser.open(path)
        assert driver.execute_script("return document.documentElement.scrollWidth") <= 360, path
        assert driver.get_log("browser") == [], path  # where a blocked request would show
    driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_an_intervention_opens_to_its_reason_in_either_unit(browser):
    browser.open("/people/1/timeline")
    assert not browser.find(".item .values").is_displayed()
    browser.find(".item summary").click()
    assert browser.find(".item .values").is_displayed()
    browser.find("form[action='/account/units'] button").click()
    browser.shows("Show mg/dL")
    assert browser.driver.current_url.endswith("/timeline")
    assert "mmol/L" in browser.find(".chart").text


def test_a_policy_is_corrected_drawn_tried_and_published(browser):
    browser.open("/people/1/policies")
    source = browser.find("textarea")
    source.send_keys("policy high {\n require: always glucose < \n}")
    browser.shows("Line 3, column 1")
    source.clear()
    source.send_keys("policy high { require: glucose < 150 }")
    browser.shows("compiles")
    assert browser.find(".drawing svg").is_displayed()
    browser.find("button[formaction]").click()
    browser.shows("Policies violated")
    browser.open("/people/1/policies")
    assert "glucose < 150" in browser.find("textarea").get_property("value")
    browser.find("#publish").click()
    browser.driver.switch_to.alert.accept()
    browser.shows("has not confirmed them yet")
    with browser.engine.connect() as db:
        assert "high" in [
            policy["name"] for policy in json.loads(packs.get(db, 1, 1).pack)["policies"]
        ]


def test_a_person_gets_a_device_and_a_file(browser, tmp_path):
    browser.open("/manage")
    browser.fill("form[action='/people']", name="<b>Pat</b>", timezone="Europe/Berlin")
    browser.shows("<b>Pat</b> times in Europe/Berlin")
    browser.fill("form[action$='/devices']", name="pi-2")
    wait_for((browser.downloads / "host.json").exists)
    browser.shows("pi-2")
    assert json.loads((browser.downloads / "host.json").read_text())["url"] == browser.url
    (tmp_path / "a.csv").write_text("time,glucose_mgdl\n2026-03-01 08:00,100\n2026-03-01 08:05,99")
    browser.open("/people/2/files")
    browser.fill("form[enctype]", files=str(tmp_path / "a.csv"))
    browser.shows("2 readings")

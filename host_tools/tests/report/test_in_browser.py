"""A replay's report in real Chromium, at the size of a phone."""

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from doseguard.cli.main import main
from host_tools.tests.replay.support import write_day
from host_tools.tests.server.support import program
from host_tools.tests.server.test_browser import QUIET

PHONE = {"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": True}


def test_a_marker_opens_its_reason_and_nothing_overflows_a_phone(tmp_path):
    assert main(["replay", str(write_day(tmp_path)), "--report", str(tmp_path / "r.html")]) == 0
    options = webdriver.ChromeOptions()
    options.binary_location = str(program("chromium"))
    for flag in [*QUIET, "--no-sandbox"]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(
        options, webdriver.ChromeService(str(program("chromedriver")))
    ) as browser:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        browser.get((tmp_path / "r.html").as_uri())
        marker = browser.find_elements(By.CSS_SELECTOR, ".chart a")[-1]
        reason = browser.find_element(By.CSS_SELECTOR, marker.get_dom_attribute("href"))
        assert not reason.is_displayed()
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", marker)
        ActionChains(browser).click(marker).perform()
        WebDriverWait(browser, 60).until(lambda _: "mg/dL" in reason.text)
        assert browser.execute_script("return document.documentElement.scrollWidth") == 375
        assert browser.get_log("browser") == []

"""The report as its reader meets it: the bill first, on a screen, a phone and paper."""

import base64
import re
import subprocess
from datetime import date

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.print_page_options import PrintOptions

import plant_trader as pt
from tests.adapters.test_dashboard import MARKUP
from tests.plant_trader.test_business_case import business_case
from tests.support import BOILER, HEAT_NETWORK, make_site, repeated_days, run_days

HOURS = np.arange(24)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A week in kronor across the change of clocks. The load once passes the grid's limit."""
    band = {"name": MARKUP, "start": "07:00", "end": "20:00", "import_eur_mwh": 2200}
    site = make_site(
        market={"access": False, "interval_minutes": 60},
        grid={"import_limit_kw": 100, "export_limit_kw": 100},
        engines=[],
        pv=None,
        currency="SEK",
        tariff={"import_eur_mwh": 1700, "bands": [band], "demand_eur_kw_month": 120},
        finance={"investment_eur_kwh": 90_000},
    )
    first_day, path = date(2025, 10, 26), tmp_path_factory.mktemp("report") / "report.html"
    table = repeated_days(site, 7, first_day=first_day, load_kw=np.where(HOURS == 11, 70, 20))
    table.loc["2025-10-28 15:00Z", "load_kw"] = 170
    result = run_days(site, table, 7, first_day)
    result.write_html(path)
    return path.as_uri(), result


@pytest.fixture(scope="module")
def case_page(tmp_path_factory):
    business_case(sizes=[]).write_html(path := tmp_path_factory.mktemp("case") / "case.html")
    return path.as_uri()


def amount(eur):
    return f"{eur:,.2f}".replace("-", "\N{MINUS SIGN}")


def test_it_opens_on_the_bill_the_saving_the_verdict_and_every_warning(browser, report):
    url, result = report
    browser.get(url)
    browser.one('main[data-view="bill"]')
    bills = [result.statement(month).summary["members"][0] for month in ("2025-10", "2025-11")]
    for key in ("bill_eur", "idle_bill_eur"):
        assert amount(sum(bill[key] for bill in bills)) in browser.text(".headline")
    shown = browser.text("main")
    assert "flowed beyond the grid limits" in browser.text("main [role=alert]")
    for words in (
        "does not pay",
        "a part of October 2025 and of November 2025",
        MARKUP,
        *result.summary["notes"],
    ):
        assert words in shown
    for peak in (bill["billed_peaks"][0] for bill in bills):
        assert f"{peak['period']}: the billed peak is {peak['billed_kw']:.1f}" in shown
    assert not re.search("€|EUR", shown)
    assert not browser.find_elements("tag name", "img") + browser.errors()


def test_money_has_totals_true_causes_and_a_table_in_the_sites_currency(browser, report):
    url, result = report
    browser.open(url, "money")
    shown, days = browser.text("main"), result.days
    assert f"Total{amount(result.summary['realized_cost_eur'])}" in shown
    assert "Demand charge: " in shown
    assert "price: " not in shown
    is_dearer = days.realized_cost_eur > days.expected_cost_eur + 0.005
    listed = {link.text for link in browser.find_elements("css selector", "td a")}
    assert {"2025-10-28"} <= listed <= {f"{day:%Y-%m-%d}" for day in days.index[is_dearer]}
    browser.execute_script("save = (_, blob) => blob.text().then((text) => (window.saved = text))")
    browser.one(".row button").click()
    assert "realized_sek" in browser.until(lambda: browser.execute_script("return window.saved"))
    browser.open(url, "day/2025-10-28")
    assert f"Realized cost {amount(days.realized_cost_eur['2025-10-28'])}" in browser.text("main")


def test_a_day_shows_its_times_and_waits_for_a_typed_date(browser, report):
    url, _ = report
    browser.open(url, "day/2025-10-26")
    assert "Clocks go back" in browser.text(".chart")
    panels = browser.find_elements("css selector", ".split > .card .subplot")
    assert len(panels) > 2
    assert all("12:00" in panel.get_attribute("textContent") for panel in panels)
    ActionChains(browser).move_to_element(browser.one(".nsewdrag")).perform()
    assert re.match(r"\d\d:00 CET", browser.until(lambda: browser.text(".hoverlayer")))
    field = browser.one("input[type=date]")
    browser.execute_script("arguments[0].focus()", field)
    ActionChains(browser).send_keys("1101").perform()
    assert browser.current_url.endswith("2025-10-26")
    ActionChains(browser).send_keys(Keys.ENTER).perform()
    browser.one('main[data-view="day/2025-11-01"]')
    browser.open(url, "day/2025-05-32")
    assert "is not a date" in browser.text("main")
    assert not browser.one("#trouble").is_displayed()


def test_a_phone_shows_every_figure_and_opens_a_day_at_its_top(browser, report, case_page):
    url, _ = report
    boxes = "[...document.querySelectorAll('html, .scroll')]"
    hidden = f"return {boxes}.map((box) => box.scrollWidth - box.clientWidth)"
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        for view in ("bill", "money"):
            browser.open(url, view)
            assert not any(browser.execute_script(hidden))
        browser.one("td a").click()
        browser.one('main[data-view^="day/"]')
        assert browser.execute_script("return scrollY") == 0
        browser.get(case_page)
        browser.one(".chart .trace")
        assert browser.execute_script(hidden)[0] == 0
        assert browser.one("td:nth-child(4)").rect["x"] < 300  # value, saving and payback
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_print_from_dark_mode_has_all_of_it_in_dark_ink(browser, report, case_page, tmp_path):
    def printed():
        options = PrintOptions()
        options.page_width, options.page_height = 21, 29.7
        (tmp_path / "p.pdf").write_bytes(base64.b64decode(browser.print_page(options)))
        subprocess.run(
            ["pdftoppm", "-gray", "-r", "40", "-singlefile", "p.pdf", "p"], cwd=tmp_path, check=True
        )
        greys = np.frombuffer((tmp_path / "p.pgm").read_bytes()[20:], np.uint8)
        assert np.median(greys) > 250
        assert greys.min() < 110
        return subprocess.check_output(
            ["pdftotext", "-layout", "p.pdf", "-"], cwd=tmp_path, text=True
        )

    dark = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", dark)
    try:
        browser.open(report[0], "money")
        text = printed()
        assert text.count("1 Nov") == 2  # the last day of both charts
        assert "Saved, SEK" in text
        browser.get(case_page)
        browser.one(".chart .trace")
        assert re.search(r"Tax\s+Debt\s+cover", printed())
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": []})


def test_the_share_of_the_possible_is_withheld_where_heat_went_unserved(browser, tmp_path):
    site = make_site(
        **HEAT_NETWORK | {"boilers": [BOILER | {"max_heat_kw": 50}], "heat_stores": []}
    )
    table = repeated_days(site, 1, heat_kw=300, da_price_eur_mwh=90)
    run_days(site, table, 1).write_html(path := tmp_path / "r.html")
    browser.open(path.as_uri(), "money")
    assert "Share of the possiblewithheld" in browser.text(".tiles")
    assert "heat unserved" in browser.text("main [role=alert]")


def test_a_comparison_gives_each_periods_billed_peak():
    tariff, first_day = {"import_eur_mwh": 100, "demand_eur_kw_month": 10}, date(2025, 6, 30)
    site = make_site(
        market={"access": False, "interval_minutes": 60}, engines=[], pv=None, tariff=tariff
    )
    table = repeated_days(site, first_day=first_day, load_kw=np.where(HOURS == 11, 70, 20))
    rows = pt.compare(site, table, first_day, "2025-07-01", ["stochastic"], workers=1).table
    own, idle = ([p["billed_kw"] for p in peaks] for peaks in rows.billed_peaks)
    assert idle == [70, 70]
    assert own[0] == 70 > 40 > own[1]  # June's was set before the run

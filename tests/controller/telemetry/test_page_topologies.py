"""The dashboard in Chromium, for each way in which a bank can meet the bus."""

import pytest
from playwright.sync_api import expect

from controller.supervisor.states import Trigger
from hil.scenarios.bench import Bench
from tests.support.browser import browser_page
from tests.support.live_page import live_page
from tests.support.rigs import model_of, steps
from tests.support.source_rigs import source_bench
from tests.support.wirings import wired

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def page():
    with browser_page(viewport={"width": 390, "height": 800}) as (page, errors):
        yield page
    assert [it for it in errors if "Failed to load resource" not in it] == []


def shows_couplings(page, *names):
    symbols = page.locator("#diagram").get_by_role("img")
    expect(symbols).to_have_count(len(names))
    for i, name in enumerate(names):
        expect(symbols.nth(i)).to_have_accessible_name(name)


def test_a_contactor_is_drawn_as_it_closes_and_the_bus_has_no_reference(page):
    bench = Bench(wired("contactor"), steps((9, 3000)), "ecd")
    with live_page(bench) as (url, advance):
        advance(0.1)
        page.goto(url)
        shows_couplings(page, "contactor open", "converter", "wired to the bus")
        expect(page.locator("#notice")).to_have_text("The CTI is still live, from caps.")
        bench.loop.command(Trigger.ARM)
        advance(1.5)
        shows_couplings(page, "contactor closed", "converter", "wired to the bus")
        expect(page.locator("#reference")).to_have_text("set by pack")
        expect(page.locator('.wire[data-way="right"]')).to_have_count(3)
        expect(page.locator("#shares")).to_contain_text("caps 50")
        expect(page.locator("#reference-key")).to_be_hidden()
        expect(page.locator("#notice")).to_be_hidden()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_fault_leaves_a_passive_bus_live_and_the_page_says_so(page):
    bench = Bench(wired("passive"), steps((0.2, 500), (9, 30_000))).start()
    with live_page(bench) as (url, advance):
        advance(1.0)
        page.goto(url)
        expect(page.locator("#notice")).to_contain_text("still live, from pack, caps. Fault:")
        shows_couplings(page, *["wired to the bus"] * 3)


def test_the_page_says_why_cold_cells_take_no_charge(page):
    bench = Bench(model_of(virtual={"temperature_c": -30}), steps((0.2, 5), (9, -60))).start()
    with live_page(bench) as (url, advance):
        advance(1.0)
        page.goto(url)
        expect(page.locator(".held .limit", has_text="cold")).to_have_text(
            ["too cold to charge"] * 2
        )
        shows_couplings(page, *["converter"] * 5)
        expect(page.locator("#reference")).to_contain_text("error")


def test_a_shed_load_has_a_banner_until_the_sun_brings_it_back(page):
    with live_page(source_bench("solar").start()) as (url, advance):
        advance(2.5)
        page.goto(url)
        expect(page.locator("#supply")).to_contain_text("Shed: workshop, as the SoC is below")
        expect(page.locator("#sources .limit")).to_have_text("no sun")
        expect(page.locator("#loads .held")).to_contain_text("shed: SoC too low")
        shows_couplings(
            page, "converter", "wired to the bus", "converter", "wired to the bus", "switched off"
        )
        advance(7)
        expect(page.locator("#supply")).to_be_hidden()
        expect(page.locator("#sources .wire")).to_have_attribute("data-way", "right")
        expect(page.locator("#shares")).to_contain_text("panels")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

"""What a buyer is told: the parts, the costs, one recommendation, and how sure that is."""

import pytest

from offline_sizing import api
from tests.offline_sizing.bundled_studies import saved, tables
from tests.support.browser import browser_page

SMALL = {
    "loader": {
        "battery__series": {"min": 170, "max": 200, "step": 10},
        "ultracapacitor__series": {"min": 11, "max": 15, "step": 4},
        "duty__compare_hours": [],
    },
    "tram": {
        "battery__series": {"min": 200, "max": 350, "step": 30},
        "battery__parallel": {"min": 10, "max": 24, "step": 2},
        "ultracapacitor__series": 351,
        "slow_charge__c_rates": [3],
    },
    "grid": {
        "search": {"population": 12, "generations": 3},
        "load": {"steps": [[200, 20], [100, -30], [100, 60], [200, -35]]},
        "pcs2": None,
    },
    "fuel-cell": {},
}


def sized(folder, kind, sensitivity=False, **changes):
    path = saved(folder, kind, **SMALL[kind] | changes)
    return api.size(path, workers=1, sensitivity=sensitivity).summary


@pytest.mark.parametrize(
    ("kind", "share_of_purchase"),
    [("loader", 0.1142588 / 360), ("tram", 1 / 4380), ("grid", 1), ("fuel-cell", 1)],
)
def test_the_parts_and_the_running_costs_make_up_the_cost(tmp_path, kind, share_of_purchase):
    found = sized(tmp_path, kind)
    assert found["parts"] == found["recommended"]["parts"]
    for each in (found["best"], found["recommended"]):
        purchase = sum(it["count"] * it["unit_price"] for it in each["parts"])
        assert purchase == pytest.approx(sum(it["price"] for it in each["parts"]))
        total = share_of_purchase * purchase + sum(each["running"].values())
        assert total == pytest.approx(each["cost"])


def test_a_cheaper_battery_alone_is_recommended_and_best_stays_the_hybrid(tmp_path):
    found = sized(tmp_path, "loader")
    chosen, best = found["recommended"], found["best"]
    assert chosen["design"]["ultracapacitor_series"] == 0 < best["design"]["ultracapacitor_series"]
    assert chosen["cost"] < best["cost"]
    assert "above the 0.5C" in chosen["reason"]


def test_a_baseline_that_breaks_a_limit_or_cannot_recharge_is_not_recommended(tmp_path):
    for found in (
        sized(tmp_path, "loader", battery__cell__max_discharge_a=40, converter__price_per_kw=3000),
        sized(tmp_path, "fuel-cell", fuel_cell__price_per_kw=20_000),
    ):
        assert min(it["cost"] for it in found["cases"][0]["baselines"]) < found["best"]["cost"]
        assert found["recommended"]["design"] == found["best"]["design"]


@pytest.mark.parametrize(
    ("kind", "subject", "key", "value"),
    [
        ("loader", "load", "load__scale", 1.2),
        ("loader", "battery price", "battery__price_per_kwh", 600),
        ("loader", "life", "ageing__factor", 0.0032 / 1.2**0.824),
        ("tram", "load", "load__scale", 1.2),
        ("tram", "battery price", "battery__price_per_kwh", 12_000),
        ("fuel-cell", "source price", "fuel_cell__price_per_kw", 2400),
    ],
)
def test_a_variation_gives_what_the_changed_study_does(tmp_path, kind, subject, key, value):
    rows = sized(tmp_path, kind, sensitivity=True)["sensitivity"]["variations"]
    (row,) = (it for it in rows if (it["subject"], it["factor"]) == (subject, 1.2))
    changed = sized(tmp_path, kind, **{key: value})["recommended"]
    assert row["recommended"]["cost"] == pytest.approx(changed["cost"])


def test_the_grids_variations_scale_their_own_part_of_the_cost(tmp_path):
    found = sized(tmp_path, "grid", sensitivity=True)
    cost, parts = found["recommended"]["cost"], found["recommended"]["breakdown"]
    rows = found["sensitivity"]["variations"]
    added = {it["subject"]: it["cost"] - cost for it in rows if it["factor"] == 1.2}
    assert added["converter price"] == pytest.approx(0.2 * parts["Converters"])
    assert added["energy price"] == pytest.approx(0.2 * parts["Losses"])
    cells = parts["Batteries"] + parts["Replacement"]
    assert added["battery price"] == pytest.approx(0.2 * cells)


def test_the_recommendation_turns_at_the_break_even_price(tmp_path):
    cheap = {"converter__price_per_kw": 5, "battery__cell__max_discharge_a": 48}
    found = sized(tmp_path, "loader", sensitivity=True, **cheap)
    price = found["sensitivity"]["supercapacitor_break_even"]["price"]
    for factor, is_hybrid in ((0.98, True), (1.02, False)):
        again = sized(tmp_path, "loader", ultracapacitor__price_per_kwh=factor * price, **cheap)
        assert (again["recommended"]["baseline"] is None) == is_hybrid


def test_the_grids_page_shows_its_weights_in_words_and_fits_a_phone(tmp_path):
    path, report = saved(tmp_path, "grid", **SMALL["grid"]), tmp_path / "page.html"
    api.size(path, workers=1, report=report, closed_loop=False)
    overflow = "[...document.querySelectorAll('div.card')].some(e => e.scrollWidth > e.clientWidth)"
    with browser_page(offline=True) as (page, errors):
        page.goto(report.as_uri())
        words = page.inner_text("body")
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 900})
            assert not page.evaluate(overflow)
    assert f"Life, years (weight {tables('grid')['weights']['life']})" in words
    assert ("PCS" in words, "_series" in words, errors) == (False, False, [])

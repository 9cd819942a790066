import numpy as np
import pytest

from offline_sizing.studies.fuel_cell.case import drawdown_kwh
from tests.offline_sizing.bundled_studies import saved


def test_the_stand_in_gives_the_papers_optimum_and_flags_what_cannot_recharge(hees):
    found = hees("size", "fuel-cell", "--json").json
    assert found["best"]["design"] == {"fuel_cell_kw": 80}
    assert found["best"]["cost"] == pytest.approx(237_000, rel=0.001)
    designs = found["findings"]["designs"]
    assert [it["fuel_cell_kw"] for it in designs if not it["recharges"]] == [50, 60]
    assert found["cases"][0]["baselines"][1]["cost"] == 370_000


def test_each_band_of_the_price_sweep_names_the_winner_at_that_price(hees, tmp_path):
    bands = hees("size", "fuel-cell", "--json").json["findings"]["price_sweep"]
    assert len(bands) > 5
    for band in bands[::2]:
        path = saved(tmp_path, "fuel-cell", fuel_cell__price_per_kw=band["from_price_per_kw"] + 1)
        best = hees("size", path, "--json").json["best"]
        assert best["design"]["fuel_cell_kw"] == band["fuel_cell_kw"]


@pytest.mark.parametrize(("must", "power_kw", "flags"), [(False, 50, 1), (True, 70, 0)])
def test_a_dear_fuel_cell_is_flagged_or_else_held_to_recharging(
    hees, tmp_path, must, power_kw, flags
):
    path = saved(tmp_path, "fuel-cell", fuel_cell__price_per_kw=9000, battery__must_recharge=must)
    best = hees("size", path, "--json").json["best"]
    assert (best["design"]["fuel_cell_kw"], len(best["flags"])) == (power_kw, flags)
    assert best["binding_limits"] == ["drain over a period"] * must


@pytest.mark.parametrize("seed", range(5))
def test_a_full_battery_banks_no_surplus(seed):
    steps_kwh, depths = np.random.default_rng(seed).normal(size=50), [0.0]
    for step in steps_kwh:
        depths.append(max(depths[-1] + step, 0))
    assert drawdown_kwh(steps_kwh) == pytest.approx(max(depths))
    assert drawdown_kwh(np.array([3, -8, 4.0])) == 4


def test_a_users_spike_sizes_the_battery_by_power(hees, tmp_path):
    (tmp_path / "cycle.csv").write_text("Time [s];Power [kW]\n0;10\n99;510\n100;0\n")
    changes = {"load": {"file": "cycle.csv"}, "fuel_cell__power_kw": 20}
    found = hees("size", saved(tmp_path, "fuel-cell", **changes), "--json").json
    assert found["best"]["cost"] == pytest.approx(20 * 2000 + 490 / 10 * 500)
    assert found["stand_in"] is None

import numpy as np
import pytest

from hees.errors import InputError
from offline_sizing.studies.study import Candidate, CaseOutcome
from offline_sizing.studies.tram.trip import recharge
from tests.offline_sizing.bundled_studies import design, failing, study


@pytest.fixture(scope="module")
def tram():
    return study("tram")


def evaluated(case, *sizes):
    return case.evaluate(design(case, *sizes))


@pytest.mark.parametrize(
    ("index", "sizes", "cost", "lowest_soc"),
    [(0, (351, 6), 30482, 0.484), (2, (235, 17), 20802, 0.6311), (4, (343, 13), 20587, 0.38)],
)
def test_the_stand_in_brings_the_papers_designs_near_their_figures(
    tram, index, sizes, cost, lowest_soc
):
    found = evaluated(tram.cases[index], *sizes)
    assert found.feasible
    assert found.cost == pytest.approx(cost, rel=0.07)
    assert found.facts["lowest_soc"] == pytest.approx(lowest_soc, abs=0.06)


@pytest.mark.parametrize("seed", range(6))
def test_a_trip_on_any_load_keeps_its_energy_balance(seed):
    random = np.random.default_rng(seed)
    steps = np.column_stack([random.uniform(0.2, 20, 40), random.uniform(-900, 900, 40)]).tolist()
    case = study("tram", load={"steps": steps}, battery__cell__rc=[], step_s=0.5).cases[1]
    trip, load = case.trip(6000), case.load
    amps = -np.diff(trip.soc) * 3600 * 20 / load.step_s
    terminal_v = 2.10 + 0.48 * trip.soc[:-1] - 0.0015 * amps
    assert trip.given_w == pytest.approx(terminal_v * amps, abs=1e-6)
    assert 6000 * trip.given_w[load.mean_w > 0] == pytest.approx(load.mean_w[load.mean_w > 0])
    assert trip.soc.max() <= 0.9 + 1e-12
    assert terminal_v.max() <= 2.7 + 1e-9


def test_a_charge_holds_its_current_until_the_voltage_limit(tram):
    def charge(c_rate):
        time_s, energy_j, _ = recharge(tram.cases[1].cell, 0.4, np.zeros(8), 0.9, 20.0 * c_rate)
        return time_s[-1], np.diff(energy_j) / np.diff(time_s)

    assert charge(1)[0] == pytest.approx(1800)
    seconds, power_w = charge(5)
    assert 365 < seconds < 400
    assert power_w.max() == pytest.approx(2.7 * 100, rel=0.002)
    assert power_w[-1] < 0.8 * power_w.max()


def test_a_swap_station_gives_each_round_trip_one_charge_and_the_last_at_midnight(tram):
    station_w = tram.day.swap_station_w(np.array([0, 1000.0]), np.array([0, 5.0]))
    assert 60 * station_w.sum() == pytest.approx(85 * 5)
    assert tram.day.swaps[0] == 4


def test_spare_packs_cover_the_rush_and_what_follows_it(tram):
    assert tram.day.spare_packs(1800, 600) == 5
    assert tram.day.spare_packs(17640 + 8370, 0) == 35 + 10


@pytest.mark.parametrize(
    ("index", "sizes", "limit"),
    [
        (0, (351, 7), "Mass"),
        (1, (235, 17), "Charging time"),
        (2, (200, 17), "Cell current"),
        (3, (339, 20), "Transformer"),
        (2, (180, 22), "Top voltage"),
    ],
)
def test_a_design_that_fails_names_its_limit(tram, index, sizes, limit):
    assert failing(evaluated(tram.cases[index], *sizes)) == [limit]


def test_the_smallest_packs_fail_with_finite_figures(tram):
    for case in tram.cases:
        found = evaluated(case, 186, 1)
        assert "Lowest SoC" in failing(found)
        assert np.isfinite([found.cost, *(limit.margin for limit in found.limits)]).all()


def test_a_sagging_pack_is_flagged_or_else_ruled_out(tram):
    strict = study("tram", limits__min_loaded_v=500).cases[2]
    assert "478 V, below the drive's 500 V" in evaluated(tram.cases[2], 212, 17).flags[-1]
    assert failing(evaluated(strict, 212, 17)) == ["Voltage under load"]


def test_the_baseline_is_the_papers_fast_charge_pack(tram):
    (baseline,) = tram.cases[4].baselines(None)
    assert baseline.design == {"series": 351, "parallel": 6}


def test_a_peak_shorter_than_the_step_still_counts():
    case = study("tram", load={"steps": [[50, 100], [0.1, 1200], [50, 100]]}).cases[2]
    assert failing(evaluated(case, 235, 17)) == ["Cell current"]


def test_fast_charge_refills_at_the_given_stops_and_its_charger_is_there():
    load = {"steps": [[100, 100], [50, 400], [100, 100]]}
    case = study("tram", load=load, route={"departures_s": [100, 150]}).cases[0]
    assert evaluated(case, 351, 6).facts["stations"] == 4
    emitted = case.hardware(design(case, 351, 6)).load
    assert emitted.energy_j == pytest.approx(40e6)
    connected_s = emitted.time_s[:-1][emitted.available_w["charger"] > 0]
    assert connected_s.tolist() == [*range(70, 100), *range(120, 150), 250]
    assert emitted.duration_s == 280
    assert any("evenly spaced" in note for note in study("tram", load=load).notes)


def test_more_time_on_charge_never_costs_more(tram):
    sizes = [(351, 6), (235, 17), (343, 13), (300, 21)]
    outcomes = []
    for case in tram.cases:
        tried = [Candidate(design(case, *it), evaluated(case, *it)) for it in sizes]
        winner = next((each for each in tried if each.evaluation.feasible), None)
        outcomes.append(CaseOutcome(case, "exhaustive", tried, [], winner))
    bands = tram.extra_results(outcomes)["charging_time"]
    assert [band.scheme for band in bands[:3]] == [
        "fast charge",
        "slow charge, 5C",
        "slow charge, 3C",
    ]
    assert [band.cost for band in bands] == sorted((band.cost for band in bands), reverse=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tariff": [{"start": "07:00", "end": "23:00", "price_per_kwh": 1}]}, "no price at 00:00"),
        (
            {"timetable": [{"start": "7:30", "end": "25:00", "headway_s": 600, "trams": 1}]},
            "time of day",
        ),
        ({"slow_charge__c_rates": [6]}, "at most 5"),
        ({"battery": None}, "slow_charge needs it"),
        ({"route": {"departures_s": [9000]}}, "not within the load"),
        ({"route": None, "load": {"steps": [[10, 1]]}}, "give departures_s"),
    ],
)
def test_a_study_that_cannot_be_run_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        study("tram", **changes)

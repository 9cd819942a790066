import math
import pickle
import tomllib

import pytest

import hees as api
from hees.errors import InputError
from hees.examples import locate
from offline_sizing.studies.buying import Variation
from offline_sizing.studies.reader import load_study
from tests.offline_sizing.bundled_studies import design, failing, saved

# Ten minutes of lifts, and twelve designs.
QUICK = {
    "load": {"steps": [[52, 0.3], [8, 4.0]], "repeat": 10},
    "use__missions": 40_000,
    "banks__0__parallel": {"min": 6, "max": 9},
    "banks__1__series": 16,
    "banks__1__parallel": {"min": 0, "max": 1},
    "converters__boost__max_bank_current_a": {"sizes": [50, 100], "reference": 100},
}
HYBRID = (16, 8, 16, 1, 100.0)
STACK = tomllib.loads(locate("fuel-cell-48v", "rig").read_text())["sources"][0] | {
    "max_power_w": {"min": 0, "max": 2000, "step": 500, "reference": 2000},
    "price_per_kw": 900,
    "fuel_price_per_kwh": 0.2,
}
PANELS = {
    "name": "panels",
    "kind": "solar",
    "max_power_w": {"sizes": [100, 400, 1600], "reference": 100},
    "price_per_kw": 500,
}
# A day of sun on 100 W of panels.
DAY = "time_s,telecom_w,tools_w,panels_w\n0,40,0,0\n21600,40,300,50\n64800,40,0,0\n86400,0,0,0\n"
OFF_GRID = {
    "load": {"file": "day.csv", "repeat": 2},
    "control": {"epoch_s": 300},
    "use": {"missions": 1825, "years": 10},
    "banks__0__initial_soc": 0.6,
    "banks__0__max_cell_rms_current_a": None,
    "banks__0__min_life_years": None,
    "banks__0__parallel": 8,
    "banks__1__parallel": 0,
    "sources": [PANELS],
    "loads": [
        {"name": "telecom", "direct": True, "priority": 1},
        {"name": "tools", "direct": True, "priority": 2, "max_unserved_fraction": 0.2},
    ],
}


@pytest.fixture
def written(tmp_path):
    (tmp_path / "day.csv").write_text(DAY)
    return lambda **changes: saved(tmp_path, "semi-active", **QUICK | changes)


@pytest.fixture
def case_of(written):
    return lambda **changes: load_study(written(**changes))[1].cases[0]


def test_the_rig_that_is_emitted_gives_the_figures_of_the_study(hees, written, tmp_path):
    rig = tmp_path / "rig.toml"
    found = hees("size", written(), "--emit-rig", rig, "--no-closed-loop", "--json").json
    best, emitted = found["best"], api.load_rig(rig)
    assert found["evaluations"] == 4 * (1 + 2)
    assert [(it.series, it.parallel, it.direct) for it in emitted.banks] == [
        (16, best["design"]["pack_parallel"], True),
        (16, 1, False),
    ]
    assert (emitted.banks[0].min_soc, emitted.banks[0].max_soc) == (0.1, 0.95)
    assert emitted.control.policy == "min-stress"
    flags = "--profile", found["rig"]["load"], "--forecast", "learned", "--json"
    ran = hees("simulate", rig, *flags).json
    assert best["facts"]["drawn_j"] == pytest.approx(ran["drawn_j"], rel=1e-9)
    assert best["facts"]["pack_rms_current_a"] == pytest.approx(
        ran["banks"]["pack"]["rms_current_a"]
    )
    assert sum(it["price"] for it in found["parts"]) == pytest.approx(best["facts"]["price"])


def test_screening_finds_the_winner_of_a_search_in_fine_epochs(written):
    rough, fine = (api.size(written(use__epoch_s=it), workers=1).summary for it in (20, 1))
    assert rough["best"] == fine["best"]


def test_the_nearest_of_infeasible_designs_has_its_fine_figures(written):
    tight = {"banks__0__max_cell_rms_current_a": 0.5}
    rough, fine = (api.size(written(**tight, use__epoch_s=it), workers=1) for it in (20, 1))
    assert rough.summary["nearest"] == fine.summary["nearest"]
    assert "pack RMS current per cell rules out the most, 12 of 12" in rough.failure
    assert "a miss of" in rough.failure


def test_cost_is_purchase_energy_and_new_cells(case_of):
    case = case_of(cells__lfp__ageing={"cycles": 1000}, banks__0__min_life_years=None)
    found = case.reported(design(case, *HYBRID))
    bought = {"pack bank": 128 * 6, "caps bank": 16 * 10, "caps converter": 60 + 1.5 * 100}
    new_packs = math.ceil(10 / found.facts["pack_life_years"]) - 1
    assert new_packs > 1
    energy = 40_000 * 0.3 * found.facts["drawn_j"] / 3.6e6
    running = {"energy": energy, "pack replacement": new_packs * 128 * 6}
    assert found.breakdown == pytest.approx(bought | running)
    assert found.facts["mass_kg"] == pytest.approx(128 * 0.17 + 16 * 0.22 + 100 * 0.02)


def test_life_counts_the_recharge_and_the_rest_between_missions(case_of):
    cool = {"cycles": 4000, "calendar_years": 20, "temperature_c": 60}
    case = case_of(cells__lfp__ageing=cool)
    alone = design(case, 16, 9, 16, 0, 50.0)
    given_ah = case.hardware(alone).expected.banks["pack"].throughput_ah
    cycles_a_year = 4000 * given_ah / (9 * 6)
    life_years = case.reported(alone).facts["pack_life_years"]
    assert life_years == pytest.approx(1 / (cycles_a_year / 4000 + 1 / 20), rel=1e-3)


def test_interest_discounts_only_the_running_costs(case_of):
    plain, dear = (
        (case := case_of(use__interest=it)).reported(design(case, *HYBRID)) for it in (0, 0.1)
    )
    assert dear.breakdown["pack bank"] == plain.breakdown["pack bank"]
    assert dear.breakdown["energy"] == pytest.approx(0.61446 * plain.breakdown["energy"], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"limits__max_mass_kg": 20}, "mass"),
        ({"limits__max_volume_l": 15}, "volume"),
        ({"banks__0__max_rms_current_a": 10}, "pack RMS current"),
        ({"banks__0__max_peak_current_a": 15}, "pack peak current"),
        ({"banks__0__max_temperature_c": 25.1}, "pack temperature"),
        ({"banks__0__min_life_years": 19}, "pack life"),
        ({"use__recharged": False}, "charge not put back"),
    ],
)
def test_a_design_that_fails_names_its_limit(case_of, changes, limit):
    case = case_of(banks__0__max_cell_rms_current_a=None, **changes)
    assert failing(case.reported(design(case, *HYBRID))) == [limit]


def test_a_peak_that_long_epochs_hide_counts_against_the_batterys_limit(case_of):
    case = case_of(load={"steps": [[59, 0.3], [1, 4.0]], "repeat": 10}, use__epoch_s=60)
    alone = design(case, 16, 9, 16, 0, 50.0)
    rough_a, fine_a = (
        it(alone).facts["pack_peak_current_a"] for it in (case.evaluate, case.reported)
    )
    assert 0.9 * fine_a < rough_a <= fine_a


@pytest.mark.parametrize(
    ("pack", "caps", "words"), [(12, 16, "share a voltage"), (16, 28, "below")]
)
def test_a_design_that_cannot_be_wired_is_ruled_out_with_its_cause(case_of, pack, caps, words):
    case = case_of(banks__0__series={"min": 12, "max": 16}, banks__1__series={"min": 16, "max": 28})
    found = case.evaluate(design(case, pack, 8, caps, 1, 100.0))
    assert failing(found) == ["wiring"]
    assert words in found.flags[0]


def test_a_converter_scales_from_its_reference_as_units_in_parallel(case_of):
    for given, losses in (({"reference": 100}, (2.0, 0.008)), ({}, (4.0, 0.004))):
        case = case_of(converters__boost__max_bank_current_a={"sizes": [50, 100]} | given)
        copy = pickle.loads(pickle.dumps(case))
        boost = copy.hardware(design(case, 16, 8, 16, 1, 50.0)).rig.converters["boost"]
        assert (boost.max_bank_current_a, boost.fixed_w, boost.resistance_ohm) == (50, *losses)


def test_a_fuel_cell_must_put_back_what_the_load_takes_and_its_fuel_is_paid(case_of):
    case = case_of(sources=[STACK], control={"epoch_s": 4}, banks__0__max_cell_rms_current_a=None)
    none, small, enough = (case.reported(design(case, *HYBRID, it)) for it in (0.0, 500.0, 1500.0))
    assert failing(none) == failing(small) == ["charge not put back"]
    assert failing(enough) == []
    assert enough.breakdown["stack source"] == 1.5 * 900
    burnt = 40_000 * 0.2 * enough.facts["stack_fuel_j"] / 3.6e6
    assert burnt <= enough.breakdown["fuel"] < 1.15 * burnt
    (stack,) = case.hardware(design(case, *HYBRID, 1500.0)).rig.sources
    assert (stack.min_power_w, stack.power_w[-1], stack.max_power_w) == (150, 1500, 1500)


def test_panels_are_sized_for_loads_of_two_priorities_and_emitted_with_their_sun(written, tmp_path):
    rig = tmp_path / "rig.toml"
    result = api.size(written(**OFF_GRID), emit_rig=rig, closed_loop=False, workers=1)
    assert result.failure is None
    assert result.summary["best"]["design"]["panels_max_power_w"] == 1600
    assert "tools unserved" in result.details.ruled_out
    assert api.load_rig(rig).sources[0].max_power_w == 1600
    assert "21600,40,300,800" in rig.with_suffix(".csv").read_text().split()


def test_a_passive_rig_has_no_converter(case_of):
    caps = {"converter": None, "initial_soc": None, "direct": True, "series": 22}
    caps |= {"wiring_resistance_ohm": 0.003, "initial_ocv_v": 53.36}
    case = case_of(converters=None, **{f"banks__1__{key}": it for key, it in caps.items()})
    hybrid, alone = (case.reported(design(case, 16, 9, 22, it)) for it in (1, 0))
    assert hybrid.facts["pack_rms_current_a"] < 0.98 * alone.facts["pack_rms_current_a"]
    assert all(bank.direct for bank in case.hardware(design(case, 16, 9, 22, 1)).rig.banks)


@pytest.mark.parametrize(
    ("subject", "changes"),
    [
        ("supercapacitor price", {"banks__1__cell_price": 5}),
        ("battery price", {"banks__0__cell_price": 3}),
        ("energy price", {"use__energy_price_per_kwh": 0.15}),
        ("load", {"load": QUICK["load"] | {"scale": 0.5}}),
        ("life", {"cells__lfp__ageing": {"cycles": 2000, "calendar_years": 10}}),
    ],
)
def test_a_variation_is_the_study_with_that_assumption_edited(case_of, subject, changes):
    case, edited = case_of(), case_of(**changes)
    varied = case.varied(Variation(subject, 0.5)).evaluate(design(case, *HYBRID))
    assert varied.breakdown == pytest.approx(edited.reported(design(case, *HYBRID)).breakdown)
    assert varied.cost != pytest.approx(case.reported(design(case, *HYBRID)).cost)


def test_a_winner_that_needs_its_forecast_is_told_so(written):
    load = {"steps": [[200, 1.0], [10, 4.0], [30, 0.1]]}
    changes = {"load": load, "use__forecast": "perfect", "banks__0__max_cell_rms_current_a": None}
    changes |= {"banks__0__parallel": 8, "banks__0__max_peak_current_a": 50}
    notes = api.size(written(**changes), workers=1).summary["notes"]
    assert "With no forecast it fails on" in notes[0]


RATING = "converters__boost__max_bank_current_a"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({RATING: {"min": 50, "max": 100}}, "boost.max_bank_current_a.step: is missing"),
        ({RATING: {"sizes": [0, 50]}}, "max_bank_current_a: must stay above 0"),
        ({"converters__boost__max_power_w": {"sizes": [9]}}, "only one rating can have a range"),
        ({"converters__boost__price_per_kw": 9}, "price_per_kw: needs a rating in watts"),
        ({"converters__boost__prise": 9}, "prise: unknown key.*price"),
        ({"banks__1__converter": "bost", RATING: 100}, r"banks\[2\].*bost.*boost"),
        ({"banks__0__series": 10}, "with any count in series.*share a voltage"),
        ({"banks__0__cell_volume_l": None}, "cell_volume_l: is missing; limits.max_volume_l"),
        ({"cells__lfp__ageing": None}, "min_life_years: needs cells.lfp.ageing"),
        ({"use__years": None}, "use.years: is missing"),
        ({"use__missions": 1e6}, "only 525,600 missions of 600 s fit"),
        ({"use__policy": "gcr", "control": {"policy": "icr"}}, "differs from control.policy"),
        ({"limits__max_deficit_fraction": 0.1}, "is for a rig that is not recharged"),
        ({"sources": [PANELS]}, "does not say what 'panels' can give"),
        ({"sources": [PANELS | {"max_power_w": {"sizes": [9]}}]}, "reference: is missing"),
    ],
)
def test_a_study_that_cannot_be_run_is_refused(case_of, changes, words):
    with pytest.raises(InputError, match=words):
        case_of(**changes)


def test_a_dask_cluster_gives_the_same_result(written):
    from distributed import LocalCluster

    path = written(use__epoch_s=20)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options) as cluster:
        shared = api.size(path, dask=cluster.scheduler_address)
    assert shared.summary == api.size(path, workers=1).summary

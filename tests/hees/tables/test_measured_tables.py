import pytest


@pytest.fixture
def profile(hees, shared):
    return lambda name, *flags: hees("profile", shared / "data" / name, *flags, "--json")


def test_the_road_trip_is_battery_voltage_times_current(profile):
    result = profile(
        "ev_bmw_i3_TripA01.csv",
        *("--voltage-column", "Battery Voltage [V]", "--current-column", "Battery Current [A]"),
        "--scale=-0.003",
    ).json
    assert result["positive_energy_j"] == pytest.approx(18_064, abs=0.5)
    assert result["duration_s"] == pytest.approx(1008.9)


def test_the_road_trip_is_not_guessed_at(profile):
    outcome = profile("ev_bmw_i3_TripA01.csv")
    assert outcome.status == 2
    for candidate in ("AirCon Power [kW]", "Battery Voltage [V]", "Battery Current [A]"):
        assert candidate in outcome.err


@pytest.mark.parametrize(
    ("name", "columns", "rows"),
    [
        ("leaf_bitrode_hppc_25C.csv", ["Time(s)", "Power(W)"], 13_248),
        ("a123_lfp_ocv_25C_S1_discharge.csv", ["Test_Time(s)", "Voltage(V)", "Current(A)"], 9788),
        ("a123_lfp_dynamic_25C_s1.csv", ["time", "voltage", "current"], 36_880),
    ],
)
def test_a_cycler_export_needs_no_flags(profile, name, columns, rows):
    result = profile(name).json
    assert [column["name"] for column in result["columns"]] == columns
    assert result["rows"] == rows


def test_a_cycler_export_without_a_header_is_read_by_position(profile, shared):
    name = "leaf_bitrode_1C.csv"
    result = profile(name, "--time-column", 2, "--power-column", 11).json
    assert result["rows"] == len((shared / "data" / name).read_text().splitlines())


def test_a_header_is_found_below_the_details_of_a_test(profile):
    assert profile("maxwell_25F_3A_dut1.csv", "--power-column", "value").json["header_line"] == 26


@pytest.mark.parametrize("name", ["fastsim_wltc_3b.csv", "nmc_molicel_ocv.csv"])
def test_a_table_of_something_else_is_refused(profile, name):
    assert profile(name).status == 2

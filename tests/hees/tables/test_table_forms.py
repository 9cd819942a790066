import pytest

# Each holds 1500 W for a minute, then -2.5 W for half a minute.
FORMS = {
    "plain": "time_s,power_w\n0,1500\n60,-2.5\n90,0\n",
    "decimal commas": "Zeit [s];Leistung [W]\n0;1500\n60;-2,5\n90;0\n",
    "quoted decimal commas": '"time","power"\n"0","1500"\n"60","-2,5"\n"90","0"\n',
    "grouped thousands": "time;power\n0;1.500,0\n60;-2,5\n90;0\n",
    "aligned with spaces": "Time (s)   Power (W)\n   0   1500\n  60   -2.5\n  90      0\n",
    "declared separator": "sep=;\ntime;power\n0;1500\n60;-2.5\n90;0\n",
    "markdown": "| time | power |\n|---|---|\n| 0 | 1500 |\n| 60 | -2.5 |\n| 90 | 0 |\n",
    "no header": "0\t1500\n60\t-2.5\n90\t0",
    "commented header": "# bench 3\n# time_min power_w\n0 1500\n1 -2.5\n1.5 0\n",
    "export details": "Bench log\nRate,10\nChannels,2\n\ntime,power\n0,1500\n60,-2.5\n90,0\n",
    "unit row": "t,P\nmin,kW\n0,1.5\n1,-0.0025\n1.5,0\n",
    "unit row of dashes": "time,power,note\n,-,\n0,1500,a\n60,-2.5,b\n90,0,c\n",
    "units in cells": "time,power\n0 s,1.5 kW\n1 min,-2.5 W\n90 s,0\n",
    "unit column": "time,power,unit\n0,1.5,kW\n60,-2500,mW\n90,0,W\n",
    "index column": ",time,power\n0,0,1500\n1,60,-2.5\n2,90,0\n",
    "power first": "power_w,time_s\n1500,0\n-2.5,60\n0,90\n",
    "repeated names": "Loop,Loop,Time(s),StepTime(s),Power(W)\n1,1,0,0,1500\n1,2,60,0,-2.5\n"
    "1,2,90,30,0\n",
    "optional remarks": "time,power,note\n0,1500,start\n60,-2.5\n90,0\n",
    "late start": "time,power\n1700000000,1500\n1700000060,-2.5\n1700000090,0\n",
    "empty end value": "time,power\n0,1500\n60,-2.5\n90,\n",
    "typographic minus": "time,power\n0,1.5E3\n60,\u22122.5\n90,0\n",
    "voltage and current": "time,U [V],I [mA]\n0,50,30000\n60,25,-100\n90,25,0\n",
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_profile(read, content):
    profile = read(content)
    assert profile.time_s.tolist() == [0, 60, 90]
    assert profile.total_w == pytest.approx([1500, -2.5])


@pytest.mark.parametrize(
    ("name", "watts"),
    [
        ("Power (kW)", 1e3),
        ("POWER [KW]", 1e3),
        ("P / kW", 1e3),
        ("Leistung in kW", 1e3),
        ("demandkw", 1e3),
        ("load_milliwatts", 1e-3),
        ("powermW", 1e-3),
        ("Power [MW]", 1e6),
    ],
)
def test_the_unit_of_power_comes_from_the_header(read, name, watts):
    profile = read(f"time_s,{name}\n0,1\n1,0\n")
    assert profile.energy_j == pytest.approx(watts)
    assert profile.notes == ()


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("Time (ms)", 1e-3), ("elapsedms", 1e-3), ("Zeit/min", 60), ("hours", 3600), ("T_US", 1e-6)],
)
def test_the_unit_of_time_comes_from_the_header(read, name, seconds):
    assert read(f"{name},power_w\n0,1\n1,0\n").duration_s == pytest.approx(seconds)


def test_assumed_units_are_reported(read):
    notes = " ".join(read("time,power\n0,1\n1,0\n").notes)
    assert "seconds are assumed" in notes
    assert "watts are assumed" in notes


def test_a_unit_flag_overrides_the_header_and_says_so(read):
    profile = read("time_s,power_w\n0,1\n1,0\n", power_unit="kW", time_unit="min")
    assert profile.energy_j == 60_000
    assert "read in kW, though it states 'w'" in profile.notes[-1]


@pytest.mark.parametrize("name", ["power_mw", "POWER_MW"])
def test_milli_or_mega_in_one_letter_case_needs_the_flag(read, refusal, name):
    content = f"time_s,{name}\n0,1\n1,0\n"
    assert "mW or MW; give --power-unit" in refusal(content)
    assert read(content, power_unit="MW").energy_j == 1e6


@pytest.mark.parametrize("name", ["power_hp", "Power (x1000 W)", "energy_wh", "current_a"])
def test_another_unit_is_never_taken_for_watts(refusal, name):
    assert "of power" in refusal(f"time_s,{name}\n0,1\n1,0\n")


def test_a_mark_that_may_group_thousands_needs_the_flag(read, refusal):
    content = "time_s;power_w\n0;1,500\n1;0\n"
    assert "line 2" in refusal(content)
    assert "--decimal comma" in refusal(content)
    assert read(content, decimal="comma").energy_j == 1.5
    assert read(content, decimal="point").energy_j == 1500


@pytest.mark.parametrize(
    ("row", "note"),
    [
        ("#1,7", "line 3: skipped a row that is commented out"),
        ("#Error,7", "line 3: skipped a row that is commented out"),
        ("time_s,power_w", "line 3: skipped a repeat of the header"),
    ],
)
def test_a_skipped_row_is_reported(read, row, note):
    assert read(f"time_s,power_w\n0,1\n{row}\n2,0\n").notes == (note,)


def test_rows_past_the_sample_are_all_read(read):
    rows = "".join(f"{second},{second % 7}\n" for second in range(20_001))
    assert read("time_s,power_w\n" + rows).energy_j == sum(each % 7 for each in range(20_000))

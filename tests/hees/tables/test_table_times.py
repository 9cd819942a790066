import pytest


def table(*times):
    return "time;power_w\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times, 1))


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2023-12-31T23:59:00Z", "2024-01-01T00:01:00Z"),
        ("2023/12/31 23:59:00.250", "2024/01/01 00:01:00.250"),
        ("12/31/2023 11:59 PM", "1/1/2024 12:01 AM"),
        ("31.12.23 23:59", "01.01.24 00:01"),
        ("31-Dec-2023 23:59:00", "01-Jan-2024 00:01:00"),
        ("Sun Dec 31 23:59:00 2023", "Mon Jan  1 00:01:00 2024"),
        ("20231231T235900", "20240101T000100"),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:01:00+02:00"),
        ("2024-10-27 02:59 CEST", "2024-10-27 02:01 CET"),
        ("01/02/2024 10:00", "01/02/2024 10:02"),
        ("23:59:00", "00:01:00"),
        ("0 days 23:59:00", "1 days 00:01:00"),
        ("00:30.5", "02:30.5"),
    ],
)
def test_dates_and_clocks_give_elapsed_time(read, start, end):
    assert read(table(start, end)).duration_s == 120


def test_a_date_column_and_a_clock_column_are_joined(read):
    content = "Date,Time,Power\n2024-05-01,12:00:00,1\n2024-05-03,12:00:30,0\n"
    assert read(content).duration_s == 2 * 86400 + 30


def test_day_or_month_needs_the_flag(read, refusal):
    content = table("01/02/2024", "02/02/2024")
    assert "line 2" in refusal(content)
    assert "--date-order dmy or --date-order mdy" in refusal(content)
    assert read(content, date_order="dmy").duration_s == 86400
    assert read(content, date_order="mdy").duration_s == 31 * 86400


def test_one_row_settles_day_or_month_for_all(read):
    assert read(table("01/02/2024", "02/02/2024", "13/02/2024")).time_s[1] == 86400


def test_the_repeated_autumn_hour_needs_a_zone(read, refusal):
    content = table("2024-10-27 02:30", "2024-10-27 02:00", "2024-10-27 03:00")
    assert "--time-zone" in refusal(content)
    assert read(content, time_zone="Europe/Berlin").time_s.tolist() == [0, 1800, 5400]


def test_the_missing_spring_hour_is_pointed_out_and_a_zone_removes_it(read):
    content = table("2024-03-31 01:30", "2024-03-31 03:30")
    assert "--time-zone" in read(content).notes[0]
    assert read(content, time_zone="Europe/Berlin").duration_s == 3600


def test_a_time_that_the_zone_skips_is_refused(refusal):
    content = table("2024-03-31 01:30", "2024-03-31 02:30")
    assert "does not exist in Europe/Berlin" in refusal(content, time_zone="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "unit"), [((1704067200000, 1704110400000), "ms"), ((45365.25, 45365.75), "d")]
)
def test_a_date_written_as_a_number_needs_its_unit(read, refusal, times, unit):
    assert f"--time-unit {unit}" in refusal(table(*times))
    assert read(table(*times), time_unit=unit).duration_s == 43200


def test_two_clock_fields_are_hours_and_minutes_unless_told(read):
    content = table("00:00", "10:30")
    assert read(content).duration_s == 37800
    assert "h:mm" in read(content).notes[0]
    assert read(content, time_unit="min").duration_s == 630


def test_time_running_backwards_needs_the_flag(read, refusal):
    content = table(0, 5, 3, 9)
    assert "line 4" in refusal(content)
    assert "--sort-time" in refusal(content)
    profile = read(content, sort_time=True)
    assert profile.time_s.tolist() == [0, 3, 5, 9]
    assert profile.total_w.tolist() == [1, 3, 2]


def test_the_last_row_at_a_repeated_time_holds(read):
    profile = read(table(0, 5, 5, 9))
    assert profile.time_s.tolist() == [0, 5, 9]
    assert profile.total_w.tolist() == [1, 3]
    assert "line 4: time is repeated" in profile.notes[-1]


def test_a_gap_in_an_even_log_is_held_and_reported(read):
    profile = read(table(*range(20), 500, 501))
    assert profile.mean_w(19, 500) == [20]
    assert "line 21: the value holds over a gap of 481 s" in profile.notes[-1]


def test_a_long_step_in_a_list_of_changes_is_no_gap(read):
    assert not any("gap" in note for note in read(table(0, 1, 5, 7, 600)).notes)


def test_durations_are_not_taken_for_times(refusal):
    assert "durations" in refusal("duration_s,power_w\n5,1\n10,0\n")

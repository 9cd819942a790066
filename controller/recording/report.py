"""A recorded run as one page: what happened first, and then the curves that explain it."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from controller.events import Event
from controller.recording.format import is_set
from controller.recording.reader import RecordReader
from controller.recording.summary import Curve, Curves, HeadAndTail, RecordSummary
from hees.output import figure
from hees.pages import Chart, Page, Series
from hees.types import Records

_TIME = "Time, s"
_CONTACTOR_CHART = ("closed", "Contactor, as reported", "1 is closed")
_SWITCH_CHART = ("on", "Each load's switch, as sent", "1 is on")
# The title of each column of results, and its key.
_BANK_RESULTS = {
    "RMS current, A": "rms_current_a",
    "Peak current, A": "peak_current_a",
    "Passed, Ah": "throughput_ah",
}
_SOURCE_RESULTS = {
    "Given, J": "energy_j",
    "Curtailed, J": "curtailed_j",
    "Fuel, J": "fuel_j",
    "Starts": "starts",
    "Cost": "cost",
}
_LOAD_RESULTS = {
    "Served, J": "served_j",
    "Unserved, J": "unserved_j",
    "Regenerated, J": "regenerated_j",
    "Off, s": "off_s",
    "Switched": "switches",
}
_BANK_CHARTS = (
    ("power_w", "Power to the CTI", "W"),
    ("soc_percent", "State of charge, as estimated", "%"),
    ("soc_sigma_percent", "Standard deviation of that estimate", "Points"),
    ("voltage_v", "Terminal voltage", "V"),
    ("array_current_a", "Array current", "A"),
    ("temperature_c", "Temperature", "°C"),
    _CONTACTOR_CHART,
    ("allowed_percent", "Share of its limits that the supervisor allows", "%"),
)


def report_page(record: RecordReader, summary: RecordSummary) -> Page:
    page = Page(
        f"{record.rig_name}: a recorded run",
        f"{record.path.name}, recorded by hees {record.version} at {1 / record.period_s:g} Hz. "
        f"Time counts from {_origin(summary)}. Positive current discharges a bank.",
    )
    for note in record.notes():
        page.caution(f"{note[0].upper()}{note[1:]}.")
    if summary.summarised:
        page.text(
            "Where no ticks are kept, the curves show the least and greatest value in each of "
            f"{summary.summarised:,} intervals of the summary. The table of states, and the "
            "median and p99 of the work, cover only the ticks that are kept."
        )
    _overview(page, summary)
    _faults(page, record, summary)
    _history(page, summary)
    _bus(page, record, summary.curves)
    _banks(page, record, summary)
    _sources(page, record, summary)
    _loads(page, record, summary)
    _life(page, record, summary)
    _energy(page, summary)
    _loop(page, summary)
    return page


def _origin(summary: RecordSummary) -> str:
    try:
        start = datetime.fromtimestamp(summary.first.unix_s - summary.first.rows["time_s"][0], UTC)
    except (ValueError, OverflowError, OSError):
        return "the start of the run"
    return f"{start:%Y-%m-%d %H:%M:%S} UTC"


def _overview(page: Page, summary: RecordSummary) -> None:
    totals = summary.totals
    served = totals.delivered_j > 0
    if totals.cti_max_error_fraction is None:
        bus = ("CTI voltage, V", _span(summary.curves["cti_voltage_v"], 1))
    else:
        bus = ("Worst CTI error", f"{totals.cti_max_error_fraction:.2%}")
    page.tiles(
        [
            ("Last state", summary.state),
            ("Faults", f"{summary.faults.count:,}"),
            ("Time recorded", f"{summary.end_s - summary.start_s:,.1f} s"),
            ("Efficiency", f"{totals.efficiency:.2%}" if served else "none"),
            ("Delivered", f"{figure(totals.delivered_j)} J"),
            bus,
            ("Missed ticks", f"{summary.missed_ticks:,}"),
        ]
    )


def _faults(page: Page, record: RecordReader, summary: RecordSummary) -> None:
    if not summary.faults.count:
        return
    page.heading("Faults")
    _event_table(page, summary.faults)
    for number, (fault, curves) in enumerate(summary.close_ups):
        if curves:
            link = f"fault {number}"
            charts = (
                *_bus_charts(curves, link),
                _bank_chart(record, curves, "bank_current_a", "Current to the CTI", "A", link),
                _bank_chart(record, curves, "voltage_v", "Terminal voltage", "V", link),
                _bank_chart(record, curves, *_CONTACTOR_CHART, link),
                *_source_charts(record, curves, link),
                _load_chart(record, curves, *_SWITCH_CHART, link),
            )
            page.charts(
                *(chart for chart in charts if chart.series),
                folded=f"Close-up of {fault.name} at {fault.time_s:,.2f} s",
            )


def _history(page: Page, summary: RecordSummary) -> None:
    page.heading("States")
    rows = (
        [it.state, it.policy, f"{it.start_s:,.2f}", f"{it.end_s:,.2f}"]
        for it in summary.intervals.kept
    )
    page.table(["State", "Policy", "From, s", "To, s"], rows, words=2)
    _note_truncation(page, summary.intervals, "`hees export` gives the state on every tick")
    page.heading("Events")
    if not summary.events.count:
        page.text("None.")
        return
    if summary.events.count > len(summary.events.kept):
        counts = ([*kind, f"{count:,}"] for kind, count in summary.event_counts.most_common(100))
        page.table(["Level", "Event", "Times"], counts, words=2)
    _event_table(page, summary.events)


def _event_table(page: Page, events: HeadAndTail[Event]) -> None:
    rows = ([f"{it.time_s:,.2f}", str(it.level), it.name, it.message] for it in events.kept)
    page.table([_TIME, "Level", "Event", "What happened"], rows, words=4)
    _note_truncation(page, events, "`hees export --events` lists them all")


def _note_truncation(page: Page, items: HeadAndTail[Any], remedy: str) -> None:
    if items.count > (shown := len(items.kept)):
        page.text(f"These are the first and last {shown // 2} of {items.count:,}; {remedy}.")


def _bus(page: Page, record: RecordReader, curves: Curves) -> None:
    page.heading("Bus and load")
    voltage, load = _bus_charts(curves, "run")
    if record.direct_banks:
        page.text(
            f"The CTI is wired straight to {' and '.join(record.direct_banks.values())}, so its "
            "voltage has no reference and no error."
        )
        page.charts(load)
        page.charts(voltage)
    else:
        error = _chart("CTI error, with the loads on", "%", curves, {"cti_error_percent": "error"})
        page.charts(load)
        page.charts(voltage, error)


def _span(curve: Curve, decimals: int, in_time: bool = False) -> str:
    if not len(known := curve.known):
        return "not measured"
    one, other = (known[0], known[-1]) if in_time else (known.min(), known.max())
    return f"{one:z,.{decimals}f} to {other:z,.{decimals}f}"


def _bank_ending(record: RecordReader, last: Records, bank: int) -> str:
    words = ["lost" if last[f"banks.{bank}.lost"][-1] else "available"]
    if bank in record.contactors:
        is_closed = is_set(last, "contactors_closed", bank)[-1]
        words.append("contactor closed" if is_closed else "contactor open")
    elif bank in record.direct_banks:
        words.append("wired to the CTI")
    return ", ".join(words)


def _banks(page: Page, record: RecordReader, summary: RecordSummary) -> None:
    def span(bank: int, key: str, decimals: int, in_time: bool = False) -> str:
        return _span(summary.curves[f"banks.{bank}.{key}"], decimals, in_time)

    page.heading("Banks")
    page.table(
        ["Bank", "At the end", "SoC, first to last, %", "Voltage, V", "Array current, A", "°C"],
        (
            [
                name,
                _bank_ending(record, summary.last.rows, k),
                span(k, "soc_percent", 1, in_time=True),
                span(k, "voltage_v", 2),
                span(k, "array_current_a", 2),
                span(k, "temperature_c", 1),
            ]
            for k, name in enumerate(record.banks)
        ),
        words=2,
    )
    _results(page, "Bank", summary.totals.banks, _BANK_RESULTS)
    charts = (_bank_chart(record, summary.curves, *each) for each in _BANK_CHARTS)
    page.charts(*(chart for chart in charts if chart.series))


def _sources(page: Page, record: RecordReader, summary: RecordSummary) -> None:
    if not record.sources:
        return
    page.heading("Sources")
    _results(page, "Source", summary.totals.sources, _SOURCE_RESULTS)
    page.text(
        "A setpoint is a ceiling. While a solar source gives all of it, more sun may be there, and "
        "what was curtailed is known only if the device reports what is available."
    )
    page.charts(*_source_charts(record, summary.curves, "run"))


def _loads(page: Page, record: RecordReader, summary: RecordSummary) -> None:
    if not summary.totals.loads:
        return
    page.heading("Loads")
    _results(page, "Load", summary.totals.loads, _LOAD_RESULTS)
    if record.sheds_loads:
        page.text(
            "Nothing measures what a load would have taken while it was off. The events say why "
            "each was shed."
        )
        power = _load_chart(record, summary.curves, "load_power_w", "Each load's power", "W")
        switches = _load_chart(record, summary.curves, *_SWITCH_CHART)
        page.charts(*(chart for chart in (power, switches) if chart.series))


def _results(
    page: Page, kind: str, ports: dict[str, dict[str, Any]], columns: dict[str, str]
) -> None:
    """Each port's results since the run began. An earlier record has none."""
    if ports:
        rows = ([name, *(_cell(it, key) for key in columns.values())] for name, it in ports.items())
        page.table([kind, *columns], rows)


def _cell(values: dict[str, Any], key: str, scale: float = 1.0) -> str:
    if type(value := values.get(key)) is int:
        return f"{value:,}"
    return figure(scale * value) if type(value) is float else "-"


def _life(page: Page, record: RecordReader, summary: RecordSummary) -> None:
    if not (life := summary.totals.life):
        return
    page.heading("Stress and life")
    if (battery := summary.totals.battery) is not None:
        tiles = {"Battery, A RMS": "rms_current_a", "Had it been alone": "alone_rms_current_a"}
        page.tiles([(it, _cell(battery, key)) for it, key in tiles.items() if battery.get(key)])
    page.text(
        "The table counts from the first run with this run's state file, if it had one. Capacity "
        "loss is an estimate, by the model that the rig file names."
    )
    page.table(
        [
            "Bank",
            "Ageing model",
            "Capacity lost, %",
            "Days",
            "Passed, Ah",
            "Heat, J",
            "Hottest, °C",
        ],
        (
            [
                name,
                str(it.get("ageing_model") or "none"),
                _cell(it, "capacity_loss_fraction", 100),
                _cell(it, "age_s", 1 / 86_400),
                *(_cell(it, key) for key in ("throughput_ah", "heat_j", "max_temperature_c")),
            ]
            for name, it in life.items()
        ),
        words=2,
    )
    if (chart := _bank_chart(record, summary.curves, "lost_percent", "Capacity lost", "%")).series:
        page.charts(chart)


def _energy(page: Page, summary: RecordSummary) -> None:
    totals = summary.totals
    spent_j = totals.drawn_j + totals.regenerated_j
    lost_j = spent_j - totals.delivered_j
    causes = {f"losses.{cause}": cause.replace("_", " ") for cause in totals.losses_j}
    entries = [
        (
            f"Drawn from the banks{', the sources' * bool(totals.sources)} and the bus",
            totals.drawn_j,
        ),
        ("Regenerated by the loads", totals.regenerated_j),
        ("Delivered to the loads", totals.delivered_j),
        ("Lost", lost_j),
        *zip((f"Lost: {it}" for it in causes.values()), totals.losses_j.values(), strict=True),
    ]
    page.heading("Efficiency and losses")
    page.text(
        f"The controller's own account, from measurements, over all {totals.mission_s:,.1f} s "
        "in which the run served its loads."
    )
    if not 0 < abs(spent_j) < math.inf:
        return
    rows = ([name, figure(it, spent_j / 10), f"{it / spent_j:z.2%}"] for name, it in entries)
    page.table(["Energy", "J", "Share"], rows)
    charts = [
        _chart("Efficiency so far", "%", summary.curves, {"efficiency_percent": "efficiency"}),
        _chart("Losses so far", "J", summary.curves, causes),
    ]
    page.charts(*(chart for chart in charts if chart.series))


def _loop(page: Page, summary: RecordSummary) -> None:
    def worst(key: str) -> str:
        return f"{summary.curves[key].known.max(initial=0):,.2f} ms"

    page.heading("Loop health")
    page.tiles(
        [
            ("Ticks recorded", f"{summary.ticks:,}"),
            ("Work, median", f"{1e3 * summary.work_s(0.5):.2f} ms"),
            ("Work, p99", f"{1e3 * summary.work_s(0.99):.2f} ms"),
            ("Work, worst", worst("work_ms")),
            ("Longest interval", worst("interval_ms")),
            ("Oldest sample", worst("sample_age_ms")),
        ]
    )
    times = {"interval_ms": "since the last tick", "sample_age_ms": "sample age", "work_ms": "work"}
    page.charts(
        _chart("Timing", "ms", summary.curves, times),
        _chart("Missed ticks so far", "Ticks", summary.curves, {"missed_ticks": "missed"}),
    )


def _bus_charts(curves: Curves, link: str) -> list[Chart]:
    volts = {"cti_voltage_v": "measured", "cti_reference_v": "reference"}
    watts = {"load_w": "load", "critical_power_w": "critical power"}
    has_reference, has_critical = (
        len(curves[it].known) for it in ("cti_reference_v", "critical_power_w")
    )
    return [
        _chart(
            "CTI voltage" + " and its reference" * bool(has_reference),
            "V",
            curves,
            volts,
            link,
            dashed=[1],
        ),
        _chart(
            "Load" + " and critical power" * bool(has_critical),
            "W",
            curves,
            watts,
            link,
            dashed=[1],
        ),
    ]


def _bank_chart(
    record: RecordReader, curves: Curves, key: str, title: str, unit: str, link: str = "run"
) -> Chart:
    names = {f"banks.{k}.{key}": name for k, name in enumerate(record.banks)}
    return _chart(title, unit, curves, names, link)


def _load_chart(
    record: RecordReader, curves: Curves, key: str, title: str, unit: str, link: str = "run"
) -> Chart:
    names = {f"loads.{j}.{key}": name for j, name in enumerate(record.loads)}
    return _chart(title, unit, curves, names, link)


def _source_charts(record: RecordReader, curves: Curves, link: str) -> list[Chart]:
    keys = {"given_w": "given", "setpoint_w": "setpoint", "available_w": "available"}
    return [
        _chart(
            f"Power of {name}",
            "W",
            curves,
            {f"sources.{i}.{key}": words for key, words in keys.items()},
            link,
            dashed=[1, 2],
        )
        for i, name in enumerate(record.sources)
    ]


def _chart(
    title: str,
    unit: str,
    curves: Curves,
    names: dict[str, str],
    link: str = "run",
    dashed: Iterable[int] = (),
) -> Chart:
    series = [
        Series(name, *curves[key].points, "dashed" if i in dashed else "line", i)
        for i, (key, name) in enumerate(names.items())
        if len(curves[key].known)
    ]
    return Chart(title, _TIME, unit, series, link=link)

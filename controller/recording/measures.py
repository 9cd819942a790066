"""The quantities that a report draws, from a record's ticks."""

from collections.abc import Iterator

import numpy as np

from controller.recording.format import is_set
from controller.recording.reader import RecordReader, source_w, temperature_c
from hees.types import Floats, Records


def measures(record: RecordReader, rows: Records, before_s: float) -> Iterator[tuple[str, Floats]]:
    """Each quantity by its key. `before_s` is the time of the tick before, or NaN."""
    time_s = rows["time_s"]
    for key in ("cti_voltage_v", "cti_reference_v", "load_w", "critical_power_w"):
        yield key, rows[key]
    error = 100 * (rows["cti_voltage_v"] / rows["cti_reference_v"] - 1)
    yield "cti_error_percent", np.where(rows["loads_on"], error, np.nan)
    yield "work_ms", 1e3 * rows["work_s"]
    yield "interval_ms", 1e3 * np.diff(time_s, prepend=before_s)
    yield "sample_age_ms", 1e3 * (time_s - rows["sample_taken_s"])
    yield "missed_ticks", rows["missed_ticks"]
    for k in range(len(record.banks)):
        bank = f"banks.{k}."
        for key in ("voltage_v", "array_current_a", "bank_current_a"):
            yield bank + key, rows[bank + key]
        yield bank + "soc_percent", 100 * rows[bank + "soc"]
        yield bank + "soc_sigma_percent", 100 * rows[bank + "soc_sigma"]
        yield bank + "allowed_percent", 100 * rows[bank + "allowed_fraction"]
        yield bank + "power_w", rows[bank + "bank_current_a"] * rows["cti_voltage_v"]
        yield bank + "temperature_c", temperature_c(rows, k)
    for k in record.contactors:
        yield f"banks.{k}.closed", is_set(rows, "contactors_closed", k).astype(float)
    for i in range(len(record.sources)):
        yield f"sources.{i}.given_w", source_w(rows, i)
        for key in ("setpoint_w", "available_w"):
            yield f"sources.{i}.{key}", rows[f"sources.{i}.{key}"]
    for j in range(len(record.loads)) if record.sheds_loads else ():
        yield f"loads.{j}.load_power_w", rows[f"loads.{j}.load_power_w"]
        yield f"loads.{j}.on", is_set(rows, "load_switches", j).astype(float)

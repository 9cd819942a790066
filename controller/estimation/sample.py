"""The newest snapshot, set beside the one before it."""

import math

import numpy as np

from controller.estimation.outliers import screen
from controller.tuning import Tuning
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import Capability, Measurements
from hees.frozen import changed, copied, frozen
from hees.kernel import kernel
from hees.models.loads import load_w_for
from hees.models.model import Model
from hees.types import Floats, Records

_NO_SOURCES = np.zeros(0)


@frozen
class TimedSample:
    """A snapshot with what every stage derives from it.

    `span_s` has passed on the device's clock since the last one, so a tick with no new sample
    integrates nothing. Before that, the banks may have rested unobserved for `pause_s`. In
    `snapshot` the kinds of reading in `outliers` are held at their last values; `raw` has them as
    they came. `glitches` are the last sample's outliers, if this one is back to normal. `load_w`
    is each load's power, and `total_w` and `load_a` are the sums of their power and bus current.
    `source_w` is each source's power, and `source_a` their current together. `shared_w` is what
    the banks must share: the loads, and the sources as one more.
    """

    snapshot: Snapshot
    raw: Measurements
    outliers: int
    glitches: int
    span_s: float
    pause_s: float
    rebooted: bool
    has_temperature: bool
    earlier_bus_v: float
    load_w: Floats
    total_w: float
    load_a: float
    source_w: Floats
    source_a: float
    shared_w: Floats

    @property
    def net_w(self) -> float:
        """The loads' power, less the sources'."""
        return self.total_w - self.source_a * self.snapshot.measured.bus_v

    def has_closed(self, contactors: int) -> bool:
        """Whether all of these contactors are closed."""
        return self.snapshot.measured.closed & contactors == contactors


def read_sample(
    model: Model, tuning: Tuning, earlier: Snapshot, earlier_outliers: int, snapshot: Snapshot
) -> TimedSample:
    rebooted, was, ttl_s = snapshot.boot_id != earlier.boot_id, earlier.measured, tuning.ttl_s
    span_s = 0.0 if rebooted else min(max(snapshot.device_s - earlier.device_s, 0.0), ttl_s)
    # Whatever more has passed, the setpoints had expired and the banks were at rest.
    unseen = rebooted or span_s == ttl_s
    pause_s = max(snapshot.taken_s - earlier.taken_s - span_s, 0.0) if unseen else 0.0
    raw = measured = snapshot.measured
    outliers = glitches = 0
    if tuning.rejects_outliers and not unseen:
        outliers, measured = screen(model.banks, tuning.capacitance_f, span_s, was, raw)
        if earlier_outliers and span_s > 0:
            # Nothing is held twice running, so a change that lasts is seen.
            measured, outliers, glitches = raw, 0, earlier_outliers & ~outliers
    source_w, source_a = _NO_SOURCES, 0.0
    if len(measured.sources):
        source_w, source_a = _read_sources(measured.sources, measured.bus_v)
    if (j := model.unmeasured_load) is not None:
        loads = copied(measured.loads)
        if span_s > 0:
            stored_a = model.rig.cti.capacitance_f * (measured.bus_v - was.bus_v) / span_s
            _infer_load(loads, j, model.loads, measured.banks, measured.bus_v, stored_a - source_a)
        else:
            loads[j] = was.loads[j] if np.isfinite(was.loads[j]["bus_a"]) else 0.0
        raw, measured = changed(raw, loads=loads), changed(measured, loads=loads)
    if measured is not snapshot.measured:
        snapshot = changed(snapshot, measured=measured)
    facts = span_s, pause_s, rebooted, Capability.TEMPERATURE in snapshot.capabilities, was.bus_v
    of_loads = read_loads(measured.loads, measured.bus_v)
    shared_w = np.append(of_loads[0], -source_w.sum()) if len(source_w) else of_loads[0]
    return TimedSample(
        snapshot, raw, outliers, glitches, *facts, *of_loads, source_w, source_a, shared_w
    )


@kernel
def _read_sources(readings: Records, bus_v: float) -> tuple[Floats, float]:
    """Each source's power and their total current. The supervisor rejects what is not finite."""
    source_w, total_a = np.zeros(len(readings)), 0.0
    for i in range(len(readings)):
        if math.isfinite(readings[i].bus_a * bus_v):
            source_w[i] = max(readings[i].bus_a * bus_v, 0.0)
            total_a += readings[i].bus_a
    return source_w, total_a


@kernel
def _infer_load(
    readings: Records, j: int, rig_loads: Records, banks: Records, bus_v: float, stored_a: float
) -> None:
    """Gives load `j`, which has no sensor, what the other ports and the bus capacitor leave."""
    bus_a = -stored_a
    for k in range(len(banks)):
        bus_a += 0.0 if math.isnan(banks[k].bus_a) else banks[k].bus_a
    for other in range(len(readings)):
        bus_a -= 0.0 if other == j else readings[other].bus_a
    readings[j].bus_a, readings[j].power_w = bus_a, load_w_for(rig_loads[j], bus_v, bus_a)


@kernel
def read_loads(readings: Records, bus_v: float) -> tuple[Floats, float, float]:
    """Each load's power, their total power, and the total current that they take from the bus."""
    load_w = np.empty(len(readings))
    total_w = total_a = 0.0
    for j in range(len(readings)):
        # The current on the bus side must bear a reading out, so that a glitch moves nothing far.
        bus_w = abs(bus_v * readings[j].bus_a)
        load_w[j] = min(max(readings[j].power_w, -5 * bus_w), 1.5 * bus_w)
        total_w += load_w[j]
        total_a += readings[j].bus_a
    return load_w, total_w, total_a

"""One design's mission, and what its epochs would hide: the peaks within them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.policies.registry import policy_for
from hees.kernel import kernel
from hees.models import direct, loads, packs, ports, sources
from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.profile import Profile
from hees.types import Floats, Records
from hil.simulation.mission import Epoch, run_mission

# A peak must be held for this long, so a bank that is all but empty does not count.
_PEAK_S = 1.0
_VOLTAGES_TRIED = 4


class Epochs(NamedTuple):
    """Equal epochs, with the peak within each of the loads that must be served.

    A peak meets the better of the banks' states at its epoch's two ends, or that `at_end_only`.
    Epochs that `only_screen` designs are too long to show the buffer's state at a peak. So as to
    rule out no design that might do, they take it to be at least as full as it is on average.
    """

    span_s: float
    peak_w: Floats
    at_end_only: bool
    only_screen: bool = False


class _History(NamedTuple):
    """A row for each epoch. The states have one more, for the end."""

    soc: Floats
    temperature_c: Floats
    array_a: Floats
    bank_w: Floats
    source_w: Floats


@dataclass(frozen=True, eq=False)
class MissionRun:
    """A mission's results and its least margins.

    `power_ratio` is what the ports can give over the peak, and `reserve` the share of energy left.
    `peak_a` is each bank's peak current, or more if a peak within an epoch needs more of it.
    `deficit_j` is what the batteries have lost by the end.
    """

    results: RunResults
    power_ratio: float
    reserve: float
    peak_a: dict[str, float]
    deficit_j: float
    bank_w: Floats
    source_w: Floats


def run_design(model: Model, load: Profile, epochs: Epochs, is_known: bool) -> MissionRun:
    """Runs a rig as `hees simulate` does, with a perfect forecast if the load `is_known`."""
    rig, count = model.rig, len(epochs.peak_w)
    states, flows = np.empty((2, count + 1, len(rig.banks))), np.empty((2, count, len(rig.banks)))
    source_w = np.empty((count, len(rig.sources)))
    history = _History(states[0], states[1], flows[0], flows[1], source_w)
    rows = iter(range(count + 1))

    def watch(epoch: Epoch) -> None:
        i, answer = next(rows), epoch.dispatch
        history.soc[i], history.temperature_c[i] = epoch.soc, epoch.temperature_c
        if answer is not None:
            history.array_a[i], history.source_w[i] = answer.array_current_a, epoch.source_w
            history.bank_w[i] = answer.bank_current_a * answer.cti_voltage_v

    forecast = load if is_known else None
    results = run_mission(model, load, policy_for(rig, None), forecast, epochs.span_s, watch)
    soc, bus = history.soc, rig.cti
    peak_a = np.array([each.peak_current_a for each in results.banks.values()])
    at_peaks = np.maximum(soc, soc.mean(axis=0) * model.in_buffer) if epochs.only_screen else soc
    power_ratio, least_j = _least_margins(
        model.at_ambient().banks,
        model.loads,
        history,
        at_peaks,
        packs.rested_states(at_peaks[0], rig.virtual.temperature_c),
        epochs,
        _ready_w(model, load, history.source_w, epochs.span_s),
        np.linspace(bus.min_voltage_v, bus.max_voltage_v, _VOLTAGES_TRIED),
        peak_a,
    )
    start_j, end_j = (packs.usable_j(model.banks, soc[i]) for i in (0, -1))
    is_main = [bank in rig.main_banks for bank in rig.banks]
    reserve = least_j / start_j.sum() if start_j.any() else 0.0
    deficit_j = float((start_j - end_j) @ is_main)
    peaks_a = dict(zip(rig.bank_names, peak_a.tolist(), strict=True))
    return MissionRun(
        results, power_ratio, float(reserve), peaks_a, deficit_j, history.bank_w, history.source_w
    )


def _ready_w(model: Model, load: Profile, given_w: Floats, span_s: float) -> Floats:
    """What the sources can give at once in each epoch. A fuel cell is too slow to give more."""
    edges_s, ready_w = span_s * np.arange(len(given_w) + 1), np.zeros(len(given_w))
    for i, rows_w in enumerate(sources.available_rows(model.rig, load).T):
        if model.sources["kind"][i] == sources.FUEL_CELL:
            ready_w += given_w[:, i]
        else:
            energy_j = np.append(0, np.cumsum(rows_w * np.diff(load.time_s)))
            ready_w += np.diff(np.interp(edges_s, load.time_s, energy_j)) / span_s
    return ready_w


@kernel
def _least_margins(
    rig_banks: Records,
    rig_loads: Records,
    history: _History,
    soc_at_peaks: Floats,
    states: Records,
    epochs: Epochs,
    ready_w: Floats,
    bus_v: Floats,
    peak_a: Floats,
) -> tuple[float, float]:
    """The least power ratio and usable energy. It also raises `peak_a` to each peak's needs."""
    least_ratio, least_j = np.inf, packs.usable_j(rig_banks, history.soc[0]).sum()
    before, needed_a = packs.terminals(rig_banks, states, _PEAK_S), np.empty(len(rig_banks))
    for i in range(len(ready_w)):
        for k in range(len(rig_banks)):
            packs.advance(rig_banks[k], states[k], history.array_a[i, k], epochs.span_s)
            states[k].soc = soc_at_peaks[i + 1, k]
            states[k].temperature_c = history.temperature_c[i + 1, k]
            needed_a[k] = np.inf
        least_j = min(least_j, packs.usable_j(rig_banks, history.soc[i + 1]).sum())
        after, powers_w = (
            packs.terminals(rig_banks, states, _PEAK_S),
            (epochs.peak_w[i], ready_w[i]),
        )
        if epochs.peak_w[i] > 0:
            ratio = _power_ratio(rig_banks, rig_loads, after, powers_w, bus_v, needed_a)
            earlier = _power_ratio(rig_banks, rig_loads, before, powers_w, bus_v, needed_a)
            least_ratio = min(least_ratio, ratio if epochs.at_end_only else max(ratio, earlier))
            for k in range(len(rig_banks)):
                peak_a[k] = max(peak_a[k], needed_a[k])
        before = after
    return least_ratio, least_j


@kernel
def _power_ratio(
    rig_banks: Records,
    rig_loads: Records,
    terminals: Records,
    powers_w: tuple[float, float],
    tried_v: Floats,
    needed_a: Floats,
) -> float:
    """What all ports can give, over a peak. It lowers `needed_a` to what each bank must give."""
    peak_w, ready_w = powers_w
    bus_v, ratio = tried_v, 0.0
    for k in range(len(rig_banks)):
        if direct.siemens(rig_banks[k]) > 0:
            bus_v = np.full(1, direct.bus_v_at_w(rig_banks, terminals, max(peak_w - ready_w, 0.0)))
    needed_w = loads.worst_bus_w(rig_loads, peak_w, bus_v)
    for j in range(len(bus_v)):
        highest_a = ports.bus_ranges(rig_banks, terminals, bus_v[j])[1]
        most_w = bus_v[j] * highest_a.sum() + ready_w
        ratio = max(ratio, most_w / needed_w[j])
        for k in range(len(rig_banks)):
            own_w = needed_w[j] - most_w + bus_v[j] * highest_a[k]
            own_a = own_w / terminals[k].emf_v if terminals[k].discharge_a > 0 else 0.0
            needed_a[k] = min(needed_a[k], own_a, terminals[k].discharge_a)
    return ratio

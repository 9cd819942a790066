"""What each port went through in a run. The mission, the plant and the live account all
add to the same tallies, whose size does not grow."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hees.kernel import kernel
from hees.models import sources, wear
from hees.models.ledger import EnergyBalance
from hees.models.model import Model
from hees.rig.sources import Mains
from hees.types import Floats, Record, Records

BANK_TALLY = np.dtype(
    [
        *((name, "f8") for name in ("time_s", "square_a2_s", "passed_c", "peak_a", "hottest_c")),
        ("wear", wear.WEAR),
    ]
)
LOAD_TALLY = np.dtype([(name, "f8") for name in ("served_j", "unserved_j", "regenerated_j")])
SWITCH_TALLY = np.dtype([(name, "f8") for name in ("time_s", "off_s", "switches", "is_off")])
SOURCE_TALLY = np.dtype(
    [(name, "f8") for name in ("energy_j", "curtailed_j", "fuel_j", "starts", "is_running")]
)


def new_schedule_tallies(model: Model) -> tuple[Records, Records]:
    """An empty tally for each source, and one for each load's switch."""
    return np.zeros(len(model.sources), SOURCE_TALLY), np.zeros(len(model.loads), SWITCH_TALLY)


def new_tallies(model: Model) -> tuple[Records, Records]:
    """An empty tally for each bank, and one for each load."""
    rig, banks = model.rig, np.zeros(len(model.banks), BANK_TALLY)
    banks["hottest_c"] = -math.inf
    for tally, bank, record in zip(banks, rig.banks, model.banks, strict=True):
        if (law := rig.cells[bank.cell].ageing) is not None:
            wear.fill(tally["wear"], law, record["capacity_c"], bank.parallel)
    return banks, np.zeros(len(model.loads), LOAD_TALLY)


@kernel
def tally_bank(tally: Record, array_a: float, temperature_c: float, span_s: float) -> None:
    """Adds `span_s` at this array current. A temperature that is not known is NaN."""
    tally.time_s += span_s
    tally.square_a2_s += array_a**2 * span_s
    tally.passed_c += abs(array_a) * span_s
    tally.peak_a = max(tally.peak_a, abs(array_a))
    if temperature_c > tally.hottest_c:
        tally.hottest_c = temperature_c
    wear.add(tally.wear, array_a, temperature_c, span_s)


@kernel
def tally_load(tally: Record, load_w: float, served: float, span_s: float) -> None:
    """Adds `span_s` in which a load got, or gave back, the fraction `served` of `load_w`."""
    if load_w > 0:
        tally.served_j += load_w * served * span_s
        tally.unserved_j += load_w * (1 - served) * span_s
    else:
        tally.regenerated_j -= load_w * served * span_s


@kernel
def tally_switch(tally: Record, is_on: bool, span_s: float) -> None:
    """Adds `span_s` in which a load was on or off. How it began is no switching."""
    tally.switches += tally.time_s > 0 and tally.is_off == is_on
    tally.is_off = not is_on
    tally.time_s += span_s
    tally.off_s += span_s * (not is_on)


@kernel
def tally_source(
    tally: Record, source: Record, is_running: bool, powers_w: tuple[float, float], span_s: float
) -> None:
    """Adds `span_s` at the power given and the power available, which is NaN if unknown."""
    power_w, available_w = powers_w
    if source.kind == sources.FUEL_CELL and is_running and not tally.is_running:
        tally.starts += 1
        tally.fuel_j += source.start_j
    tally.is_running = is_running
    tally.energy_j += power_w * span_s
    tally.fuel_j += sources.fuel_w(source, power_w) * span_s
    if source.kind == sources.SOLAR:
        tally.curtailed_j += (available_w - power_w) * span_s * (not power_w > available_w)


@dataclass(frozen=True)
class BankResult:
    """One bank's run. Currents are the array's, and `throughput_ah` counts both directions."""

    rms_current_a: float
    peak_current_a: float
    throughput_ah: float
    final_soc: float | None
    max_temperature_c: float | None
    capacity_loss_fraction: float | None
    ageing_model: str | None


@dataclass(frozen=True)
class LoadResult:
    """One load's run. `unserved_j` is None where nothing measured what the load asked for."""

    served_j: float
    unserved_j: float | None
    regenerated_j: float
    off_s: float = 0.0
    switches: int = 0


@dataclass(frozen=True)
class SourceResult:
    """One source's run. `curtailed_j` is unused sun, and None where nothing measured it.

    `cost` is in the currency of `price_per_kwh`, and None without one.
    """

    energy_j: float
    curtailed_j: float | None
    fuel_j: float
    starts: int
    cost: float | None


@dataclass(frozen=True, kw_only=True)
class PortResults:
    """The results of each port, by name."""

    banks: dict[str, BankResult] = field(default_factory=dict)
    sources: dict[str, SourceResult] = field(default_factory=dict)
    loads: dict[str, LoadResult] = field(default_factory=dict)


@dataclass(frozen=True)
class RunResults(PortResults, EnergyBalance):
    """A run's energy balance, with the results of each port."""


def port_results(model: Model, tallies: tuple[Records, Records], soc: Floats) -> PortResults:
    rig, banks = model.rig, {}
    for bank, tally, final_soc in zip(rig.banks, tallies[0], soc, strict=True):
        law = rig.cells[bank.cell].ageing
        banks[bank.name] = BankResult(
            math.sqrt(tally["square_a2_s"] / (tally["time_s"] or math.inf)),
            float(tally["peak_a"]),
            float(tally["passed_c"]) / 3600,
            _known(final_soc),
            _known(tally["hottest_c"]),
            wear.capacity_loss_fraction(tally["wear"]),
            None if law is None else law.kind,
        )
    loads = {
        name: LoadResult(served_j, _known(unserved_j), regenerated_j)
        for name, (served_j, unserved_j, regenerated_j) in zip(
            rig.load_names, tallies[1].tolist(), strict=True
        )
    }
    return PortResults(banks=banks, loads=loads)


def with_schedule(
    ports: PortResults, model: Model, tallies: tuple[Records, Records]
) -> PortResults:
    """The same results, with the sources' and the switches' tallies."""
    of_sources, of_loads = {}, {}
    for source, (energy_j, curtailed_j, fuel_j, starts, _) in zip(
        model.rig.sources, tallies[0].tolist(), strict=True
    ):
        price = source.price_per_kwh if isinstance(source, Mains) else None
        cost = None if price is None else price * energy_j / 3.6e6
        of_sources[source.name] = SourceResult(
            energy_j, _known(curtailed_j), fuel_j, int(starts), cost
        )
    for (name, load), tally in zip(ports.loads.items(), tallies[1], strict=True):
        of_loads[name] = replace(load, off_s=float(tally["off_s"]), switches=int(tally["switches"]))
    return PortResults(banks=ports.banks, sources=of_sources, loads=of_loads)


def run_results(joules: Record, ports: PortResults) -> RunResults:
    return RunResults(**vars(EnergyBalance.of(joules)), **vars(ports))


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

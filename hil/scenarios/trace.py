"""A scenario's ticks as columns, for the Python API."""

from array import array

import numpy as np

from controller.state import ControllerState
from hees.rig import Rig
from hees.types import Floats


class ScenarioTrace:
    """Gathers what the controller measured on each tick."""

    def __init__(self, rig: Rig) -> None:
        keys = ("voltage_v", "array_current_a", "bank_current_a", "soc")
        self._names = ["time_s", "cti_voltage_v", "cti_reference_v", "load_w"]
        self._names += [f"{bank}.{key}" for bank in rig.bank_names for key in keys]
        self._names += [f"{source}.power_w" for source in rig.source_names]
        self._switched = range(len(rig.loads) * rig.sheds_loads)
        self._names += [f"{rig.load_names[j]}.on" for j in self._switched]
        self._values, self._has_direct_bank = array("d"), rig.has_direct_bank

    def add(self, time_s: float, state: ControllerState) -> None:
        measured = state.snapshot.measured
        is_held = state.setpoints.energises and not self._has_direct_bank
        reference_v = state.setpoints.reference.start_v if is_held else np.nan
        self._values.extend((time_s, measured.bus_v, reference_v, state.load_w))
        for reading, soc in zip(measured.banks.tolist(), state.estimate.soc.tolist(), strict=True):
            self._values.extend((*reading[:3], soc))
        self._values.extend(measured.bus_v * it for it in measured.sources["bus_a"].tolist())
        self._values.extend(state.setpoints.load_switches >> j & 1 for j in self._switched)

    def columns(self) -> dict[str, Floats]:
        table = np.array(self._values).reshape(-1, len(self._names))
        return dict(zip(self._names, table.T.copy(), strict=True))

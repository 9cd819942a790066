"""The simpler rigs that a hybrid is measured against: its battery alone, and the passive hybrid."""

from collections.abc import Sequence

from hees.errors import InputError
from hees.models.dtypes import SUPERCAPACITOR
from hees.models.model import Model
from hees.rig import Rig
from hees.rig.parts import Bank
from hees.rig.topology import resting_range

ALONE, PASSIVE = "battery-alone", "passive"
# Direct banks need some wiring between them, and none is assumed that the file does not give.
_LEAST_WIRING_OHM = 1e-6


def baseline_rigs(model: Model) -> tuple[dict[str, Rig], dict[str, str]]:
    """The baselines that can be built from this rig, and why each other one cannot."""
    is_capacitor = model.banks["chemistry"] == SUPERCAPACITOR
    if is_capacitor.all():
        return {}, dict.fromkeys((ALONE, PASSIVE), "this rig has no battery")
    if not model.in_buffer.any():
        cause = "this rig has neither supercapacitors nor a high-power battery"
        return {}, dict.fromkeys((ALONE, PASSIVE), cause)
    rig, ocv_v = model.rig, model.rested(model.initial_soc)["ocv_v"]
    buffer = [bank for bank, is_in in zip(rig.banks, model.in_buffer, strict=True) if is_in]
    rigs = {ALONE: rig.replace({f"banks.{bank.name}": None for bank in buffer})}
    passive = _passive(rig, buffer, float(ocv_v[~model.in_buffer].mean()))
    return (
        (rigs, {PASSIVE: passive}) if isinstance(passive, str) else (rigs | {PASSIVE: passive}, {})
    )


def _passive(rig: Rig, buffer: Sequence[Bank], start_v: float) -> Rig | str:
    """The rig with every bank direct and the buffer at the batteries' voltage, or why not."""
    if all(bank.direct for bank in rig.banks):
        return "this rig is passive already"
    batteries = [bank for bank in rig.banks if bank not in buffer]
    top_v = max(resting_range(bank, rig.cells[bank.cell]).high_v for bank in batteries)
    for bank in buffer:
        cell = rig.cells[bank.cell]
        if (rated_v := bank.series * cell.max_voltage_v) < top_v:
            return f"{bank.name} is rated for {rated_v:.4g} V, and a full battery has {top_v:.4g} V"
        if not (own := resting_range(bank, cell)).low_v <= start_v <= own.high_v:
            return f"{bank.name} works from {own}, and the battery starts at {start_v:.4g} V"
    if not rig.cti.min_voltage_v <= start_v <= rig.cti.max_voltage_v:
        return f"the battery starts at {start_v:.4g} V, outside the bus's window"
    changes: dict[str, object] = {f"banks.{bank.name}.initial_ocv_v": start_v for bank in buffer}
    for bank in rig.banks:
        wiring_ohm = bank.wiring_resistance_ohm or _LEAST_WIRING_OHM
        keys: dict[str, object] = {"direct": True, "wiring_resistance_ohm": wiring_ohm}
        keys |= {key: None for key in ("converter", "device") if getattr(bank, key) is not None}
        changes |= {f"banks.{bank.name}.{key}": value for key, value in keys.items()}
    try:
        return rig.replace(changes)
    except InputError:
        return "the batteries' voltages are too far apart to wire them together"

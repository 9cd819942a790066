"""How the averaged plant's banks join the bus: by a converter, its diode, or a cable."""

from hees.kernel import inner
from hees.models import direct, ports
from hees.models.dtypes import ANY_SIDE, BELOW
from hees.types import Record

DIODE_V = 0.7
# A current within this share of its rating from its target has settled, and one that is to stop
# is off.
SETTLED_SHARE = 1e-4
# The device precharges the bus with this time constant, and closes a contactor within this
# fraction of its bank's voltage.
_PRECHARGE_S, _CLOSING_FRACTION = 0.1, 0.005
# Another bank may hold the bus a little further off. It then closes if the inrush is within this
# share of its ratings.
_INRUSH_SHARE = 0.5


@inner
def convert(bank: Record, terminal: Record, flow: Record, bus_v: float, stopping: bool) -> None:
    """Sets the array current behind a converter's bus current."""
    if stopping and abs(flow.bus_a) < SETTLED_SHARE * bank.max_discharge_a:
        flow.bus_a = flow.array_a = 0.0
    else:
        array_a = ports.array_a(bank, terminal.emf_v, bus_v, flow.bus_a)
        flow.array_a = min(array_a, terminal.discharge_a)


@inner
def cable_siemens(
    bank: Record, emf_v: float, flow: Record, fault: Record, is_on: bool, bus: Record
) -> float:
    """Works a direct bank's contactor. Returns the conductance of its cable or precharge path."""
    gentle_v = _INRUSH_SHARE * min(bank.max_discharge_a, bank.max_charge_a) / direct.siemens(bank)
    gentle_v = min(gentle_v, 2 * _CLOSING_FRACTION * emf_v)
    charged = abs(emf_v - bus.bus_v) < max(_CLOSING_FRACTION * emf_v, gentle_v)
    held = flow.closed and (is_on or fault.welded)
    flow.closed = not fault.cut and (not bank.has_contactor or held or (is_on and charged))
    if flow.closed:
        return direct.siemens(bank)
    if fault.cut or not is_on:
        return 0.0
    precharge_s = min(bus.capacitance_f / _PRECHARGE_S, 0.5 * bank.max_discharge_a / emf_v)
    return float(min(precharge_s, direct.siemens(bank)))


@inner
def diode_path(
    bank: Record, emf_v: float, flow: Record, wanted_a: float, bus_v: float
) -> tuple[float, float]:
    """The conductance and source voltage of a half bridge's diode; zero unless it conducts."""
    converter = bank.converter
    if converter.side == ANY_SIDE:
        return 0.0, 0.0
    sign = 1.0 if converter.side == BELOW else -1.0
    siemens = 1 / (bank.series_ohm + converter.resistance_ohm + converter.inductor_ohm)
    diode_a = sign * siemens * (emf_v - sign * DIODE_V - bus_v)
    # A converter that drives more than its diode would carry is still in control.
    driven = min(sign * wanted_a, sign * flow.bus_a) > diode_a
    return (siemens if diode_a > 0 and not driven else 0.0), emf_v - sign * DIODE_V

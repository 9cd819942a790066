"""The library's structures, as the probe is compiled."""

from ctypes import Structure, c_bool, c_float, c_uint8, c_uint16, c_uint32, c_uint64, c_void_p
from enum import IntEnum, IntFlag

# All the banks whose setpoints fit in a frame of version 1.
MAX_BANKS, MAX_LOADS, MAX_SOURCES = 46, 16, 16
SIZES = {"BANKS": MAX_BANKS, "LOADS": MAX_LOADS, "SOURCES": MAX_SOURCES}

Verdict = IntEnum(
    "Verdict",
    "ACCEPTED OTHER_VERSION NOT_SETPOINTS WRONG_LENGTH OTHER_BANK_COUNT UNSOUND_NUMBER "
    "BAD_FRAME OTHER_BOOT FUTURE_CLOCK TOO_OLD OUT_OF_ORDER ALL_OFF_FIRST NEEDS_VERSION_2 "
    "NOT_OFFERED",
    start=0,
)
Fault = IntFlag(
    "Fault", "OVERVOLTAGE UNDERVOLTAGE OVERCURRENT HOT COLD CTI_OVERVOLTAGE READING BOARD"
)


def _struct(base=Structure, /, **fields):
    """The members of `base` come first, as those of a member called `base` do in C."""
    # With no slots, a misspelt field would silently become an attribute.
    return type("Struct", (base,), {"_fields_": list(fields.items()), "__slots__": ()})


def _floats(names):
    return dict.fromkeys(names.split(), c_float)


Header = _struct(sequence=c_uint16, boot_id=c_uint32, clock_us=c_uint64)
_Charger = _struct(mode=c_uint8, **_floats("current_a min_a max_a up_a_per_v down_a_per_v"))
Decoded = _struct(
    banks=c_uint8,
    loads_on=c_bool,
    ttl_us=c_uint32,
    sample_period_us=c_uint32,
    reference=c_float * 3,
    dead_band_v=c_float,
    converters=_Charger * MAX_BANKS,
)
_Bank = _struct(**_floats("voltage_v array_a bus_a temperature_c"), board_fault=c_bool)
_Readings = _struct(
    bus_v=c_float, banks=_Bank * MAX_BANKS, loads=_struct(**_floats("bus_a power_w")) * MAX_LOADS
)
_Outputs = _struct(loads_on=c_bool, converters=_struct(on=c_bool, bus_a=c_float) * MAX_BANKS)
Counters = _struct(accepted=c_uint32, refused=c_uint32, last_refusal=c_uint32)
_Limits = _struct(
    **_floats("min_voltage_v max_voltage_v max_discharge_a max_charge_a max_bus_a"),
    **_floats("min_charge_temperature_c max_temperature_c"),
    may_charge_when_empty=c_bool,
)
_Config = _struct(
    identity=c_void_p,
    banks=c_uint8,
    loads=c_uint8,
    capabilities=c_uint16,
    sample_period_us=c_uint32,
    max_ttl_us=c_uint32,
    debounce_us=c_uint32,
    max_cti_v=c_float,
    limits=_Limits * MAX_BANKS,
)

More = _struct(
    load_switches=c_uint16,
    limited_banks=c_uint8,
    sources=c_uint8,
    **_floats("load_a feed_forward_ohm"),
    array_limits=_struct(**_floats("discharge_a charge_a")) * MAX_BANKS,
    source_setpoints=_struct(mode=c_uint8, **_floats("power_w w_per_s max_bus_v")) * MAX_SOURCES,
)
_Source = _struct(**_floats("bus_a available_w"), state=c_uint8, board_fault=c_bool)
Readings = _struct(_Readings, auxiliary_closed=c_bool * MAX_BANKS, sources=_Source * MAX_SOURCES)
Outputs = _struct(
    _Outputs,
    load_on=c_bool * MAX_LOADS,
    contactors=_struct(precharge=c_bool, close=c_bool) * MAX_BANKS,
    sources=_struct(on=c_bool, **_floats("power_w max_bus_v")) * MAX_SOURCES,
)
_Contactor = _struct(
    fitted=c_bool,
    has_auxiliary=c_bool,
    close_within_v=c_float,
    precharge_timeout_us=c_uint32,
    settle_us=c_uint32,
)
_Wiring = _struct(
    direct=c_bool,
    idle_a=c_float,
    debounce_us=c_uint32,
    contactor=_Contactor,
    bank_side=c_uint8,
    has_min_temperature=c_bool,
    min_temperature_c=c_float,
)
Config = _struct(
    _Config,
    wiring=_Wiring * MAX_BANKS,
    sources=c_uint8,
    source_limits=_struct(**_floats("max_power_w max_w_per_s")) * MAX_SOURCES,
)


def readings_of(measured):
    banks = tuple((*row[:4], row[4] != 0) for row in measured.banks.tolist())
    closed = tuple(measured.closed >> k & 1 for k in range(len(banks)))
    loads, sources = tuple(measured.loads.tolist()), tuple(measured.sources.tolist())
    return Readings(measured.bus_v, banks, loads, closed, sources)

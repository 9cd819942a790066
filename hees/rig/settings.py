"""The optional tables of a rig file. Where a default is None, it is derived from the rig."""

from typing import Annotated

from pydantic import AfterValidator, Field

from hees.errors import option, suggest
from hees.toml_file import Fraction, Name, Positive, Section

MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 1000.0
LEAST_LAG_S = 1e-4
POLICY_NAMES = ("ecd", "sbf", "mebt", "lowpass", "icr", "gcr", "lookahead", "min-stress")


def _built_in(name: str) -> str:
    if name not in POLICY_NAMES:
        # A file may come from anywhere, so it cannot have a module imported.
        own = f"a policy of your own is given with {option('policy')}, not in the file"
        raise ValueError(f"no such policy; {own if ':' in name else suggest(name, POLICY_NAMES)}")
    return name


PolicyName = Annotated[str, AfterValidator(_built_in)]


class ControlSettings(Section):
    policy: PolicyName | None = None
    rate_hz: Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)] = 100.0
    epoch_s: Positive = 1.0
    charger_lag_s: Annotated[float, Field(ge=LEAST_LAG_S, le=1)] = 0.001
    droop: bool = True
    feed_forward: bool = False
    droop_a_per_v: Positive | None = None
    max_step_w: Positive | None = None
    max_dip_fraction: Annotated[float, Field(ge=0.02, le=0.3)] | None = None
    slew_v_per_s: Positive | None = None
    fixed_voltage_v: Positive | None = None
    supercapacitor_share: Fraction = 0.85
    lowpass_s: Annotated[float, Field(ge=1e-3, le=1e7)] = 60.0
    lowpass_level: Fraction = 0.6
    lowpass_restores: bool = True
    keep_reserve: bool = True
    final_soc: Fraction | None = None
    plan_shedding: bool | None = None


class LinkSettings(Section):
    url: str | None = None
    device_id: Name | None = None
    baud: Annotated[int, Field(ge=1200, le=100_000_000)] = 921_600
    ttl_s: Annotated[float, Field(ge=0.005, le=60)] | None = None
    accept_no_watchdog: bool = False


class VirtualSettings(Section):
    """Properties of the virtual rig alone. The controller never reads them."""

    noise_fraction: Annotated[float, Field(ge=0, le=0.05)] = 2e-4
    adc_bits: Annotated[int, Field(ge=8, le=24)] = 14
    temperature_c: Annotated[float, Field(ge=-60, le=400)] = 25.0
    chopper: bool = True

"""What a hees_rig adds: contactors, direct banks, sources, load switches and held limits."""

import math
from dataclasses import replace

import numpy as np
import pytest

from firmware_bridge.messages import (
    ALL_LOADS,
    ARRAY_LIMIT,
    CONVERTER_SETPOINT,
    OFF,
    ON,
    RUNNING,
    SOURCE_SETPOINT,
    STANDBY,
    STARTING,
    Capability,
    Packet,
    Ramp,
    Setpoints,
)
from firmware_bridge.native.codec import encode
from firmware_bridge.native.framing import frame
from tests.firmware_bridge.device.host import Host
from tests.firmware_bridge.device.structures import Fault, Readings, Verdict

PACK, CAPS = 0, 1
OPEN, PRECHARGING, CLOSING, CLOSED = (False, False), (True, False), (True, True), (False, True)
ALL_OFF = Setpoints.all_off(2, 0.1, 0.01)


def serving(caps_a=5.0, **changes):
    rows = np.array([(ON, 0, 0, 0, 0, 0), (ON, caps_a, -100, 100, 0, 0)], CONVERTER_SETPOINT)
    return replace(Setpoints(0.1, 0.01, ALL_LOADS, Ramp(0, 0, 0), 0, rows), **changes)


def source(mode=ON, power_w=500, w_per_s=0, max_bus_v=0):
    return np.array([(mode, power_w, w_per_s, max_bus_v)], SOURCE_SETPOINT)


SERVING = serving(sources=source())


class SemiActive(Host):
    """The semi-active example, with a second load and a source."""

    def __init__(self, probe, auxiliary=True, contactor=True, source_w_per_s=0, **wiring):
        config = probe.semi_active_config()
        for name, values in wiring.items():
            for k, value in enumerate(values):
                setattr(config.wiring[k], name, value)
        config.loads, config.sources = 2, 1
        config.capabilities |= Capability.EACH_LOAD_SWITCH
        config.source_limits[0] = 1000, source_w_per_s
        config.wiring[PACK].contactor.has_auxiliary = auxiliary
        config.wiring[PACK].contactor.fitted = contactor
        super().__init__(probe, config, as_rig=True, version=2)
        self.readings = Readings(37, ((52, 0, 0, 25), (38, 0, 0, 25)))
        self.pack, self.caps = self.readings.banks[PACK], self.readings.banks[CAPS]

    @property
    def relays(self):
        return self.outputs.contactors[PACK].precharge, self.outputs.contactors[PACK].close

    @property
    def working(self):
        """Whether the converter, the loads and the source are on."""
        outputs = self.outputs
        return outputs.converters[CAPS].on, outputs.loads_on, outputs.sources[0].on

    def connect(self, setpoints=SERVING):
        self.arm(setpoints).readings.bus_v = 52
        self.run(2)
        self.readings.auxiliary_closed[PACK] = True
        self.run(60, setpoints, step_ms=10)
        return self


@pytest.fixture
def rig(probe):
    return SemiActive(probe)


@pytest.mark.parametrize("auxiliary", [True, False])
def test_a_contactor_closes_only_on_a_charged_bus_and_all_else_waits(probe, auxiliary):
    rig = SemiActive(probe, auxiliary).arm(SERVING)
    for rig.readings.bus_v in 37, 51.4, 52.6, math.nan:
        rig.run(1, SERVING)
        assert (rig.relays, rig.working) == (PRECHARGING, (False,) * 3)
    rig.readings.bus_v = 51.6
    rig.run(20, SERVING)
    assert (rig.relays, rig.working, rig.sample.closed) == (CLOSING, (False,) * 3, 0)
    rig.readings.auxiliary_closed[PACK] = True
    rig.run(20, SERVING)
    assert (rig.relays, rig.working, rig.sample.closed) == (CLOSING, (auxiliary,) * 3, auxiliary)
    rig.run(20, SERVING)
    assert (rig.relays, rig.working, rig.sample.closed) == (CLOSED, (True,) * 3, 1)
    assert not rig.outputs.converters[PACK].on


def test_a_precharge_that_times_out_is_a_fault_until_the_rig_has_been_off(rig):
    rig.arm(SERVING).run(2000, SERVING, step_ms=10)
    assert rig.relays == PRECHARGING
    rig.run(10, SERVING, step_ms=10)
    assert rig.relays == OPEN
    rig.run(3000, SERVING, step_ms=50)
    assert (rig.relays, rig.faults, rig.sample.failed_to_close) == (OPEN, [Fault.BOARD, 0], 1)
    rig.run(1100, ALL_OFF, step_ms=50)
    assert (rig.connect().relays, rig.faults, rig.sample.failed_to_close) == (CLOSED, [0, 0], 0)


def test_a_contactor_that_drops_out_stops_the_rig(rig):
    rig.connect().readings.auxiliary_closed[PACK] = False
    rig.run(49, SERVING)
    assert rig.relays == CLOSED
    rig.run(11, SERVING)
    assert (rig.relays, rig.working, rig.sample.failed_to_close) == (OPEN, (False,) * 3, 1)


def test_expiry_opens_the_contactor_and_a_slow_opening_is_no_weld(rig):
    rig.connect().run(90)
    assert (rig.relays, rig.working) == (OPEN, (False,) * 3)
    rig.run(45)
    rig.readings.auxiliary_closed[PACK] = False
    rig.run(100)
    assert (rig.faults, rig.sample.closed, rig.sample.welded) == ([0, 0], 0, 0)


@pytest.mark.parametrize("auxiliary", [True, False])
def test_a_weld_is_reported_and_stays(probe, auxiliary):
    rig = SemiActive(probe, auxiliary).connect()
    rig.pack.array_a = 0 if auxiliary else 4
    rig.run(70, ALL_OFF)
    assert (rig.faults, rig.sample.welded, rig.sample.closed) == ([Fault.BOARD, 0], 1, auxiliary)
    rig.pack.array_a, rig.readings.auxiliary_closed[PACK] = 0, False
    rig.run(3000, ALL_OFF, step_ms=50)
    assert (rig.connect().relays, rig.working, rig.sample.welded) == (OPEN, (False,) * 3, 1)


@pytest.mark.parametrize("contactor", [True, False])
@pytest.mark.parametrize(
    ("readings", "fault"),
    [
        ({"array_a": 251}, Fault.OVERCURRENT),
        ({"array_a": -126}, Fault.OVERCURRENT),
        ({"voltage_v": 59.3}, Fault.OVERVOLTAGE),
        ({"voltage_v": 39}, Fault.UNDERVOLTAGE),
        ({"temperature_c": 66}, Fault.HOT),
        ({"temperature_c": -3, "array_a": -4}, Fault.COLD),
        ({"temperature_c": -3, "array_a": -2}, 0),
        ({"temperature_c": -3, "array_a": 100}, 0),
    ],
)
def test_a_direct_bank_that_trips_stops_everything(probe, contactor, readings, fault):
    rig = SemiActive(probe, contactor=contactor).connect()
    for name, value in readings.items():
        setattr(rig.pack, name, value)
    rig.run(190, SERVING, step_ms=10)
    assert rig.working == (True,) * 3
    rig.run(10, SERVING, step_ms=10)
    assert (rig.working, rig.faults) == ((not fault,) * 3, [fault, 0])
    assert rig.relays == (CLOSED if contactor and not fault else OPEN)


def test_one_missed_reading_of_a_direct_bank_stops_only_the_converters(rig):
    rig.connect().pack.array_a = math.nan
    rig.run(1, SERVING)
    assert (rig.relays, rig.working) == (CLOSED, (False, True, True))
    rig.run(200, SERVING, step_ms=10)
    assert (rig.relays, rig.working, rig.faults) == (OPEN, (False,) * 3, [Fault.READING, 0])


def test_a_converter_that_trips_leaves_the_direct_bank_serving(rig):
    rig.connect().caps.board_fault = True
    rig.run(10, SERVING)
    assert (rig.relays, rig.working) == (CLOSED, (False, True, True))


def test_one_that_trips_with_its_diode_conducting_stops_everything_for_good(probe):
    rig = SemiActive(probe, bank_side=(0, 1)).connect()
    rig.caps.board_fault = True
    for rig.readings.bus_v, serves in (52, True), (37, False), (52, False):
        rig.run(10, SERVING)
        assert rig.working == (False, serves, serves)


@pytest.mark.parametrize("k", [PACK, CAPS])
@pytest.mark.parametrize(("temperature_c", "fault"), [(-19, 0), (-21, Fault.COLD)])
def test_a_bank_that_is_too_cold_for_any_current_trips(probe, k, temperature_c, fault):
    limits = {"has_min_temperature": (True, True), "min_temperature_c": (-20, -20)}
    rig = SemiActive(probe, **limits).connect()
    rig.readings.banks[k].temperature_c, rig.readings.banks[k].array_a = temperature_c, 10
    rig.run(210, SERVING, step_ms=10)
    assert (rig.faults[k], rig.faults[1 - k]) == (fault, 0)


def settle(rig, setpoints, load_a):
    """Runs on a converter that lags by a pass and loses 30 %, with the pack taking the rest."""
    for _ in range(25):
        rig.caps.bus_a += 0.63 * (rig.run(1, setpoints)[CAPS] - rig.caps.bus_a)
        rig.caps.array_a = rig.caps.bus_a * 52 / 38 * (1 / 0.7 if rig.caps.bus_a > 0 else 0.7)
        rig.pack.array_a = rig.pack.bus_a = load_a - rig.caps.bus_a


NONE = math.inf, math.inf


@pytest.mark.parametrize(
    ("limits", "temperature_c", "load_a", "pack_a"),
    [
        ([], 25, 100, 95),
        ([], 25, 280, 0.95 * 250),
        ([], 25, -150, -0.95 * 125),
        ([], -5, -40, 0),
        ([NONE, NONE], 25, 100, 95),
        ([(60, 10), NONE], 25, 100, 60),
        ([(60, 10), NONE], 25, -50, -10),
        ([(60, 10), (20, 20)], 25, 100, 100 - 20 * 0.7 * 38 / 52),
    ],
)
def test_the_converter_holds_a_direct_banks_limits(rig, limits, temperature_c, load_a, pack_a):
    rig.connect().pack.temperature_c = temperature_c
    settle(rig, serving(array_limits=np.array(limits, ARRAY_LIMIT)), load_a)
    assert rig.pack.array_a == pytest.approx(pack_a, abs=0.01)


def test_it_does_so_only_within_the_converters_own_min_and_max(rig):
    setpoints = serving()
    setpoints.converters["max_a"][CAPS] = 8
    settle(rig.connect(), setpoints, 260)
    assert rig.caps.bus_a == pytest.approx(8)


@pytest.mark.parametrize(("caps_a", "array_a"), [(60, 30), (-60, -20)])
def test_a_lossy_converter_is_held_to_the_array_limit_that_the_host_sent(rig, caps_a, array_a):
    settle(rig.connect(), serving(caps_a, array_limits=np.array([NONE, (30, 20)], ARRAY_LIMIT)), 0)
    assert rig.caps.array_a == pytest.approx(array_a, abs=0.01)


def test_an_empty_array_can_be_charged_under_a_limit(rig):
    rig.connect(serving(-5)).caps.voltage_v = 0
    assert rig.run(1, serving(-5, array_limits=np.array([NONE, (0, 20)], ARRAY_LIMIT)))[CAPS] < 0


@pytest.mark.parametrize("switches", range(4))
def test_each_load_has_its_own_switch(rig, switches):
    rig.connect(serving(load_switches=switches))
    assert rig.outputs.load_on[:3] == [bool(switches & 1), bool(switches & 2), False]
    assert rig.outputs.loads_on == bool(switches)


@pytest.mark.parametrize(("second_a", "more_a"), [(6, 12), (math.nan, 6)])
def test_feed_forward_adds_the_measured_loads_to_the_error(rig, second_a, more_a):
    setpoints = serving(reference=Ramp(52.5, 52.5, 0), load_a=4, feed_forward_ohm=0.125)
    setpoints.converters["up_a_per_v"][CAPS] = 4
    rig.readings.loads[0].bus_a, rig.readings.loads[1].bus_a = 10, second_a
    assert rig.connect(setpoints).step()[CAPS] == 5 + 4 * (0.5 + 0.125 * more_a)


@pytest.mark.parametrize(
    ("row", "command"),
    [
        (source(OFF), (False, 0, 0)),
        (source(STANDBY), (True, 0, 65)),
        (source(max_bus_v=56), (True, 500, 56)),
        (source(power_w=5000, max_bus_v=99), (True, 1000, 65)),
        (source()[:0], (False, 0, 0)),
    ],
)
def test_a_source_gets_its_setpoint_within_the_devices_limits(rig, row, command):
    found = rig.connect().run(1, serving(sources=row)) and rig.outputs.sources[0]
    assert (found.on, found.power_w, found.max_bus_v) == command


@pytest.mark.parametrize(("own", "sent"), [(100, 0), (0, 100), (100, 900), (900, 100)])
def test_a_fuel_cell_starts_then_moves_at_the_lower_rate_and_stops_at_once(probe, own, sent):
    rig = SemiActive(probe, source_w_per_s=own).connect(serving())
    for state, mode, ms, power_w in [
        (STARTING, ON, 500, 0),
        (RUNNING, ON, 1000, 100),
        (RUNNING, STANDBY, 250, 75),
        (RUNNING, OFF, 50, 0),
        (RUNNING, ON, 50, 5),
    ]:
        rig.readings.sources[0].state = state
        rig.run(ms, serving(sources=source(mode, w_per_s=sent)), step_ms=50)
        assert rig.outputs.sources[0].power_w == pytest.approx(power_w)
        assert rig.sample.sources["state"].tolist() == [state]


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [("board_fault", True, Fault.BOARD), ("bus_a", math.nan, Fault.READING)],
)
def test_a_source_that_trips_stops_alone(rig, name, value, fault):
    setattr(rig.connect().readings.sources[0], name, value)
    rig.run(20, SERVING)
    assert (rig.working, rig.sample.sources["fault"].tolist()) == ((True, True, False), [fault])


def test_a_source_cannot_be_started_before_all_off(rig):
    assert rig.send(replace(ALL_OFF, sources=source(STANDBY))) == Verdict.ALL_OFF_FIRST


def test_a_direct_rig_refuses_a_host_of_version_1(rig):
    rig.version = 1
    assert rig.send(ALL_OFF) == Verdict.NEEDS_VERSION_2


@pytest.mark.parametrize(
    "change",
    [
        {"feed_forward_ohm": 1},
        {"load_switches": 1},
        {"array_limits": np.ones(4, ARRAY_LIMIT)},
        {"sources": source()},
    ],
)
@pytest.mark.parametrize(
    ("as_rig", "verdict"), [(True, Verdict.NOT_OFFERED), (False, Verdict.OTHER_VERSION)]
)
def test_what_a_device_does_not_offer_is_refused(probe, change, as_rig, verdict):
    config, off = probe.example_config(), Setpoints.all_off(4, 0.1, 0.01)
    config.loads = 2
    assert Host(probe, config, as_rig=as_rig).arm(off).send(replace(off, **change)) == verdict


@pytest.mark.parametrize(("as_rig", "offered"), [(True, 63), (False, 7)])
def test_without_direct_banks_and_sources_it_sends_only_version_1(probe, as_rig, offered):
    config = probe.example_config()
    config.capabilities = 63
    host = Host(probe, config, as_rig=as_rig, version=1 + as_rig)
    host.run(20)
    host.run(20, Setpoints.all_off(4, 0.1, 0.01))
    assert {packet.version for packet in host.packets} == {1}
    assert (host.packets[0].body.capabilities, host.sample.following) == (offered, True)


def test_the_greatest_rig_fits_with_room_for_later_fields(probe):
    config = probe.semi_active_config()
    config.banks, config.loads, config.sources = 32, 16, 16
    config.limits[2:32] = [config.limits[CAPS]] * 30
    config.source_limits[:] = [(100, 0)] * 16
    off = Setpoints.all_off(32, 0.1, 0.01)
    off = replace(off, array_limits=np.ones(32, ARRAY_LIMIT), sources=source(OFF).repeat(16))
    host = Host(probe, config, as_rig=True)
    later = encode(Packet(1, 1, 0, off, 2)) + b"\x09\1\0\x3c" + b"a" * 60
    assert host.write(frame(later)) == Verdict.ACCEPTED
    host.run(10)
    assert (host.sample.following, len(host.sample.sources)) == (True, 16)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda it: setattr(it.wiring[PACK], "direct", False),
        lambda it: setattr(it.wiring[PACK], "idle_a", 0),
        lambda it: setattr(it.wiring[PACK], "debounce_us", 2_000_000),
        lambda it: setattr(it.wiring[PACK].contactor, "close_within_v", math.inf),
        lambda it: setattr(it.wiring[PACK].contactor, "precharge_timeout_us", 0),
        lambda it: setattr(it.wiring[PACK].contactor, "settle_us", 0),
        lambda it: setattr(it, "sources", 1),
        lambda it: setattr(it, "sources", 17),
    ],
)
def test_unsound_wiring_leaves_the_rig_off_and_silent(probe, spoil):
    config = probe.semi_active_config()
    spoil(config)
    host = Host(probe, config, as_rig=True, version=2)
    host.send(ALL_OFF)
    host.send(serving())
    host.run(20)
    assert (host.sound, any(bytes(host.outputs)), host.packets) == (False, False, [])

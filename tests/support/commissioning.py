"""Runs the commissioning procedure against a plant that may be miswired, on a virtual clock."""

from contextlib import suppress
from dataclasses import replace

from controller.commissioning.procedure import Procedure
from controller.tuning import Tuning
from firmware_bridge.native.link import NativeLink
from hil.scenarios.bench import Wire
from tests.support.rigs import steps, virtual_device


def commission(
    model,
    real=None,
    misread=None,
    misdrive=None,
    bus_v=None,
    watch=None,
    profile=None,
    distort=None,
):
    """The report. `watch` is given the plant before each sample."""
    idle = steps((1, *[100] * len(model.loads)))
    device, wire = virtual_device(real or model, profile or idle), Wire()
    if bus_v is not None:
        device.plant.bus["bus_v"] = bus_v
    device.distort = distort or device.distort
    if misdrive:
        device.distort = lambda held: replace(held, converters=misdrive(held.converters.copy()))
    tuning = Tuning.of(model)
    link, procedure = NativeLink(model.rig, wire), Procedure(model, tuning)

    def exchange(setpoints):
        if watch:
            watch(device.plant)
        link.send(setpoints)
        device.receive(wire.outbound)
        wire.inbound, wire.outbound = (
            device.advance(device.clock_us + round(1e6 * tuning.period_s)),
            b"",
        )
        assert not setpoints.loads_on
        assert device.plant.bus_v <= model.rig.cti.highest_v
        assert (abs(device.plant.banks["array_a"]) < model.banks["max_discharge_a"] / 2).all()
        snapshot = link.receive(device.clock_us / 1e6)
        return replace(snapshot, measured=misread(snapshot.measured)) if misread else snapshot

    return carry_out(procedure, exchange)


def carry_out(procedure, exchange):
    for part in (procedure.inspect(), procedure.pulse_each()):
        with suppress(StopIteration):
            setpoints = next(part)
            while True:
                setpoints = part.send(exchange(setpoints))
    return procedure.report


def found(report):
    return {(finding.kind, finding.bank) for finding in report.findings}


def sensor_times(field, k, factor):
    def misread(measured):
        measured.banks[field][k] *= factor
        return measured

    return misread


def converter_times(k, factor):
    def misdrive(converters):
        current_a = converters["current_a"][k] * factor
        converters[k] = (converters["mode"][k], current_a, current_a, current_a, 0, 0)
        return converters

    return misdrive

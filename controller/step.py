"""One tick, from a snapshot to setpoints: a pure function of the state, the inputs and the time."""

from dataclasses import dataclass, replace

from controller import meter
from controller.allocation import Allocation, Demand, allocate
from controller.clamp import clamp
from controller.estimation import Estimate, estimate
from controller.hysteresis import scaled
from controller.planning.plan import Plan
from controller.policies import Policy
from controller.regulator import Bus, Regulation, regulate
from controller.supervisor.quantities import Situation
from controller.supervisor.states import ENERGISED, SERVING, State, Trigger
from controller.supervisor.verdict import Supervisor, Verdict
from controller.tuning import Tuning, Window
from firmware_bridge.link import Snapshot
from firmware_bridge.messages import Setpoints
from hees.models import banks
from hees.models.model import Model

# Setpoints stay this far inside the banks' current limits, for noise and errors of the model.
_LIMIT_SHARE = 0.98


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from tick to tick."""

    model: Model
    tuning: Tuning
    policy: Policy
    supervisor: Supervisor

    @classmethod
    def of(cls, model: Model, tuning: Tuning, policy: Policy) -> "Setup":
        return cls(model, tuning, policy, Supervisor(model, tuning))

    def all_off(self) -> Setpoints:
        return Setpoints.all_off(len(self.model.banks), self.tuning.ttl_s, self.tuning.period_s)


@dataclass(frozen=True, eq=False)
class Inputs:
    now_s: float
    snapshot: Snapshot
    plan: Plan
    command: Trigger | None = None


@dataclass(frozen=True, eq=False)
class Tick:
    """All that one tick hands to the next, with the setpoints to send."""

    now_s: float
    snapshot: Snapshot
    estimate: Estimate
    verdict: Verdict
    window: Window
    allocation: Allocation
    regulation: Regulation
    meter: meter.Meter
    setpoints: Setpoints


def first_tick(setup: Setup, now_s: float, snapshot: Snapshot) -> Tick:
    model = setup.model
    window = setup.tuning.window(model, setup.tuning.step_w)
    return Tick(
        now_s,
        snapshot,
        estimate(model, Estimate.unknown(model), snapshot.measured.banks, 0.0),
        setup.supervisor.idle(),
        window,
        Allocation.empty(model, window.clip(model.rig.fixed_voltage_v)),
        Regulation.starting_at(0.0, len(model.banks)),
        meter.Meter(),
        setup.all_off(),
    )


def step(setup: Setup, before: Tick, inputs: Inputs) -> Tick:
    model, tuning, snapshot = setup.model, setup.tuning, inputs.snapshot
    measured, earlier = snapshot.measured, before.snapshot
    rebooted = snapshot.boot_id != earlier.boot_id
    # The physics runs on the device's clock, so a tick with no new sample integrates nothing.
    span_s = 0.0 if rebooted else min(max(snapshot.device_s - earlier.device_s, 0.0), tuning.ttl_s)
    reference_v = before.regulation.reference_after(span_s)

    state = estimate(model, before.estimate, measured.banks, span_s)
    situation = Situation(
        inputs.now_s,
        snapshot,
        rebooted,
        before.setpoints,
        reference_v,
        before.allocation.target_v,
        state.terminals,
    )
    # One sample counts for two periods at most, so that it cannot outlast a debounce alone.
    verdict = setup.supervisor.judge(
        before.verdict, situation, inputs.command, min(span_s, 2 * tuning.period_s)
    )
    account = before.meter
    if before.verdict.state in SERVING and verdict.state in SERVING:
        account = meter.count(
            model, account, measured, state.terminals, reference_v, earlier.measured.cti_v, span_s
        )
    tick = replace(
        before,
        now_s=inputs.now_s,
        snapshot=snapshot,
        estimate=state,
        verdict=verdict,
        meter=account,
    )
    if verdict.state not in ENERGISED:
        return replace(tick, setpoints=setup.all_off())
    if before.verdict.state not in ENERGISED:
        return _control(setup, _armed(setup, tick), inputs.plan, 0.0)
    return _control(setup, _widened(setup, tick, earlier), inputs.plan, span_s)


def _armed(setup: Setup, tick: Tick) -> Tick:
    """Starts from the bus as it is found."""
    model, cti_v = setup.model, tick.snapshot.measured.cti_v
    target_v = tick.window.clip(max(cti_v, model.rig.fixed_voltage_v))
    return replace(
        tick,
        allocation=Allocation.empty(model, target_v),
        regulation=Regulation.starting_at(min(cti_v, target_v), len(model.banks)),
    )


def _widened(setup: Setup, tick: Tick, earlier: Snapshot) -> Tick:
    """A load step larger than any expected raises the floor on the voltage."""
    step_w = abs(
        float(
            tick.snapshot.measured.loads["power_w"].sum() - earlier.measured.loads["power_w"].sum()
        )
    )
    if not step_w > 1.05 * tick.window.step_w:
        return tick
    return replace(tick, window=setup.tuning.window(setup.model, step_w))


def _control(setup: Setup, tick: Tick, plan: Plan, span_s: float) -> Tick:
    model, measured, allowed = setup.model, tick.snapshot.measured, tick.verdict.allowed
    precharging, usable = tick.verdict.state == State.PRECHARGE, allowed > 0
    reference_v = tick.regulation.reference_after(span_s)
    terminals = scaled(tick.estimate.terminals, _LIMIT_SHARE * allowed)
    allocation = tick.allocation
    if not precharging:
        demand = Demand(
            tick.meter.mission_s,
            span_s,
            setup.tuning.moving_s(tick.window.max_v),
            measured.loads["power_w"],
            reference_v,
            terminals,
            usable,
            tick.window,
            plan,
        )
        allocation = allocate(model, setup.policy, allocation, demand)

    # A bus current takes more from the array as the bus recovers, so limits look ahead to that.
    limit_v = max(measured.cti_v, min(reference_v, 1.1 * measured.cti_v), 0.0)
    lowest_a, highest_a = banks.bus_ranges(model.banks, terminals, limit_v)
    load_a = float(measured.loads["bus_a"].sum())
    bus = Bus(span_s, measured.cti_v, load_a, lowest_a, highest_a, tick.window.min_v, precharging)
    regulation, wanted = regulate(setup.tuning, tick.regulation, allocation, bus)
    setpoints = clamp(model, wanted, measured, usable)
    return replace(tick, allocation=allocation, regulation=regulation, setpoints=setpoints)

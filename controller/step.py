"""One tick, from a snapshot to setpoints: a pure function of the state and the inputs.

    link -> estimate -> supervise -> schedule -> dispatch -> regulate -> clamp -> link

Each stage has a folder. The functions here only hand each stage what it needs.
"""

from controller.dispatch.allocation import Allocation, DispatchInputs, allocate
from controller.dispatch.voltage_floor import FloorTimer, update_floor
from controller.estimation import Estimate, energy_account, estimate
from controller.estimation.energy_account import EnergyAccount
from controller.estimation.sample import TimedSample, read_sample
from controller.regulation.clamp import clamp
from controller.regulation.limits import port_ranges
from controller.regulation.strategy import RegulatorInputs, RegulatorState
from controller.scheduling.live import Scheduled, ScheduleInputs, schedule
from controller.scheduling.messages import changes
from controller.scheduling.plan import policy_plan
from controller.state import ControllerConfig, ControllerState, StepInputs
from controller.supervisor.monitors import SupervisorInputs
from controller.supervisor.states import ENERGISED, SERVING, State
from controller.supervisor.supervisor import SupervisorState
from controller.tuning import VoltageWindow
from firmware_bridge.messages import Setpoints
from hees.frozen import changed, frozen
from hees.models.converters import LEAST_V
from hees.models.model import Model
from hees.types import Floats


@frozen
class _Tick:
    """What every stage may read.

    `model` has the banks' resistances at their temperatures. `reference_v` was in force at the
    sample; on a bus that direct banks hold, it is the measured voltage.
    """

    config: ControllerConfig
    model: Model
    before: ControllerState
    inputs: StepInputs
    sample: TimedSample
    reference_v: float


def step(config: ControllerConfig, before: ControllerState, inputs: StepInputs) -> ControllerState:
    """The state after one tick. Its `setpoints` go to the link."""
    tick = _read(config, before, inputs)
    banks = _estimate(tick)
    supervision = _supervise(tick, banks)
    account = _count_energy(tick, banks, supervision)
    window, floor_timer, supervision = _move_floor(tick, supervision)
    scheduled, supervision = _schedule(tick, banks, supervision, account.mission_s)
    allocation = _dispatch(tick, banks, supervision, window, account.mission_s, scheduled)
    regulation, trims, wanted = _regulate(tick, banks, supervision, window, allocation)
    setpoints = _clamp(tick, supervision, wanted, scheduled)
    return ControllerState(
        inputs.now_s,
        tick.sample.snapshot,
        tick.sample.total_w,
        banks,
        supervision,
        window,
        allocation,
        regulation,
        account,
        setpoints,
        tick.sample.outliers,
        floor_timer,
        trims,
        scheduled and scheduled.schedule,
        tick.sample.total_w - tick.sample.net_w,
    )


def _read(config: ControllerConfig, before: ControllerState, inputs: StepInputs) -> _Tick:
    model = config.model.at_temperatures(before.estimate.states["temperature_c"])
    sample = read_sample(model, config.tuning, before.snapshot, before.outliers, inputs.snapshot)
    if model.has_direct_bank:
        reference_v = max(sample.snapshot.measured.bus_v, LEAST_V)
    else:
        reference_v = before.regulation.reference.at(sample.span_s)
    return _Tick(config, model, before, inputs, sample, reference_v)


def _estimate(tick: _Tick) -> Estimate:
    sample, before = tick.sample, tick.before.estimate
    readings, has_temperature = sample.snapshot.measured.banks, sample.has_temperature
    return estimate(tick.model, before, readings, sample.span_s, sample.pause_s, has_temperature)


def _supervise(tick: _Tick, banks: Estimate) -> SupervisorState:
    before, inputs = tick.before, tick.inputs
    in_force = before.setpoints, tick.reference_v, before.allocation.target_v
    scheduler, earlier = tick.config.scheduler, before.schedule
    is_waiting = bool(scheduler and earlier and scheduler.is_waiting(earlier))
    seen = SupervisorInputs(inputs.now_s, tick.model, tick.sample, *in_force, banks, is_waiting)
    return tick.config.supervisor.update(before.supervision, seen, inputs.command)


def _count_energy(tick: _Tick, banks: Estimate, supervision: SupervisorState) -> EnergyAccount:
    model, before, sample = tick.model, tick.before, tick.sample
    if before.supervision.state not in SERVING or supervision.state not in SERVING:
        return before.account
    return energy_account.count(model, before.account, sample, banks.terminals, tick.reference_v)


def _move_floor(
    tick: _Tick, supervision: SupervisorState
) -> tuple[VoltageWindow, FloorTimer, SupervisorState]:
    model, before, sample, now_s = tick.model, tick.before, tick.sample, tick.inputs.now_s
    floor = before.window, before.floor_timer
    if supervision.state not in SERVING or model.has_direct_bank:
        return *floor, supervision
    step_w = abs(sample.net_w - (before.load_w - before.source_w))
    window, timer, event = update_floor(model, tick.config.tuning, floor, sample, step_w, now_s)
    if event is not None:
        supervision = changed(supervision, events=(*supervision.events, event))
    return window, timer, supervision


def _schedule(
    tick: _Tick, banks: Estimate, supervision: SupervisorState, mission_s: float
) -> tuple[Scheduled | None, SupervisorState]:
    config, before = tick.config, tick.before
    if config.scheduler is None or before.schedule is None:
        return None, supervision
    seen = ScheduleInputs(
        mission_s,
        tick.sample,
        banks,
        supervision,
        tick.reference_v,
        before.allocation.target_v,
        tick.inputs.plan,
    )
    scheduled = schedule(config.scheduler, tick.model, config.tuning, before.schedule, seen)
    if events := changes(config.model.rig, before.schedule, scheduled.schedule, tick.inputs.now_s):
        supervision = changed(supervision, events=(*supervision.events, *events))
    return scheduled, supervision


def _dispatch(
    tick: _Tick,
    banks: Estimate,
    supervision: SupervisorState,
    window: VoltageWindow,
    mission_s: float,
    scheduled: Scheduled | None,
) -> Allocation:
    config, model, before, sample = tick.config, tick.model.for_dispatch, tick.before, tick.sample
    if _is_arming(tick, supervision):
        found_v = max(sample.snapshot.measured.bus_v, model.rig.fixed_voltage_v)
        return Allocation.empty(model, window.clip(found_v), before.allocation.peaks)
    if supervision.state not in SERVING:
        return before.allocation
    seen = DispatchInputs(
        mission_s,
        config.tuning,
        sample,
        tick.reference_v,
        banks.soc,
        banks.terminals if scheduled is None else scheduled.terminals,
        supervision.allowed,
        window,
        policy_plan(tick.inputs.plan),
    )
    return allocate(model, config.policy, before.allocation, seen)


def _regulate(
    tick: _Tick,
    banks: Estimate,
    supervision: SupervisorState,
    window: VoltageWindow,
    allocation: Allocation,
) -> tuple[RegulatorState, Floats, Setpoints]:
    config, model, before, sample = tick.config, tick.model, tick.before, tick.sample
    state, measured, reference_v = before.regulation, sample.snapshot.measured, tick.reference_v
    if supervision.state not in ENERGISED:
        return state, before.trims, config.all_off()
    if _is_arming(tick, supervision):
        state = RegulatorState.starting_at(min(measured.bus_v, allocation.target_v), len(state.on))
        reference_v = state.reference.start_v
    # A bus current takes more from the array at a higher voltage. So limits do not trust one
    # low reading, and look ahead to the bus recovering.
    limit_v = max(0.0, measured.bus_v, sample.earlier_bus_v)
    limit_v = max(limit_v, min(reference_v, 1.2 * limit_v))
    trimming_s = sample.span_s * config.tuning.trims_limits
    lowest_a, highest_a, trims = port_ranges(
        model.banks,
        banks.terminals,
        supervision.allowed,
        measured.banks,
        limit_v,
        before.trims,
        trimming_s,
    )
    seen = RegulatorInputs(
        span_s=sample.span_s,
        bus_v=measured.bus_v,
        load_a=sample.load_a - sample.source_a,
        lowest_a=lowest_a,
        highest_a=highest_a,
        floor_v=window.min_v,
        precharging=supervision.state is State.PRECHARGE,
        readings=measured.banks,
        connected=sample.has_closed(model.contactors),
    )
    state, wanted = config.regulator(config.tuning, state, allocation, seen)
    return state, trims, wanted


def _clamp(
    tick: _Tick, supervision: SupervisorState, wanted: Setpoints, scheduled: Scheduled | None
) -> Setpoints:
    if scheduled is not None:
        wanted = scheduled.added_to(wanted, tick.sample.source_a)
    measured, has_temperature = tick.sample.snapshot.measured, tick.sample.has_temperature
    return clamp(tick.model, wanted, measured, supervision.allowed, has_temperature)


def _is_arming(tick: _Tick, supervision: SupervisorState) -> bool:
    """On this tick dispatch and the regulator start again, from the bus as it is found."""
    return supervision.state in ENERGISED and tick.before.supervision.state not in ENERGISED

"""A scenario in real time, against whatever device is on a link."""

import asyncio
from contextlib import suppress

from controller.dispatch.policy import PlanningTask
from controller.loop import ControlLoop
from controller.measured import measured_error_fraction, measured_ports
from controller.planning.schedule.tracking import MissionTracker
from controller.planning.tracking import Progress
from controller.runtime.connection import connected, until_signalled
from controller.runtime.warm_up import warm_up
from controller.scheduling.scheduler import ScheduleState
from controller.state import ControllerConfig
from controller.timer import PeriodicTimer, prepare_for_real_time
from controller.tuning import Tuning
from firmware_bridge.messages import Measurements
from firmware_bridge.native.codec import Malformed, decode
from firmware_bridge.native.framing import Deframer
from firmware_bridge.transports.stream import make_transport
from hees.models.ledger import LOSSES
from hil.scenarios.faults import Schedule
from hil.scenarios.link_faults import FaultyLink
from hil.scenarios.outcome import Figures, ScenarioOutcome
from hil.scenarios.run import ScenarioRun
from hil.scenarios.scenario import Scenario
from hil.scenarios.trace import ScenarioTrace


def run_over_link(
    scenario: Scenario, url: str, trace: ScenarioTrace | None = None, *, as_command: bool
) -> ScenarioOutcome:
    """Runs a scenario on a device. The load is the device's own; the scenario's is the forecast.

    Only a command takes real-time priority and the stop signals; a Python caller keeps its own.
    """
    if scenario.needs_plant:
        return ScenarioOutcome(
            scenario.name, skipped="it acts on the plant, so it needs the virtual rig"
        )
    file, model, forecast = scenario.file, scenario.model, scenario.profile
    schedule = Schedule(file.faults, model.rig.bank_names)
    link = FaultyLink(model.rig, make_transport(url, model.rig), schedule, file.seed)
    tuning, policy = Tuning.of(model, None, forecast.largest_step_w), scenario.policy.fresh()
    loop = ControlLoop(ControllerConfig.of(model, tuning, policy).expecting(forecast), link)
    if loop.config.needs_plans:
        # Drawn once, beforehand, so that no planning runs beside the ticks.
        task = PlanningTask(model, forecast, file.duration_s, model.rig.control.epoch_s)
        soc, tracker = model.initial_soc, MissionTracker(task, {policy.name: policy.planner})
        each_w = (0.0,) * len(model.for_dispatch.loads)
        first = Progress(
            policy.name, 1e-3, 0.0, tuple(soc), each_w, ScheduleState.first(model, soc)
        )
        loop.plan = tracker.follow(first)
    warm_up(loop.config)
    trial = ScenarioRun(scenario, loop, schedule, trace)
    if as_command:
        prepare_for_real_time()
    job = _tick(trial, link)
    asyncio.run(until_signalled(job) if as_command else job)
    return trial.outcome(_measured_figures(loop))


def _measured_figures(loop: ControlLoop) -> Figures:
    return Figures(
        cti_max_error_fraction=measured_error_fraction(loop),
        efficiency=loop.account.efficiency,
        dumped_j=loop.account.losses_j[LOSSES.index("dumped")],
        **vars(measured_ports(loop)),
    )


async def _tick(trial: ScenarioRun, link: FaultyLink) -> None:
    loop = trial.loop
    timer = PeriodicTimer(loop.config.tuning.period_s)
    deframer, true = Deframer(), None

    def keep_sample(data: bytes) -> None:
        nonlocal true
        for payload in deframer.feed(data):
            with suppress(Malformed):
                if isinstance(body := decode(payload).body, Measurements):
                    true = body

    link.port.on_bytes = keep_sample
    async with connected(link, loop.config.all_off()):
        try:
            while not trial.finished:
                now_s = await timer.wait()
                trial.before_tick(now_s)
                if trial.schedule.has("host_stall"):
                    link.port.tap()
                else:
                    loop.tick(now_s)
                if true is not None:
                    trial.after_tick(now_s, true.banks, true.bus_v)
        finally:
            link.port.heal()

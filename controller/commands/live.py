"""What `run` and `demo` share: setting the controller up, and saying how the run went."""

from controller.commands.options import LiveOptions
from controller.commissioning.rig_check import loop_warnings
from controller.estimation.usage import BankLife, BatteryStress
from controller.loop import ObserverContext
from controller.policies.applicability import policy_notes
from controller.policies.registry import policy_for
from controller.recording.recorder import recorder
from controller.runtime.summary import RunSummary
from controller.state import ControllerConfig
from controller.telemetry.http.access import HttpListener
from controller.tuning import Tuning
from controller.worker_watch import WorkerHealth
from firmware_bridge.transports.mqtt.broker import Broker, telemetry_broker
from hees import output
from hees.errors import InputError
from hees.models.model import Model
from hees.output import figure
from hees.port_tables import print_ports
from hees.profile import Profile


def set_up(
    model: Model, policy: str | None, rate_hz: float | None, forecast: Profile | None
) -> ControllerConfig:
    chosen = policy_for(model.rig, policy)
    tuning = Tuning.of(model, rate_hz, None if forecast is None else forecast.largest_step_w)
    for warning in loop_warnings(model, tuning):
        output.log(f"warning: {warning}")
    for note in policy_notes([chosen], model):
        output.log(f"note: {note}")
    tuning.require_possible()
    return ControllerConfig.of(model, tuning, chosen).expecting(forecast)


def broker_of(options: LiveOptions) -> Broker | None:
    if options.home_assistant and options.mqtt is None:
        raise InputError("--home-assistant: needs a broker; give --mqtt too")
    return telemetry_broker(options.mqtt)


def recorders(options: LiveOptions, config: ControllerConfig) -> list[ObserverContext]:
    summary_s, kept_ticks = options.record_summary_s, options.record_ticks
    if options.record is not None:
        return [recorder(options.record, options.record_limit_mb, config, summary_s, kept_ticks)]
    if summary_s or kept_ticks:
        flag = "--record-summary-s" if summary_s else "--record-ticks"
        raise InputError(f"{flag}: needs a record; give --record too")
    return []


def announce(site: HttpListener | None) -> None:
    if site is None:
        return
    output.log(f"Live page: {site.url}")
    if not site.access.takes_commands:
        output.log("The page only shows the rig. With HEES_HTTP_TOKEN_FILE it takes commands too.")


def _battery_facts(battery: BatteryStress | None) -> list[tuple[str, str]]:
    if battery is None or battery.rms_current_a is None:
        return []
    alone_a = battery.alone_rms_current_a
    alone = "" if alone_a is None else f", and {figure(alone_a)} A had it been alone"
    return [("Battery", f"{figure(battery.rms_current_a)} A RMS{alone}")]


def _life_words(life: BankLife) -> str:
    lost = f"{100 * (life.capacity_loss_fraction or 0):.3g}% of its capacity lost"
    return f"{lost} in {figure(life.age_s / 86_400)} days, by the {life.ageing_model} model"


def _worker_words(worker: WorkerHealth) -> str:
    words = [worker.name.replace("_", " ") + (" running" if worker.alive else " DOWN")]
    if worker.restarts:
        words.append(f"restarted {worker.restarts:,} time" + "s" * (worker.restarts > 1))
    if worker.last_error is not None:
        words.append(f"last error: {worker.last_error}")
    return ", ".join(words)


def print_summary(summary: RunSummary) -> None:
    served = f"{figure(summary.delivered_j)} J delivered in {summary.mission_s:,.1f} s"
    work = f"{summary.tick_p99_s * 1e3:.2f} ms of work at p99"
    faults = [("Fault", f"at {fault.time_s:.2f} s, {fault.message}") for fault in summary.faults]
    error = summary.cti_max_error_fraction
    held = "none, as a direct bank sets the voltage" if error is None else f"{error:.2%} at worst"
    output.print_facts(
        [
            ("State", f"{summary.state} when the run ended"),
            ("Efficiency", f"{summary.efficiency:.2%} as measured, with {served}"),
            ("CTI error", held),
            *_battery_facts(summary.battery),
            *(
                (f"Life of {name}", _life_words(life))
                for name, life in summary.life.items()
                if life.ageing_model is not None
            ),
            ("Ticks", f"{summary.ticks:,} run, {summary.missed_ticks:,} missed, {work}"),
            ("Workers", "; ".join(map(_worker_words, summary.workers))),
            *(faults or [("Faults", "none")]),
        ]
    )
    print_ports(summary)

"""The rigs' statuses as Prometheus metrics. Names from rig files are only ever label values."""

import math
import time
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.estimation.usage import BankLife
from controller.supervisor.states import State
from controller.telemetry.status.schema import Reading, SourceStatus, Status
from controller.telemetry.status.store import StatusStore

# What `generate_latest` writes, and every version of Prometheus reads.
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Scrapes take no more than a tenth of the time, however many there are.
_IDLE_RATIO = 10

# The field of a status, the metric's name after `hees_`, and its help.
_OF_RIG = (
    ("cti_voltage_v", "cti_voltage_volts", "Measured bus voltage"),
    ("load_w", "load_watts", "All loads; negative is regeneration"),
    ("critical_power_w", "critical_power_watts", "The plan's floor on battery power"),
    ("efficiency", "efficiency_ratio", "Delivered over spent energy, for the run"),
    ("drawn_j", "drawn_joules", "Net energy taken from the stores and sources"),
    ("usable_j", "usable_joules", "Energy above empty, in banks that are not dropped"),
    ("time_left_s", "time_left_seconds", "Usable energy over the recent mean draw"),
    ("forecast_left_s", "forecast_left_seconds", "Time until the forecast ends"),
    ("sample_age_s", "sample_age_seconds", "Age of the measurements at the last tick"),
    ("tick_p99_s", "tick_p99_seconds", "Work of a tick, at the run's 99th percentile"),
    ("delivered_j", "delivered_joules_total", "Energy given to the loads"),
    ("regenerated_j", "regenerated_joules_total", "Energy taken back from the loads"),
    ("ticks", "ticks_total", "Ticks run"),
    ("missed_ticks", "missed_ticks_total", "Ticks skipped for being late"),
    ("event_count", "events_total", "Events of every level"),
)
_OF_REGULATED_BUS = (
    ("cti_reference_v", "cti_reference_volts", "Bus reference, while armed"),
    ("cti_max_error_fraction", "cti_max_error_ratio", "Worst bus error of the run"),
)
_OF_BANK = (
    ("soc", "bank_soc", "State of charge, from 0 to 1"),
    ("soc_sigma", "bank_soc_sigma", "One standard deviation of the state of charge"),
    ("voltage_v", "bank_voltage_volts", "Terminal voltage"),
    ("array_current_a", "bank_array_current_amperes", "Cell-side current; positive discharges"),
    ("power_w", "bank_power_watts", "Power to the bus"),
    ("temperature_c", "bank_temperature_celsius", "Temperature"),
)
_OF_SOURCE = (
    ("power_w", "source_power_watts", "Power to the bus"),
    ("setpoint_w", "source_setpoint_watts", "The most that it may give"),
    ("available_w", "source_available_watts", "What it could give, if the device can tell"),
    ("energy_j", "source_energy_joules_total", "Energy given to the bus"),
)
_OF_KIND = {
    "solar": (("curtailed_j", "source_curtailed_joules_total", "Unused sun, if it is measured"),),
    "fuel-cell": (
        ("fuel_j", "source_fuel_joules_total", "Fuel burnt, by the rig file's curve"),
        ("starts", "source_starts_total", "Times that it was started"),
    ),
}
_OF_SHEDDING = (
    ("off_s", "load_off_seconds_total", "Time for which it was shed"),
    ("switches", "load_switches_total", "Times that it was shed or brought back"),
)
_OF_BATTERY = (
    ("rms_current_a", "battery_rms_current_amperes", "The batteries' RMS current, for the run"),
    ("alone_rms_current_a", "battery_alone_rms_current_amperes", "The same with no buffer"),
    ("recent_rms_current_a", "battery_recent_rms_current_amperes", "Over about five minutes"),
    (
        "recent_alone_rms_current_a",
        "battery_recent_alone_rms_current_amperes",
        "Over about five minutes, with no buffer",
    ),
)
_OF_LIFE = (
    ("throughput_ah", "bank_throughput_ampere_hours_total", "Charge passed, either way"),
    ("heat_j", "bank_heat_joules_total", "Heat made in the cells"),
)
_OF_WORKER = (
    ("alive", "worker_up", "1 while a worker process is running"),
    ("restarts", "worker_restarts_total", "Times that it was started again"),
    ("work_age_s", "worker_work_age_seconds", "Time since it last finished a piece of work"),
)

# A metric's name and help, its labels beside `rig`, and its value.
_Row = tuple[str, str, dict[str, str], Reading]


class Metrics(Collector):
    def __init__(self, stores: Mapping[str, StatusStore]) -> None:
        self._stores, self._registry = stores, CollectorRegistry()
        self._registry.register(self)
        self._text, self._due_s = b"", 0.0

    def text(self) -> bytes:
        if time.monotonic() >= self._due_s:
            start_s = time.thread_time()
            self._text = generate_latest(self._registry)
            self._due_s = time.monotonic() + _IDLE_RATIO * (time.thread_time() - start_s)
        return self._text

    def collect(self) -> Iterator[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for store in self._stores.values():
            for name, meaning, labels, value in _rows(store):
                if name not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(f"hees_{name}", meaning, labels=["rig", *labels])
                known = math.nan if value is None else value
                families[name].add_metric([store.name, *labels.values()], known)
        return iter(families.values())


def _rows(store: StatusStore) -> Iterator[_Row]:
    """One rig's metrics. Old readings are left out, so a graph shows a gap, not a flat line."""
    yield "up", "Whether the controller is reporting", {}, store.is_fresh
    yield "status_age_seconds", "Time since its last report", {}, store.age_s
    if store.status is not None and store.is_fresh:
        yield from _readings(store.status)


def _readings(status: Status) -> Iterator[_Row]:
    for state in State:
        yield "state", "1 for the present state", {"state": state.value}, status.state == state
    yield "policy_info", "The policy in force", {"policy": status.policy}, 1
    for key, name, meaning in _OF_RIG + _OF_REGULATED_BUS * (not status.has_direct_bank):
        yield name, meaning, {}, getattr(status, key)
    for cause, lost_j in status.losses_j.items():
        yield "loss_joules", "Energy lost in the run", {"cause": cause}, lost_j
    # A broker's payload can repeat a name, and Prometheus refuses a repeated series.
    for key, name, meaning in _OF_BATTERY if status.battery else ():
        if (current_a := getattr(status.battery, key)) is not None:
            yield name, meaning, {}, current_a
    for worker in {worker.name: worker for worker in status.workers}.values():
        for key, name, meaning in _OF_WORKER:
            yield name, meaning, {"worker": worker.name}, getattr(worker, key)
        if worker.last_error is not None:
            labels = {"worker": worker.name, "error": worker.last_error[:200]}
            yield "worker_last_error_info", "What last went wrong with it", labels, 1
    for load in {load.name: load for load in status.loads}.values():
        yield "load_power_watts", "One load", {"load": load.name}, load.power_w
        if load.on is not None:
            yield "load_on", "1 while a load is switched on", {"load": load.name}, load.on
        for key, name, meaning in _OF_SHEDDING if load.priority is not None else ():
            yield name, meaning, {"load": load.name}, getattr(load, key)
        if load.shed is not None:
            labels = {"load": load.name, "cause": load.shed}
            yield "load_shed_info", "Why a load is shed", labels, 1
    for source in {source.name: source for source in status.sources}.values():
        yield from _source(source)
    if status.sources:
        yield "waits_for_source", "1 while empty, with every load off", {}, status.waits_for_source
    for bank in {bank.name: bank for bank in status.banks}.values():
        for key, name, meaning in _OF_BANK:
            yield name, meaning, {"bank": bank.name}, getattr(bank, key)
        if bank.life is not None:
            yield from _life(bank.life, {"bank": bank.name})
        if bank.contactor is not None:
            is_closed = bank.contactor == "closed"
            yield "bank_contactor_closed", "1 while it is closed", {"bank": bank.name}, is_closed
        if bank.limit is not None:
            labels = {"bank": bank.name, "limit": bank.limit}
            yield "bank_limit_info", "The limit that holds a bank", labels, 1


def _source(source: SourceStatus) -> Iterator[_Row]:
    labels = {"source": source.name}
    for key, name, meaning in _OF_SOURCE + _OF_KIND.get(source.kind, ()):
        yield name, meaning, labels, getattr(source, key)
    yield "source_out", "1 while it has failed or is unplugged", labels, source.mode == "out"
    yield "source_mode_info", "What it is doing", labels | {"mode": source.mode}, 1


def _life(life: BankLife, labels: dict[str, str]) -> Iterator[_Row]:
    for key, name, meaning in _OF_LIFE:
        yield name, meaning, labels, getattr(life, key)
    if life.temperature_is_modelled:
        meaning = "Temperature by the thermal model, with no sensor"
        yield "bank_modelled_temperature_celsius", meaning, labels, life.temperature_c
    if life.ageing_model is not None:
        meaning, labels = "Estimated capacity lost", labels | {"model": life.ageing_model}
        yield "bank_capacity_loss_ratio", meaning, labels, life.capacity_loss_fraction

"""Changes to a rig file, each of which would let the rig carry its load."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.commissioning.prediction.envelope import Envelope
from controller.commissioning.prediction.search import boundary
from controller.tuning import Tuning, why_no_feed_forward
from firmware_bridge.capabilities import capabilities_of
from firmware_bridge.native.agreement import version_for
from firmware_bridge.native.codec import needed_baud
from hees.rig import Rig
from hees.rig.settings import LEAST_LAG_S, MAX_RATE_HZ

Changes = dict[str, float | bool | None]
_Goal = Callable[[Envelope], bool]

# A remedy goes this much further than the value that just does.
_SPARE = 1.08


@dataclass(frozen=True)
class Remedy:
    """`changes` are dotted paths and values for `Rig.replace`, and `text` says them in words."""

    text: str
    changes: Changes


def remedies(envelope: Envelope) -> list[Remedy]:
    """Each lets the rig use its banks' power if it can, and else at least take its step.

    The last one may be the largest step that the rig takes as it is.
    """
    goals: list[_Goal] = [lambda it: it.carries_its_banks]
    if envelope.first_step.failure:
        goals.append(lambda it: not it.first_step.failure)
    found = [
        next((it for goal in goals for it in search(_Trials(envelope, goal))), None)
        for search in (_capacitance, _lag, _rate, _device_laws, _fixed_voltage)
    ]
    found.append(next(_step(_Trials(envelope, goals[-1])), None))
    return [it for it in found if it is not None]


class _Trials:
    """Tries changes to the `[cti]` and `[control]` tables against a goal."""

    def __init__(self, envelope: Envelope, goal: _Goal) -> None:
        self.envelope, self.rig, self._goal = envelope, envelope.model.rig, goal

    def does(self, changes: Changes) -> bool:
        rig, tuning = self.rig, self.envelope.tuning
        for path, value in changes.items():
            name, key = path.split(".")
            table = getattr(rig, name).model_copy(update={key: value})
            rig = rig.model_copy(update={name: table})
        model = replace(self.envelope.model, rig=rig)
        rate_hz = changes.get("control.rate_hz") or 1 / tuning.period_s
        changed = Tuning.of(model, rate_hz, tuning.step_w)
        return self._goal(Envelope(model, changed, self.envelope.fresh))

    def nearest(self, path: str, present: float, furthest: float) -> float | None:
        """A round value that does, near the present one and no further than `furthest`."""
        rising, bad = furthest > present, present
        clip = min if rising else max
        while bad != furthest:
            good = clip(bad * 4 if rising else bad / 4, furthest)
            if self.does({path: good}):
                just = boundary(lambda value: self.does({path: value}), good, bad, 0.05)
                spare = _two_digits(just * _SPARE if rising else just / _SPARE, rising)
                return next(it for it in (clip(spare, furthest), good) if self.does({path: it}))
            bad = good
        return None


def _two_digits(value: float, up: bool) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{unit * (math.ceil if up else math.floor)(value / unit):.2g}")


def _capacitance(trials: _Trials) -> Iterator[Remedy]:
    path, present_f = "cti.capacitance_f", trials.rig.cti.capacitance_f
    # More than a minute of the banks' power would be a bank of its own.
    most_f = 120 * trials.envelope.banks_w / trials.rig.cti.max_voltage_v**2
    if most_f > present_f and (farads := trials.nearest(path, present_f, most_f)):
        yield Remedy(f"raise {path} to {farads:g}", {path: farads})


def _lag(trials: _Trials) -> Iterator[Remedy]:
    path = "control.charger_lag_s"
    if lag_s := trials.nearest(path, trials.rig.control.charger_lag_s, LEAST_LAG_S):
        yield Remedy(f"use converters with {path} = {lag_s:g}", {path: lag_s})


def _rate(trials: _Trials) -> Iterator[Remedy]:
    path, rig = "control.rate_hz", trials.rig
    present_hz = 1 / trials.envelope.tuning.period_s
    if rig.devices or present_hz >= MAX_RATE_HZ:
        return
    if rate_hz := trials.nearest(path, present_hz, MAX_RATE_HZ):
        text, changes = f"raise {path} to {rate_hz:g}", Changes({path: rate_hz})
        if (baud := baud_for(rig, rate_hz)) > rig.link.baud:
            text, changes["link.baud"] = f"{text}, with link.baud = {baud}", baud
        yield Remedy(text, changes)


def _device_laws(trials: _Trials) -> Iterator[Remedy]:
    """Droop with its derived gain, and then feed-forward too."""
    rig = trials.rig
    if rig.devices or rig.has_direct_bank:
        return
    changes, said = Changes(), []
    if not rig.control.droop:
        changes["control.droop"] = True
        said.append("have the device add droop, with control.droop = true")
    if rig.control.droop_a_per_v is not None:
        changes["control.droop_a_per_v"] = None
        said.append("leave out control.droop_a_per_v")
    if changes and trials.does(changes):
        yield Remedy(", and ".join(said), changes)
    with_droop = rig.model_copy(update={"control": rig.control.model_copy(update={"droop": True})})
    if not rig.control.feed_forward and why_no_feed_forward(with_droop) is None:
        changes["control.feed_forward"] = True
        said.append("have the device feed the load forward, with control.feed_forward = true")
        if trials.does(changes):
            yield Remedy(", and ".join(said), changes)


def _fixed_voltage(trials: _Trials) -> Iterator[Remedy]:
    """Only where the bus starts on the wrong side of a bank."""
    path, rig = "control.fixed_voltage_v", trials.rig
    if (
        rig.has_direct_bank
        or rig.devices
        or not trials.envelope.model.banks["converter"]["side"].any()
    ):
        return
    grid_v = np.linspace(rig.cti.min_voltage_v, rig.cti.max_voltage_v, 12)[1:-1].tolist()
    for bus_v in sorted(grid_v, key=lambda it_v: abs(it_v - rig.fixed_voltage_v)):
        if trials.does({path: (bus_v := float(f"{bus_v:.4g}"))}):
            yield Remedy(f"set {path} to {bus_v:g}", {path: bus_v})


def _step(trials: _Trials) -> Iterator[Remedy]:
    path, present_w = "control.max_step_w", trials.envelope.tuning.step_w
    if present_w > 0 and (step_w := trials.nearest(path, present_w, present_w / 1000)):
        text = f"if the load never steps by more than {step_w:,g} W, give that as {path}"
        yield Remedy(text, {path: step_w})


def baud_for(rig: Rig, rate_hz: float) -> int:
    """The baud rate that a serial link needs, or zero for a rig of off-the-shelf devices."""
    native_frames = capabilities_of(rig).native_frames
    counts = len(rig.banks), len(rig.loads)
    baud = needed_baud(*counts, rate_hz, version_for(rig), sources=len(rig.sources))
    return baud if native_frames else 0

"""From an estimate to what is saved and back, and the events that report a restore."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controller.estimation import start
from controller.estimation.banks import Estimate, estimate
from controller.estimation.error_states import SOC
from controller.events import Event
from controller.runtime.autosave.state_file import FORMAT, Saved, SavedBank, SavedLife
from controller.state import ControllerState
from firmware_bridge.messages import BANK_READING
from hees.models.model import Model

SAVE_S = 10.0
_Entry = TypeVar("_Entry", SavedBank, SavedLife)


@dataclass(frozen=True, eq=False)
class Restored:
    """The estimate to start from. `descriptions` says of each bank how it was saved, if it was."""

    prior: Estimate
    descriptions: list[str]
    changed: list[bool]


def digests(model: Model) -> list[str]:
    """A hash of each bank's cells. A SoC outlives resistances, limits and the converter."""
    found = []
    for bank, record in zip(model.rig.banks, model.banks, strict=True):
        points = record["points"]
        values = [bank.series, bank.parallel, record["chemistry"], record["capacity_c"]]
        values += [*record["table_soc"][:points], *record["table_ocv_v"][:points]]
        text = " ".join(f"{float(value):.9g}" for value in values)
        found.append(hashlib.sha256(text.encode()).hexdigest()[:16])
    return found


def to_save(model: Model, cells: list[str], state: Estimate, unix_s: float, ended: bool) -> Saved:
    rows = zip(
        model.rig.bank_names,
        cells,
        state.soc.tolist(),
        state.soc_sigma.tolist(),
        state.tracks["direction"].tolist(),
        state.states["rc_v"].tolist(),
        model.banks["branches"].tolist(),
        strict=True,
    )
    banks = [
        SavedBank(
            name=name,
            cells=digest,
            soc=soc,
            soc_sigma=min(sigma, 1.0),
            direction=direction,
            rc_v=rc_v[:n],
        )
        for name, digest, soc, sigma, direction, rc_v, n in rows
        if -1 <= soc <= 2 and sigma >= 0 and sum(map(abs, rc_v)) < 1e15
    ]
    rig = model.rig.name
    return Saved(
        kind="hees-state", format=FORMAT, rig=rig, saved_unix_s=unix_s, ended=ended, banks=banks
    )


def saved_as(model: Model, cells: list[str], saved: Sequence[_Entry], k: int) -> _Entry | None:
    """The entry of bank `k`. A bank was renamed if no other could be taken for it."""
    names, known = model.rig.bank_names, {it.name: it for it in saved}
    if names[k] in known:
        return known[names[k]]
    gone = [it for it in saved if it.name not in names and it.cells == cells[k]]
    new = [j for j, it in enumerate(names) if it not in known and cells[j] == cells[k]]
    return gone[0] if len(gone) == len(new) == 1 else None


def restore(model: Model, saved: Saved | None, unix_s: float) -> Restored:
    """What is expected of the banks now. The first reading decides whether to believe it."""
    prior, names, cells = Estimate.unknown(model), model.rig.bank_names, digests(model)
    descriptions, changed = ["nothing is remembered"] * len(names), [False] * len(names)
    if saved is None:
        return Restored(prior, descriptions, changed)
    away_s = unix_s - saved.saved_unix_s
    when = f"saved {_duration(away_s)} ago" if away_s >= 0 else "saved at a time still to come"
    if not saved.ended:
        when += " by a run that was cut off"
    for k, (name, bank) in enumerate(zip(names, model.banks, strict=True)):
        if (old := saved_as(model, cells, saved.banks, k)) is None:
            continue
        if old.cells != cells[k]:
            descriptions[k] = "its cells in the rig file have changed, so what was saved is dropped"
            changed[k] = True
            continue
        descriptions[k] = when if old.name == name else f"{when} as {old.name[:64]!r}"
        unseen = 0.0 if saved.ended else bank["max_discharge_a"] * SAVE_S / bank["capacity_c"] / 2
        prior.states["soc"][k], prior.tracks["direction"][k] = old.soc, old.direction
        prior.covariance[k, SOC, SOC] = min(math.hypot(old.soc_sigma, unseen), 1.0) ** 2
        if len(old.rc_v) == bank["branches"]:
            prior.states["rc_v"][k, : len(old.rc_v)] = old.rc_v
    unread = np.zeros(len(names), BANK_READING)
    unread["voltage_v"] = unread["array_a"] = np.nan
    return Restored(estimate(model, prior, unread, 0.0, max(away_s, 1e-3)), descriptions, changed)


def report(model: Model, restored: Restored, tick: ControllerState, k: int) -> Event:
    """The event that says whether a bank's saved SoC was kept, once it has been measured."""
    name, description, state = model.rig.bank_names[k], restored.descriptions[k], tick.estimate
    reading, origin = tick.snapshot.measured.banks[k], state.origin[k]
    found = f"{state.soc[k]:z.1%} (sigma {state.soc_sigma[k]:.1%})"
    remembered = f"the remembered SoC of {restored.prior.soc[k]:z.1%}, {description}"
    volts = f"{reading['voltage_v']:.4g} V"
    event, text = {
        start.MEASURED: ("state_measured", f"{description}; {volts} gives a SoC of {found}"),
        start.KEPT: ("state_kept", f"kept {remembered}; {volts} at rest agrees"),
        start.REFINED: (
            "state_refined",
            f"{volts} at rest agrees with {remembered}, and is surer: {found}",
        ),
        start.REJECTED: ("state_rejected", f"rejected {remembered}; {volts} at rest means {found}"),
        start.LOADED: (
            "state_rejected",
            f"rejected {remembered}, as {reading['array_a']:.3g} A flows with the charger off; "
            f"{volts} gives {found}",
        ),
    }[origin]
    if restored.changed[k]:
        event = "state_rejected"
    if event == "state_rejected":
        return Event(tick.now_s, "warning", event, f"{name}: {text}", name)
    return Event(tick.now_s, "info", event, f"{name}: {text}", name)


def _duration(seconds: float) -> str:
    for unit_s, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.0f} {unit}"
    return f"{seconds:.0f} s"

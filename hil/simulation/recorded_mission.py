"""A record's load, sources and starting state, as a mission to simulate."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from controller.estimation import read_loads
from controller.recording import rows
from controller.recording.format import is_set
from controller.recording.reader import RecordReader, source_w
from controller.scheduling.curtailment import headroom_w
from hees.errors import InputError, option
from hees.models.model import Model
from hees.models.sources import SOLAR
from hees.output import figure
from hees.profile import Profile
from hees.types import Floats, Records
from hil.simulation.mission import count_epochs

_UNKNOWN = {
    "load": "was shed for {} s; its demand then is unknown and is simulated as zero, so no policy "
    "can serve more of it",
    "solar": "was held at its ceiling for {} s; the sun that it left is unknown, so only what it "
    "gave is simulated as available",
}
_NOT_ASKED = "was asked for nothing for {} s; it is simulated as available then, unless it was out"


@dataclass(frozen=True, eq=False)
class RecordedMission:
    """A recorded load and starting state, and the policy that served the load for longest."""

    model: Model
    profile: Profile
    policy: str


def recorded_mission(record: RecordReader, model: Model, epoch_s: float) -> RecordedMission:
    """Joins the times in which the loads were served, leaving out stops, faults and gaps."""
    served_s, soc = Counter[str](), None
    loads, unknown_s = len(model.loads), np.zeros(len(model.loads) + len(model.sources))
    times_s, energies_j = [np.zeros(1)], [np.zeros((1, len(unknown_s)))]
    due, before_s = None, np.nan
    for chunk in record.chunks():
        mission_s, first = chunk.rows["mission_s"], chunk.blocks[0].first_tick
        spans_s = np.diff(mission_s, prepend=before_s if first == due else np.nan)
        due, before_s = first + len(mission_s), mission_s[-1]
        if not len(serving := chunk.rows[spans_s > 0]):
            continue
        spans_s = spans_s[spans_s > 0]
        if soc is None:
            soc = np.array([serving[f"banks.{k}.soc"][0] for k in range(len(model.banks))], float)
        load_w, is_shed = _demand(serving, model)
        available_w, is_unseen = _supply(serving, model)
        unknown_s += spans_s @ np.hstack([is_shed, is_unseen])
        time_s = times_s[-1][-1] + spans_s.cumsum()
        energy_j = energies_j[-1][-1] + (
            np.hstack([load_w, available_w]) * spans_s[:, None]
        ).cumsum(axis=0)
        # An epoch takes the mean of its load, so only the ticks around its edges are needed.
        edges = np.flatnonzero(np.diff(time_s // epoch_s))
        kept = np.unique(np.concatenate([edges, edges + 1, [0, len(time_s) - 1]]))
        times_s.append(time_s[kept])
        energies_j.append(energy_j[kept])
        served_s[chunk.blocks[0].policy] += spans_s.sum()
    if soc is None:
        raise InputError(
            f"{option('policy')}: {record.path} holds no time in which a load was served"
        )
    time_s = np.concatenate(times_s)
    power_w = np.diff(np.concatenate(energies_j), axis=0) / np.diff(time_s)[:, None]
    notes = _unknown_notes(model, unknown_s)
    if len(served_s) > 1:
        notes.append("the policy changed in the run; the one that served longest is simulated")
    if np.isnan(soc).any():
        notes.append("a bank that was never measured starts as the rig file says")
    available = dict(zip(model.rig.source_names, power_w[:, loads:].T.clip(0), strict=True))
    profile = Profile(time_s, power_w[:, :loads], tuple(notes), available)
    count_epochs(profile, epoch_s)
    start = replace(model, initial_soc=np.where(np.isnan(soc), model.initial_soc, soc).clip(0, 1))
    return RecordedMission(start, profile, served_s.most_common(1)[0][0])


def _demand(ticks: Records, model: Model) -> tuple[Floats, Floats]:
    """Each load's power on each tick, and 1 where it was shed."""
    samples = (snapshot.measured for snapshot in rows.snapshots(ticks, model))
    load_w = np.nan_to_num([read_loads(it.loads, it.bus_v)[0] for it in samples])
    if (j := model.unmeasured_load) is not None:
        load_w[:, j] = np.nan_to_num(ticks["load_w"]) - load_w.sum(axis=1)
    is_on = np.transpose([is_set(ticks, "load_switches", j) for j in range(len(model.loads))])
    is_shed = (1.0 - is_on) * model.rig.sheds_loads
    return load_w * (1 - is_shed), is_shed


def _supply(ticks: Records, model: Model) -> tuple[Floats, Floats]:
    """What each source is taken to have had on each tick, and 1 where that is a guess."""
    available_w, is_unseen = np.zeros((2, len(ticks), len(model.sources)))
    for i, source in enumerate(model.sources):
        told_w, asked_w, is_out = (
            ticks[f"sources.{i}.{key}"] for key in ("available_w", "setpoint_w", "out")
        )
        if source["kind"] == SOLAR:
            guess_w = np.nan_to_num(source_w(ticks, i), posinf=0.0, neginf=0.0)
            is_guess = (headroom_w(guess_w, asked_w, source["max_w"]) <= 0) & (
                asked_w < source["max_w"]
            )
        else:
            guess_w, is_guess = source["max_w"] * (is_out == 0), asked_w == 0
        available_w[:, i] = np.where(np.isfinite(told_w), told_w, guess_w)
        is_unseen[:, i] = is_guess & ~np.isfinite(told_w)
    return available_w, is_unseen


def _unknown_notes(model: Model, unknown_s: Floats) -> list[str]:
    """What the record cannot tell of each load and source, and what stands in for it."""
    rig, notes = model.rig, []
    kinds = [*("load" for _ in rig.loads), *(it.kind for it in rig.sources)]
    for name, kind, span_s in zip(
        [*rig.load_names, *rig.source_names], kinds, unknown_s, strict=True
    ):
        if span_s > 0:
            notes.append(f"{name} {_UNKNOWN.get(kind, _NOT_ASKED).format(figure(span_s))}")
    return notes

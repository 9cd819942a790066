"""Writes a design as a rig file with its load beside it, and simulates the two together."""

import csv
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import tomli_w

from controller.commissioning.rig_check import check_rig
from controller.policies.registry import POLICIES
from hees.errors import InputError, option
from hees.files import check_output, writing
from hees.models.ledger import EnergyBalance
from hees.models.model import Model
from hees.output import figure
from hil.simulation.mission import Epoch, run_mission
from offline_sizing.results import advice, text
from offline_sizing.results.answer import TriedRig
from offline_sizing.results.result import StudyResult
from offline_sizing.searches.progress import SizingProgress
from offline_sizing.studies.study import RigDesign

_LOAD_LINE = "# Its load, written with it by hees size: "
_MOST_EPOCHS = 100_000
_ROUNDING = 1e-9
_NEAR_RATING = 0.95


@dataclass(frozen=True)
class WrittenRig:
    """The files written, with the efficiency and energies of `policy` on them."""

    path: str
    load: str
    design: str
    policy: str
    efficiency: float
    unserved_j: float
    dumped_j: float
    notes: tuple[str, ...]
    shortfall: str | None


def write_rig(
    result: StudyResult, tried: TriedRig, path: Path, report: Path | None, progress: SizingProgress
) -> WrittenRig:
    """Simulates a rig on its load, and writes both, leaving `report` untouched."""
    study, design, notes = result.study, tried.design, tried.design.notes
    energy, share = _simulate(design, progress)
    if share > _NEAR_RATING:
        notes += (
            f"At the load's peak the cells give {share:.1%} of their rated current. That leaves "
            "the live loop no room, so the bus may sag there or the load be shed.",
        )
    if tried.closed_loop is not None and tried.closed_loop.problems:
        notes += (advice.closed_loop_text(tried.closed_loop, design.rig.control.rate_hz),)
    load_path = _load_path(path, [*study.inputs, *[report or path]])
    comments = [
        f"The {tried.which} design of the study {result.name!r}: "
        f"{advice.choice_text(result, tried.choice)}; "
        f"{text.cost_text(study, tried.choice.candidate.evaluation)}.",
        *([f"The load is a stand-in. {study.stand_in}"] if study.stand_in else []),
        *notes,
        "Check every limit against the data sheets before this file meets real cells.",
    ]
    lines = (line for each in comments for line in textwrap.wrap(_printable(each), 96))
    header = "".join(f"# {line}\n" for line in lines)
    keys = design.rig.model_dump(exclude_unset=True, exclude_none=True)
    tables = tomli_w.dumps({key: value for key, value in keys.items() if value not in ({}, [])})
    flag = option("emit_rig")
    with writing(path, flag) as rig_file, writing(load_path, flag) as load_file:
        rig_file.write(f"{_LOAD_LINE}{_printable(load_path.name)}\n{header}\n{tables}")
        csv.writer(load_file, lineterminator="\n").writerows(_load_rows(design))
    shortfall = None
    if energy.unserved_j - design.allowed_unserved_j > _ROUNDING * energy.delivered_j:
        shortfall = (
            f"{option('emit_rig')}: {path} is written, but the controller's policy leaves "
            f"{figure(energy.unserved_j)} J of its load unserved, where the study's own model "
            "served it all; give the study more margin"
        )
    elif not (found := check_rig(Model.of(design.rig))).ok:
        shortfall = f"{option('emit_rig')}: {path} is written, but {'; '.join(found.warnings)}"
    elif tried.closed_loop is not None and (problems := tried.closed_loop.failures):
        shortfall = f"{flag}: {path} is written, but in closed loop {'; '.join(problems)}"
    figures = energy.efficiency, energy.unserved_j, energy.dumped_j
    return WrittenRig(
        str(path), str(load_path), tried.which, design.policy, *figures, notes, shortfall
    )


def _simulate(design: RigDesign, progress: SizingProgress) -> tuple[EnergyBalance, float]:
    """The energy balance, and the greatest share of their rated current that all banks give."""
    rig, load, share = design.rig, design.load, 0.0
    epoch_s = max(rig.control.epoch_s, load.duration_s / _MOST_EPOCHS)
    rated_a = [each.parallel * rig.cells[each.cell].max_discharge_a for each in rig.banks]
    with progress.simulating_rig() as show:

        def watch(epoch: Epoch) -> None:
            nonlocal share
            show(epoch.time_s / load.duration_s)
            if epoch.dispatch is not None:
                share = max(share, float((epoch.dispatch.array_current_a / rated_a).min()))

        energy = run_mission(Model.of(rig), load, POLICIES[design.policy], load, epoch_s, watch)
    return energy, share


def _load_path(rig: Path, taken: Sequence[Path]) -> Path:
    """Where the load goes. It replaces no file but the load last written with this rig file."""
    earlier = ""
    if rig.is_file():
        with suppress(OSError), rig.open(encoding="utf-8", errors="replace") as file:
            earlier = file.readline(4096).rstrip()
    elif rig.exists():
        raise InputError(
            f"{option('emit_rig')}: {rig} is not a file, so its load has no place beside it"
        )
    reserved = {each.resolve() for each in (rig, *taken)}
    for number in count():
        path = rig.with_name(f"{rig.stem}{f'-load-{number}' if number else ''}.csv")
        ours = earlier == f"{_LOAD_LINE}{_printable(path.name)}"
        if path.resolve() not in reserved and (ours or not path.exists()):
            break
    check_output(path, option("emit_rig"))
    return path


def _load_rows(design: RigDesign) -> Iterator[Sequence[object]]:
    names, load = design.rig.load_names, design.load
    names = [*names, *load.available_w]
    yield ["time_s", *(["power_w"] if len(names) == 1 else (f"{it} [W]" for it in names))]
    columns_w = np.column_stack([load.power_w, *load.available_w.values()])
    for time_s, power_w in zip(load.time_s.tolist(), columns_w.tolist(), strict=False):
        yield [f"{time_s:.15g}", *(f"{each:z.10g}" for each in power_w)]
    yield [f"{load.duration_s:.15g}", *[0] * len(names)]


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)

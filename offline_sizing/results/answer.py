"""A study's result with the further work that was asked for: its sensitivity and its rig."""

from dataclasses import dataclass
from typing import Literal

from offline_sizing.results.closed_loop import ClosedLoop, run_closed_loop
from offline_sizing.results.recommendation import Choice
from offline_sizing.results.result import StudyResult
from offline_sizing.results.rig_builder import completed
from offline_sizing.results.sensitivity import Sensitivity
from offline_sizing.searches.progress import SizingProgress
from offline_sizing.studies.study import RigDesign


@dataclass(frozen=True, eq=False)
class TriedRig:
    """The rig of the `best` or the `recommended` design, and its run if that was asked for."""

    which: Literal["best", "recommended"]
    choice: Choice
    design: RigDesign
    closed_loop: ClosedLoop | None


@dataclass(frozen=True, eq=False)
class Answer:
    result: StudyResult
    sensitivity: Sensitivity | None = None
    rig: TriedRig | None = None


def tried_rig(
    result: StudyResult,
    which: Literal["best", "recommended"],
    closed_loop: bool | None,
    progress: SizingProgress,
) -> TriedRig | None:
    """None if that design has no storage. With `closed_loop` None, only a long run is left out."""
    choice = result.best if which == "best" else result.recommended
    assert choice is not None
    if (hardware := choice.case.hardware(choice.candidate.design)) is None:
        return None
    design, run = completed(hardware), None
    if closed_loop is not False:
        run = run_closed_loop(design, progress, insist=bool(closed_loop))
    return TriedRig(which, choice, design, run)

"""Builds the study from its file, and says what its winner depends on."""

from collections.abc import Sequence
from pathlib import Path

from hees.errors import InputError
from hees.profile import Profile
from hees.rig.sources import Solar
from offline_sizing.studies.buying import Term
from offline_sizing.studies.loads import read_load
from offline_sizing.studies.rig.case import RigCase
from offline_sizing.studies.rig.designs import check_designs, variables
from offline_sizing.studies.rig.epochs import rough_and_fine, seconds_each
from offline_sizing.studies.rig.life import YEAR_S
from offline_sizing.studies.rig.schema import RigStudyFile
from offline_sizing.studies.rig.words import terms
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import CaseOutcome, Objective, Study

# The winner and the runners-up that are reported.
_FINALISTS = 9
# A design that misses its limits by less than this share in long epochs may hold in short ones.
_ROUGH_ERROR = 0.03


class _RigStudy(Study):
    def remarks(self, outcomes: Sequence[CaseOutcome]) -> Sequence[str]:
        case, winner = outcomes[0].case, outcomes[0].winner
        assert isinstance(case, RigCase)
        if winner is None or not case.file.knows_load:
            return ()
        unaided = case.used(forecast="learned").reported(winner.design)
        failed = [
            self.terms.get(it.name, Term(it.name)).words for it in unaided.limits if not it.holds
        ]
        if not failed:
            return ("The best design also keeps its limits when the load is not known in advance.",)
        return (
            "The best design counts on knowing the load in advance. With no forecast it fails on "
            f'{" and on ".join(failed)}. To size for that, set use.forecast = "learned".',
        )


def build(file: RigStudyFile, path: Path) -> Study:
    check_designs(file, path)
    names = ([it.name for it in file.loads], [it.name for it in file.sources])
    load = read_load(file.load, path, *names)
    _check_load(file, load.profile, path)
    file = _told_of_steps(file, load.profile)
    rough, fine = rough_and_fine(file, load.profile, path)
    case = RigCase(
        "banks",
        variables(file),
        seconds_each(file, rough),
        file,
        load.profile,
        rough,
        fine,
        is_rough=rough is not fine,
        rough_error=0.0 if file.is_radio_rig else _ROUGH_ERROR,
        finalists=1 if file.is_radio_rig else _FINALISTS,
    )
    return _RigStudy(
        cases=[case],
        cost_unit=file.currency,
        trade_off=Objective("efficiency", "Efficiency", maximise=True),
        inputs=load.inputs,
        stand_in=load.stand_in,
        notes=(_method(case), *load.notes),
        terms=terms(file),
    )


def _check_load(file: RigStudyFile, load: Profile, path: Path) -> None:
    if load.total_w.max() <= 0:
        raise InputError(
            f"{path}: load: never draws power; if its sign is reversed, set scale = -1"
        )
    for source in file.sources:
        if isinstance(source, Solar) and source.name not in load.available_w:
            raise InputError(
                f"{path}: load: does not say what {source.name!r} can give; give a file with a "
                f"column {source.name}_w"
            )
    # A year of 52 weeks or 365.25 days is close enough.
    if file.use.years and file.use.missions > 1.01 * (
        most := file.use.years * YEAR_S / load.duration_s
    ):
        raise InputError(
            f"{path}: use.missions: only {most:,.0f} missions of {load.duration_s:,.6g} s fit "
            f"into {file.use.years:g} years; lower it, or raise use.years"
        )


def _told_of_steps(file: RigStudyFile, load: Profile) -> RigStudyFile:
    """A bus that converters hold is emitted with its largest step, which the reserve heeds."""
    if file.is_radio_rig or file.control.max_step_w or any(it.direct for it in file.banks):
        return file
    control = file.control.model_copy(update={"max_step_w": rounded(load.largest_step_w, 4)})
    return file.model_copy(update={"control": control})


def _method(case: RigCase) -> str:
    forecast = "a perfect" if case.file.knows_load else "no"
    text = (
        f"Each design runs the whole load under its policy with {forecast} forecast, in epochs of "
        f"{case.rough.span_s:.4g} s; peaks within an epoch are checked apart."
    )
    if not case.is_rough:
        return text
    fine = f"epochs of {case.fine.span_s:.4g} s"
    if case.file.is_radio_rig:
        return f"{text} A design wins only if it also holds in {fine}."
    return f"{text} The best are run again in {fine}, which decide and give the figures."

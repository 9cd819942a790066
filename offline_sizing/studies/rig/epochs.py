"""The lengths of epoch in which a study screens its designs and runs its finalists."""

from pathlib import Path

import numpy as np

from hees.errors import InputError
from hees.profile import Profile
from offline_sizing.studies.loads import even_steps, hidden_share
from offline_sizing.studies.rig.mission import Epochs
from offline_sizing.studies.rig.schema import RigStudyFile

_FEWEST_EPOCHS, _ENOUGH_EPOCHS, _MOST_EPOCHS = 240, 10_000, 100_000
_MOST_RADIO_RIG_EPOCHS = 2400
# Loads tend to change on round times, and an epoch that fits them hides nothing.
_ROUND_EPOCHS_S = (3600, 1800, 900, 600, 300, 120, 60, 30, 20, 15, 10, 6, 5, 4, 3, 2, 1, 0.5, 0.1)
_MAY_HIDE = 0.02
# CPU time: for each bank in an epoch, for its sources and switches, and to screen one design.
_BANK_S, _SCHEDULE_S, _SCREENING_S = 4e-5, 2e-4, 0.08
_SETTING_UP_S = 0.03


def seconds_each(file: RigStudyFile, epochs: Epochs) -> float:
    """Roughly the CPU time of one design."""
    return _SETTING_UP_S + _epoch_cpu_s(file) * len(epochs.peak_w)


def _epoch_cpu_s(file: RigStudyFile) -> float:
    sheds = any(it.priority or it.shed_below_soc is not None for it in file.loads)
    return _BANK_S * len(file.banks) + _SCHEDULE_S * bool(file.sources or sheds)


def rough_and_fine(file: RigStudyFile, load: Profile, path: Path) -> tuple[Epochs, Epochs]:
    """The epochs of the search and of the finalists. They are one object if the load is short."""
    duration_s = load.duration_s
    # A long load need not be cut much finer than its own rows.
    even_s = min(float(np.diff(load.time_s).min()) * (1 + 1e-9), duration_s / _ENOUGH_EPOCHS)
    even_s = next((each for each in _ROUND_EPOCHS_S if each <= even_s), 0.0)
    fine_s = max(file.control.epoch_s, even_s, duration_s / _MOST_EPOCHS)
    most = max(_SCREENING_S / _epoch_cpu_s(file), _FEWEST_EPOCHS)
    least_s = max(fine_s, duration_s / (_MOST_RADIO_RIG_EPOCHS if file.is_radio_rig else most))
    rough_s = file.use.epoch_s or _longest_accurate_s(load, least_s)
    if (count := round(duration_s / rough_s)) > _MOST_EPOCHS:
        raise InputError(
            f"{path}: use.epoch_s: the load makes {count:,.0f} epochs, and the limit is "
            f"{_MOST_EPOCHS:,}; choose a longer epoch"
        )
    firm = Profile(load.time_s, load.power_w[:, file.firm_loads or slice(None)])
    rough, fine = (
        Epochs(steps.step_s, steps.peak_w, at_end_only=file.is_radio_rig)
        for steps in (even_steps(firm, each, path) for each in (rough_s, fine_s))
    )
    if rough.span_s <= fine.span_s:
        return rough, rough
    return rough._replace(only_screen=not file.is_radio_rig), fine


def _longest_accurate_s(load: Profile, least_s: float) -> float:
    """The longest epoch whose means do not hide the bursts that would empty a supercapacitor."""
    accurate = (
        epoch_s
        for epoch_s in _ROUND_EPOCHS_S
        if least_s < epoch_s <= load.duration_s / _FEWEST_EPOCHS
        and hidden_share(load, even_steps(load, epoch_s)) <= _MAY_HIDE
    )
    return next(accurate, least_s)

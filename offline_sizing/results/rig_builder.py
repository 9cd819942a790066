"""Completes a study's rig, so that the live loop can hold its bus."""

from dataclasses import replace

from controller.commissioning.rig_check import check_rig
from controller.tuning import Tuning
from hees.models.model import Model
from hees.rig import Rig
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import RigDesign

_CAPACITOR_STEP = 10 ** (1 / 6)
_MOST_STEPS = 120


def completed(design: RigDesign) -> RigDesign:
    """The rig with its policy, told of its load's largest step. A note tells of each change."""
    given, notes = design.rig, design.notes
    rig = given if given.has_direct_bank else _with_bus_sized(given, design.load.largest_step_w)
    if design.policy != (rig.control.policy or "gcr"):
        rig = _with_control(rig, policy=design.policy)
    if (step_w := given.control.max_step_w) not in (None, rig.control.max_step_w):
        notes += (
            f"control.max_step_w is {rig.control.max_step_w or 0:g} W in place of the study's "
            f"{step_w:g} W, to suit the load's largest step and what the banks can give.",
        )
    if rig.cti != given.cti:
        notes += (
            f"The bus capacitance is raised from the study's {given.cti.capacitance_f:g} F to "
            f"{rig.cti.capacitance_f:g} F, to hold the load's largest step.",
        )
    if design.load.energy_j < 0:  # Commands that read such a load ask if its sign is reversed.
        notes += (
            "The load returns more energy than it draws. Its sign is right: give no --scale.",
        )
    return replace(design, rig=rig, notes=notes)


def _with_bus_sized(rig: Rig, largest_step_w: float) -> Rig:
    step_w = max(rounded(largest_step_w, 4), rig.control.max_step_w or 0.0)
    for _ in range(_MOST_STEPS):
        model = Model.of(rig)
        tuning = Tuning.of(model)
        if tuning.window(model, step_w).dip_fraction <= tuning.max_dip_fraction:
            break
        farads = rounded(rig.cti.capacitance_f * _CAPACITOR_STEP, 2)
        rig = rig.model_copy(update={"cti": rig.cti.model_copy(update={"capacitance_f": farads})})
    # A swing from regeneration to full load can be more than the banks give.
    step_w = min(step_w, rounded(0.99 * check_rig(model).instant_power_w, 4))
    return _with_control(rig, max_step_w=step_w or None)


def _with_control(rig: Rig, **keys: object) -> Rig:
    return rig.model_copy(update={"control": rig.control.model_copy(update=keys)})

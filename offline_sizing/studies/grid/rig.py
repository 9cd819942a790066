"""A grid design as a rig: each pack behind its converter modules, with the grid as the load."""

from typing import Any

import numpy as np

from hees.models.converter_maps import delivered_w
from hees.rig import Rig
from hees.rig.ageing import DataSheet
from hees.rig.converters import Converter
from hees.rig.parts import Bank, Battery
from hees.rig.reader import FORMAT
from hees.rig.settings import ControlSettings, VirtualSettings
from hees.types import Floats
from offline_sizing.studies import rig_parts
from offline_sizing.studies.buying import BankFigures, Expected
from offline_sizing.studies.grid.branch import LOADINGS, PackBranch
from offline_sizing.studies.grid.system import GridRun, GridSystem
from offline_sizing.studies.loads import EvenSteps
from offline_sizing.studies.rig_parts import rounded
from offline_sizing.studies.study import RigDesign

_POLICY = "icr"
_OTHER_SHARES = (
    "The study shares the load in proportion to the power that each pack can give. The controller "
    f"has no such policy: {_POLICY} shares it so as to lose the least."
)


def grid_rig(system: GridSystem, load: EvenSteps, run: GridRun, lives: list[float]) -> RigDesign:
    file, profile, branches = system.file, load.profile(), system.branches
    bus_v = system.link_v or max(it.series * it.branch_type.cell.max_voltage_v for it in branches)
    notes = [
        "The bus and its load stand for the grid, so each bank's converter has the losses of all "
        "its stages, any inverter included, and the rating of all its modules together.",
        "The converters' temperature and reliability are not part of a rig.",
        rig_parts.BUS_NOTE,
    ]
    names = [f"high-{each.branch_type.role}" for each in branches]
    pairs, half = list(zip(names, branches, strict=True)), system.soc_window / 2
    rig = Rig(
        format=FORMAT,
        name=file.name,
        cti=rig_parts.regulated_bus(rounded(bus_v, 3), profile),
        converters={name: _converter(system, each, bus_v) for name, each in pairs},
        cells={name: _cell(system, each, name, notes) for name, each in pairs},
        banks=[
            Bank(
                name=name,
                cell=name,
                series=each.series,
                parallel=each.parallel,
                converter=name,
                initial_soc=0.5,
                min_soc=round(0.5 - half, 9),
                max_soc=round(0.5 + half, 9),
                capacity_fraction=each.branch_type.chemistry.health,
            )
            for name, each in pairs
        ],
        loads=[rig_parts.DIRECT_LOAD],
        # The study keeps no reserve, which would have one pack charge the other.
        control=ControlSettings(policy=_POLICY, keep_reserve=False),
        virtual=VirtualSettings(temperature_c=file.cooling.ambient_c),
    )
    banks = {
        name: BankFigures(
            rms_current_a=each.parallel * float(np.sqrt(pack["square_a2_s"] / load.duration_s)),
            peak_current_a=each.parallel * float(pack["peak_a"]),
            throughput_ah=each.parallel * float(pack["passed_c"]) / 3600,
            life_years=life_years,
        )
        for (name, each), pack, life_years in zip(pairs, run.packs, lives, strict=True)
    }
    lost_j = float((run.packs["converter_loss_j"] + run.packs["cell_loss_j"]).sum())
    expected = Expected(
        drawn_j=profile.energy_j + lost_j,
        banks=banks,
        runs_per_year=file.service.runs_per_year(load.duration_s),
        reasons=dict.fromkeys(("energy", "current", "life"), _OTHER_SHARES),
    )
    return RigDesign(rig, profile, tuple(notes), _POLICY, expected)


def _cell(system: GridSystem, branch: PackBranch, name: str, notes: list[str]) -> Battery:
    chemistry, cooling = branch.branch_type.chemistry, system.file.cooling
    cell = chemistry.cell
    most_a = rounded(branch.c_rate * cell.capacity_ah)
    # The study counts cycles of the rated capacity, and its life does not fall with heat.
    ageing = DataSheet(
        cycles=rounded(max(chemistry.cycles / chemistry.health, 1.0)),
        depth_fraction=system.soc_window,
        temperature_c=min(cell.max_temperature_c, 150.0),
    )
    return rig_parts.as_sized(
        cell,
        f"the {name} pack",
        notes,
        max_discharge_a=most_a,
        max_charge_a=min(most_a, cell.max_charge_a),
        heat_capacity_j_per_k=rounded(cooling.heat_capacity_j_per_kg_k * chemistry.mass_kg),
        thermal_resistance_k_per_w=rounded(
            1 / (cooling.heat_transfer_w_per_m2_k * chemistry.surface_m2)
        ),
        ageing=ageing,
    )


def _converter(system: GridSystem, branch: PackBranch, bus_v: float) -> Converter:
    stage, rated_w = branch.branch_type.converter, 1e3 * branch.converter_kw
    link = system.link_curve() if branch.branch_type.on_link else np.ones_like(LOADINGS)
    ratings: dict[str, Any] = {
        "max_power_w": rounded(rated_w),
        "max_bank_current_a": branch.modules * stage.module_a,
    }
    if stage.map is None and not np.ptp(link):
        return rig_parts.flat_converter(stage.efficiency * float(link[0]), **ratings)

    def far_w(bank_w: Floats, volts: float) -> Floats:
        shared = np.interp(np.abs(bank_w) / rated_w, LOADINGS, link)
        return delivered_w(bank_w, stage.efficiency_at(volts, bank_w / branch.modules) * shared)

    return rig_parts.mapped_converter(far_w, [branch.nominal_v], bus_v, rated_w, **ratings)

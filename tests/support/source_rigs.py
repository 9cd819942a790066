"""Small rigs with each kind of source, on which a few seconds show curtailment and shedding."""

import hees
from hees.models.model import Model
from hil.scenarios.bench import Bench

_SMALL = {"cells.lfp.capacity_ah": 0.5, "cells.lfp.rc": [], "cells.module.capacitance_f": 1.0}
_OFF_GRID = hees.load_rig("off-grid-48v").replace(_SMALL | {"control.rate_hz": 50.0})
_STACK = hees.load_rig("fuel-cell-48v").sources[0].model_dump(exclude={"name"})
_SOURCES = {
    "solar": {},
    "mains": {"sources.panels": None, "sources.grid": {"kind": "mains", "max_power_w": 3000.0}},
    "fuel-cell": {"sources.panels": None, "sources.stack": _STACK},
    "none": {"sources.panels": None},
}
SOURCE_KINDS = tuple(_SOURCES)


def source_bench(kind, soc=0.52, available_w=(0, 1900), policy="icr", **changes):
    """The workshop is shed below half charge. What the source has changes after 3 s."""
    keys = {"banks.pack.initial_soc": soc, "loads.workshop.shed_below_soc": 0.5}
    rig = _OFF_GRID.replace(_SOURCES[kind] | keys | changes)
    available = dict.fromkeys(rig.source_names, available_w)
    profile = hees.Profile([0, 3, 600], [[300, 700]] * 2, available_w=available)
    return Bench(Model.of(rig), profile, policy)

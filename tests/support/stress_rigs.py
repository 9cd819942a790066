"""Rigs on which to spare a battery: the topologies, and `semi-active-48v` with other banks."""

import numpy as np

from hees.models.model import Model
from hees.profile import Profile
from hil.scenarios.plant_faults import PlantMismatch
from tests.support.rigs import model_of
from tests.support.topologies import TOPOLOGIES, topology, topology_data


def stress_rig(name):
    if name in TOPOLOGIES:
        return topology(name)
    if name == "semi-active-400v":
        return model_of(name)
    data = topology_data("semi-active")
    (pack, caps), cells, boost = data["banks"], data["cells"], data["converters"]["boost"]
    cells["strong"] = cells["lfp"] | {"series_resistance_ohm": 0.0006, "max_charge_a": 200.0}
    strong = {"name": "strong", "cell": "strong", "series": 12, "parallel": 1}
    strong |= {"converter": "boost", "initial_soc": 0.6}
    match name:
        case "small":
            cells["module"]["capacitance_f"] = 50.0
        case "lossy":
            cells["module"]["series_resistance_ohm"] = 0.04
            boost |= {"fixed_w": 25.0, "proportional": 0.05}
        case "weak-converter":
            boost["max_bank_current_a"] = 40.0
        case "two-buffers":
            cells["small"] = cells["module"] | {"capacitance_f": 40.0}
            cells["small"]["series_resistance_ohm"] = 0.02
            data["banks"].append(caps | {"name": "more", "cell": "small", "initial_ocv_v": 30.0})
        case "pack-behind-converter":
            data["banks"].append(strong)
        case "power-battery":
            cells["strong"]["capacity_ah"] = 2.0
            data["banks"] = [pack, strong]
        case _:
            raise KeyError(name)
    return model_of(data)


def changed(model, **control):
    return Model.of(model.rig.replace({f"control.{key}": it for key, it in control.items()}))


def off_its_file(model, error):
    """Hardware that is better than its file by this share, or worse if that is negative."""
    worse = 1 - error
    mismatch = PlantMismatch(capacity=1 + error, resistance=worse, converter_loss=worse)
    return mismatch.applied_to(model)


def by_second(power_w):
    return Profile(np.arange(len(power_w) + 1), power_w)

"""Battery stress: the currents of a rig's batteries, as figures for all of them together."""

import math

import numpy as np

from hees.models.dtypes import BATTERY
from hees.models.model import Model
from hees.models.port_results import PortResults
from hees.types import Floats


def stress_weights(model: Model) -> Floats:
    """Each battery's resistance over that of all batteries in parallel; zero for other banks."""
    ohms, is_battery = model.banks["series_ohm"], model.banks["chemistry"] == BATTERY
    return np.array(is_battery * ohms * (is_battery / ohms).sum())


def battery_rms_a(model: Model, results: PortResults) -> float:
    """The current that would make the same heat in the batteries, were they one.

    For one battery it is its RMS current, and for equal ones that share equally, their sum.
    """
    rms_a = np.array([results.banks[name].rms_current_a for name in model.rig.bank_names])
    return math.sqrt(stress_weights(model) @ rms_a**2)

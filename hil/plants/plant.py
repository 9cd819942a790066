"""What an emulator needs from any plant."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from firmware_bridge.messages import Setpoints
from hees.models.model import Model
from hees.models.port_results import RunResults
from hees.profile import Profile
from hees.types import Floats, Records

# A plant's true values. `closed` is set while a direct bank is on the bus.
BANK_FLOW = np.dtype(
    [
        *((name, "f8") for name in ("bus_a", "array_a", "voltage_v", "temperature_c")),
        ("closed", "?"),
    ],
    align=True,
)
LOAD_FLOW = np.dtype([("bus_a", "f8"), ("power_w", "f8")])
# A source's `state` is as in its reading, and `on_s` is how far its start has got. `tried_w` is
# what it gives where the bus allows.
SOURCE_FLOW = np.dtype(
    [
        *((name, "f8") for name in ("bus_a", "power_w", "available_w", "tried_w", "on_s")),
        ("state", "i8"),
    ]
)
# A source that is `lost` has nothing available, and one that is `stalled` never finishes a start.
SOURCE_FAULT = np.dtype([("lost", "?"), ("stalled", "?")])
# What is done to a bank from outside. One that is `cut` is off the bus, a `welded` contactor stays
# closed, and the bank is held at `temperature_c` unless that is NaN.
BANK_FAULT = np.dtype([("temperature_c", "f8"), ("cut", "?"), ("welded", "?")], align=True)
NO_FAULT = (np.nan, False, False)
# A bus that has moved back by this fraction of its voltage has turned.
TURN_FRACTION = 0.04


class PlantInputs(NamedTuple):
    """What acts on a plant over one span.

    `setpoints` answer a sample that was taken `age_s` ago. `demand_w` is what each load takes
    while it is on, and `short_a_per_v` is the conductance of a fault across the bus.
    `available_w` is what each source could give, and by default is its rating.
    """

    setpoints: Setpoints
    age_s: float
    demand_w: Floats
    short_a_per_v: float = 0.0
    available_w: Floats | None = None


class Plant(Protocol):
    """The physics of a rig. It starts at rest with everything off, and enforces no limits."""

    @property
    def model(self) -> Model:
        """The rig that it stands for."""

    @property
    def bus_v(self) -> float: ...

    @property
    def banks(self) -> Records:
        """A `BANK_FLOW` for each bank."""

    @property
    def loads(self) -> Records:
        """A `LOAD_FLOW` for each load."""

    @property
    def sources(self) -> Records:
        """A `SOURCE_FLOW` for each source."""

    @property
    def source_faults(self) -> Records:
        """A `SOURCE_FAULT` for each source, to be written to as `faults` is."""

    @property
    def faults(self) -> Records:
        """A `BANK_FAULT` for each bank, for whoever injects faults to write to."""

    @property
    def soc(self) -> Floats: ...

    @property
    def error_fraction(self) -> float:
        """How far the bus is below its reference, while any load or source is on."""

    @property
    def worst_error_fraction(self) -> float:
        """The greatest size that this error has had, between samples too. NaN if it has none."""

    @property
    def range_v(self) -> tuple[float, float]:
        """The lowest and the highest that the bus has been while any load or source was on."""

    @property
    def turns(self) -> int:
        """How often the bus has turned, against its reference, while any load or source was on."""

    @property
    def shed_j(self) -> float:
        """What loads have asked for while they were switched off."""

    @property
    def chopped_j(self) -> float:
        """What the brake chopper has burned."""

    def advance(self, span_s: float, inputs: PlantInputs) -> None: ...

    def energy(self) -> RunResults:
        """The true account, in which the bus capacitor counts as one more store.

        What sources gave counts as drawn. The ports' results count from when a load or a source
        first came on, if one did. A load's `unserved_j` includes what it asked for while off.
        """


# Builds the plant for a rig, and for the load that it will see.
PlantFactory = Callable[[Model, Profile], Plant]

"""A process that compiles the step's kernels on a first run, while its parent compiles `exact`."""

import os
import weakref
from contextlib import suppress

from controller.estimation.sample import read_loads
from controller.policies.registry import POLICIES
from controller.runtime.warm_up import warm_up
from controller.state import ControllerConfig
from controller.tuning import Tuning
from controller.workers import Worker, serve
from hees.errors import HeesError
from hees.kernel import will_be_stored
from hees.models.model import Model

_LONGEST_WAIT_S = 300.0


class CompileAhead:
    """Starts the process, if there is work and a core for it. Its results arrive in the cache."""

    def __init__(self, model: Model) -> None:
        self._worker = None
        if len(os.sched_getaffinity(0)) > 1 and will_be_stored(read_loads):
            self._worker = Worker("controller.runtime.compile_ahead", model)
            # It must not outlive a start that fails.
            self._kill = weakref.finalize(self, self._worker.finish, 0.0)

    def wait(self) -> None:
        """Waits for the process. Whatever it has not stored, its parent compiles."""
        if self._worker is not None:
            self._worker.finish(_LONGEST_WAIT_S)
            self._kill.detach()


if __name__ == "__main__":
    rig = serve()[0]
    with suppress(HeesError):  # The parent reports it.
        # A baseline needs every kernel of the step but the solver.
        warm_up(ControllerConfig.of(rig, Tuning.of(rig), POLICIES["ecd"]).expecting(None))

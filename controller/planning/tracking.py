"""Feeds the planner from a live run. Run as a module, this is the planner's process."""

import numpy as np

from controller.planning.plan import Plan, Progress
from controller.planning.planner import Planner
from controller.workers import give_way, serve


class Tracker:
    """Progress is cumulative, so a report that is dropped loses nothing."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._last = Progress(0.0, 0.0, ())

    def follow(self, progress: Progress) -> Plan | None:
        span_s = progress.mission_s - self._last.mission_s
        if span_s <= 0:
            return None
        self._planner.observe((progress.load_j - self._last.load_j) / span_s, span_s)
        self._last = progress
        return self._planner.plan(progress.mission_s, np.array(progress.soc))


if __name__ == "__main__":
    give_way()
    (model, forecast, end_s), channel = serve()
    # A trial plan compiles the kernels while the controller compiles its own.
    Tracker(Planner(model, None, None)).follow(Progress(1.0, 1e12, tuple(model.initial_soc)))
    tracker = Tracker(Planner(model, forecast, end_s))
    for message in channel:
        if (plan := tracker.follow(message)) is not None:
            channel.offer(plan)

"""A mission's epochs, merged into the fewer steps over which the programme is solved."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hees.models.model import Model
from hees.profile import Profile
from hees.types import Floats, Ints
from hil.simulation.mission import count_epochs

_FEWEST_STEPS = 100
# Within a step, the load may stray from its mean by these shares of the buffer's energy and power.
_ENERGY_SHARE, _POWER_SHARE = 0.005, 0.15
# Those shares are halved, up to so many times, while there are fewer steps times banks than this.
_MOST_HALVINGS, _LEAST_SIZE = 8, 1500
# A step that could move more than this share of the buffer's energy is cut, into at most so many.
_MOVED_SHARE, _MOST_PIECES = 0.1, 6
_TAIL_STEPS = 60


@dataclass(frozen=True, eq=False)
class Steps:
    """Each epoch's start and loads, and the first epoch of each step. The end is listed last."""

    time_s: Floats
    load_w: Floats
    edges: Ints

    @classmethod
    def of(cls, model: Model, profile: Profile, epoch_s: float) -> "Steps":
        epochs = count_epochs(profile, epoch_s)
        time_s = np.append(np.arange(epochs) * epoch_s, profile.duration_s)
        means_w = (profile.mean_w(*span_s) for span_s in pairwise(time_s))
        load_w = np.fromiter(means_w, (float, (len(model.loads),)), epochs)
        banks = model.banks[model.in_buffer] if model.in_buffer.any() else model.banks
        buffer_j = max((banks["full_j"] - banks["empty_j"]).sum(), 1e-9)
        rated_w = banks["max_discharge_a"] * (banks["min_voltage_v"] + banks["max_voltage_v"]) / 2
        buffer_w = max(np.minimum(rated_w, banks["converter"]["max_power_w"]).sum(), 1e-9)
        edges = np.linspace(0, epochs, min(epochs, _FEWEST_STEPS) + 1).round().astype(int)
        steps = cls(time_s, load_w, edges)
        for share in 0.5 ** np.arange(_MOST_HALVINGS + 1):
            while len(cuts := steps._cuts(share * buffer_j, share * buffer_w)):
                steps = cls(time_s, load_w, np.union1d(steps.edges, cuts))
            if len(steps) * len(model.banks) >= _LEAST_SIZE:
                break
        return cls(time_s, load_w, steps._pieces(buffer_j))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def span_s(self) -> Floats:
        return np.diff(self.time_s[self.edges])

    @property
    def of_epoch(self) -> Ints:
        """The step that each epoch is in."""
        return np.repeat(np.arange(len(self)), np.diff(self.edges))

    def mean(self, by_epoch: Floats) -> Floats:
        """Each step's mean of values whose first axis is the epoch."""
        sums = np.add.reduceat(by_epoch.T * np.diff(self.time_s), self.edges[:-1], axis=-1)
        return np.ascontiguousarray((sums / self.span_s).T)

    def window(self, first: int, count: int) -> "Steps":
        """`count` steps from `first`, and then the rest of the mission in ever longer ones."""
        edges = self.edges[first : first + count + 1]
        start, end = edges[0], edges[-1]
        time_s, load_w = self.time_s[start : end + 1], self.load_w[start:end]
        if (left := len(self) - first - count) <= 0:
            return Steps(time_s, load_w, edges - start)
        offsets = np.append(0, np.unique(np.geomspace(1, left, _TAIL_STEPS).round().astype(int)))
        ends = first + count + offsets
        tail_s = self.time_s[self.edges[ends]]
        tail_w = np.diff(self._energy_j[ends], axis=0) / np.diff(tail_s)[:, None]
        edges = np.append(edges, end + 1 + np.arange(len(tail_w))) - start
        return Steps(np.append(time_s, tail_s[1:]), np.vstack([load_w, tail_w]), edges)

    @cached_property
    def _energy_j(self) -> Floats:
        """Each load's energy up to each edge."""
        each_j = self.mean(self.load_w) * self.span_s[:, None]
        return np.pad(each_j.cumsum(axis=0), ((1, 0), (0, 0)))

    def _cuts(self, buffer_j: float, buffer_w: float) -> Ints:
        """Where to cut each step whose load is too uneven: where its energy has strayed most."""
        total_w, step, starts = self.load_w.sum(axis=1), self.of_epoch, self.edges[:-1]
        strayed_w = total_w - self.mean(total_w)[step]
        strayed_j = abs(np.cumsum(strayed_w * np.diff(self.time_s)))
        most_j, most_w = (np.maximum.reduceat(it, starts) for it in (strayed_j, abs(strayed_w)))
        is_uneven = (most_j > _ENERGY_SHARE * buffer_j) | (most_w > _POWER_SHARE * buffer_w)
        cuts = np.flatnonzero(is_uneven[step] & (strayed_j == most_j[step])) + 1
        return np.setdiff1d(cuts, self.edges)

    def _pieces(self, buffer_j: float) -> Ints:
        """The edges, with more wherever the buffer's voltage could change much within a step."""
        total_w = self.mean(self.load_w.sum(axis=1))
        moved_j = abs(total_w - np.average(total_w, weights=self.span_s)) * self.span_s
        counts = np.ceil(moved_j / (_MOVED_SHARE * buffer_j)).clip(1, _MOST_PIECES)
        shares = (np.arange(_MOST_PIECES + 1)[:, None] / counts).clip(max=1)
        return np.unique((self.edges[:-1] + shares * np.diff(self.edges)).round().astype(int))

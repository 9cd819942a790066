"""Every design."""

from itertools import product

import numpy as np

from offline_sizing.searches.search import Search, Steps
from offline_sizing.searches.space import Space
from offline_sizing.studies.study import SearchSettings


def _run(space: Space, settings: SearchSettings, random: np.random.Generator) -> Steps:
    yield list(dict.fromkeys(map(space.canonical, product(*space.listed))))


SEARCH = Search("exhaustive search", _run, lambda space, _: space.enumerated, random=False)

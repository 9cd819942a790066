"""Kernels that call kernels."""

import gc
import sys

import numpy as np

from hees.kernel import inner, kernel
from hees.linking import Kernel


@inner
def _sum(values, first):
    total = 0.0
    for i in range(first, len(values)):
        total += values[i]
    return total


@kernel
def _scaled(values, factor=None):
    return values if factor is None else values * factor


def _caller(values):
    doubled = _scaled(values, factor=2.0)
    return _sum(doubled, 0), _sum(doubled, 1), _scaled(values)


def test_a_callee_is_translated_once_and_gets_no_code_of_its_own():
    caller = Kernel(_caller, {})  # It has no cache, so every run compiles it.
    values, thresholds = np.array([1.0, 2.0]), gc.get_threshold()
    references = sys.getrefcount(values)
    assert caller(values)[:2] == (6.0, 4.0)
    assert (len(_sum._callees), _sum.signatures, _scaled.signatures) == (1, [], [])
    assert (sys.getrefcount(values), gc.get_threshold()) == (references, thresholds)
    assert _scaled(values, 3.0).tolist() == [3.0, 6.0]

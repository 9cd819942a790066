"""Array types used across the packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
# Kernels take NumPy structured arrays, whose fields mypy cannot see.
Records = Any
Record = Any

"""The `hees_rig` fixture. pytest loads this in every run, so it imports nothing heavy."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hil.testing import RunningRig


@pytest.fixture
def hees_rig() -> Iterator[Callable[..., "RunningRig"]]:
    """Starts a `RunningRig`. The test also fails if a bank stays past a trip level."""
    from hil.testing import RunningRig

    rigs: list[RunningRig] = []

    def start(*arguments: Any, **keywords: Any) -> RunningRig:
        rigs.append(RunningRig(*arguments, **keywords))
        return rigs[-1]

    yield start
    if excursions := [text for rig in rigs for text in rig.excursions]:
        pytest.fail("\n".join(excursions))

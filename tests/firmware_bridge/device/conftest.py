import pytest

from tests.firmware_bridge.device.probe import Probe


@pytest.fixture(scope="session")
def probe(tmp_path_factory):
    running = Probe(tmp_path_factory.mktemp("probe"))
    yield running
    running.close()

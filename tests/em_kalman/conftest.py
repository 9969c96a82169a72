import pytest

import xassim


@pytest.fixture(scope="session")
def sensors():
    """A quarter of an hour of five simulated pyranometers. Shared: do not change it."""
    return xassim.examples.sensor_network(minutes=15, sensors=5)[0]


@pytest.fixture(scope="session")
def plant():
    return xassim.examples.sensor_network(minutes=15, sensors=1)[1]

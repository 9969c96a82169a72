import pytest

import xassim


@pytest.fixture(scope="session")
def simulated():
    """Albedo, stations and truth. Shared: do not change them."""
    return xassim.examples.albedo_scene(days=8, shape=(12, 14), sensors=8)


@pytest.fixture(scope="session")
def model(simulated):
    return xassim.fit_particle_filter(*simulated[:2])


@pytest.fixture(scope="session")
def images(simulated):
    """Three days of a few pixels; frame 48 is the first local noon."""
    return simulated[0].isel(time=slice(288), lat=slice(4), lon=slice(5))


@pytest.fixture(scope="session")
def result(images, model):
    return xassim.particle_filter(images, model=model)

import pytest


@pytest.fixture(scope="session")
def model(scene):
    return scene[0].assim.fit_oi(scene[1])


@pytest.fixture(scope="session")
def analysis(scene, model):
    return scene[0].assim.oi(scene[1], model=model)

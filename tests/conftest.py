import logging
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores

import pytest

import xassim


@pytest.fixture(scope="session")
def scene():
    """A small simulated satellite cube, its stations and the truth. Shared: do not change them."""
    return xassim.examples.scene(days=2, shape=(24, 30))


@pytest.fixture(scope="session")
def cluster():
    """A client of two worker processes on loopback. Pass it as `scheduler=` to compute."""
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **options) as client:
        yield client

"""Warnings about values that are only seen when a block is computed, which may be in another process."""

import contextlib
import sys

from xassim._data.errors import XassimWarning, warn


def warn_from_task(message: str) -> None:
    """Warn the user, through the scheduler if this runs on a worker of dask.distributed."""
    if "distributed" in sys.modules:
        import distributed

        with contextlib.suppress(ValueError):  # not on a worker
            distributed.get_worker()
            return distributed.warn(message, XassimWarning)
    return warn(message)

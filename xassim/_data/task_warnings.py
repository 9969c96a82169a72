"""Another name for `errors.warn`, which also works in dask's tasks."""

from xassim._data.errors import warn as warn_from_task

__all__ = ["warn_from_task"]

"""The modules that need numba, which `import xassim` must not wait for."""

import functools
from types import ModuleType
from typing import NamedTuple


class Compiled(NamedTuple):
    trend: ModuleType
    fit: ModuleType
    network: ModuleType
    blend: ModuleType


@functools.cache
def compiled() -> Compiled:
    """Import them on first use. An import statement for each sample would take longer than its arithmetic."""
    from xassim._em_kalman import blend, fit, network, trend

    return Compiled(trend, fit, network, blend)

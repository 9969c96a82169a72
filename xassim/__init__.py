"""Merge ground measurements into satellite irradiance and weather forecasts."""

import importlib
import inspect
from importlib.util import find_spec

from xassim import _accessor, examples
from xassim._data.cf import VERSION as __version__
from xassim._data.errors import InputError, XassimWarning
from xassim._data.times import with_interval
from xassim._solar.indices import clearness_index, clearsky, clearsky_index

__all__ = ["InputError", "XassimWarning", "__version__", "examples"]
__all__ += ["clearness_index", "clearsky", "clearsky_index", "with_interval"]

_PARTS = "_data.tables _data.accumulation _qc _verification _oi _particle_filter _local_kalman _ienkf _em_kalman"
for _part in _PARTS.split():
    if find_spec(f"xassim.{_part}"):
        _module = importlib.import_module(f"xassim.{_part}")
        for _name in getattr(_module, "__all__", []):
            globals()[_name] = getattr(_module, _name)
            __all__.append(_name)
for _name in __all__:
    _item = globals()[_name]
    if inspect.isfunction(_item) and next(iter(inspect.signature(_item).parameters)) == "ds":
        setattr(_accessor.AssimAccessor, _name, _accessor.forward(_item))
if find_spec("xassim.plot"):
    _plot = importlib.import_module("xassim.plot")
    for _name in getattr(_plot, "__all__", []):
        setattr(_accessor.PlotAccessor, _name, _accessor.forward(getattr(_plot, _name)))

"""``ds.assim``: the functions of xassim as methods. It only forwards, and keeps no state."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

Options = ParamSpec("Options")
Result = TypeVar("Result")


class Forwarder:
    """Holds the dataset that its methods pass on as their first argument."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def forward(
    function: Callable[Concatenate[xr.Dataset, Options], Result],
) -> Callable[Concatenate[Forwarder, Options], Result]:
    """A method with the signature and the docstring of a function of a dataset."""

    @functools.wraps(function)
    def method(self: Forwarder, /, *args: Options.args, **kwargs: Options.kwargs) -> Result:
        return function(self._ds, *args, **kwargs)

    return method


class PlotAccessor(Forwarder):
    """The functions of `xassim.plot`."""


@xr.register_dataset_accessor("assim")
class AssimAccessor(Forwarder):
    """The functions of `xassim`, with this dataset as their first argument."""

    @property
    def plot(self) -> PlotAccessor:
        """The functions of `xassim.plot`."""
        return PlotAccessor(self._ds)

"""Ground measurements in one standard form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xassim._data.errors import InputError, listing
from xassim._data.fields import read_field
from xassim._data.grids import Grid
from xassim._data.times import Times
from xassim._data.units import conversion


@dataclass(frozen=True)
class Observations:
    """One variable of the stations: `values` on (time, station), in memory, with sorted and distinct times."""

    name: str
    quantity: str | None
    units: str | None
    times: Times
    sites: Grid
    values: np.ndarray

    def take(self, stations: np.ndarray) -> "Observations":
        return replace(self, sites=self.sites.take(stations), values=self.values[:, stations])

    def during(self, index: np.ndarray | slice) -> "Observations":
        return replace(self, times=self.times[index], values=self.values[index])

    def converted(self, units: str | None) -> "Observations":
        """The same measurements in other units."""
        scale, offset = conversion(self.name, self.units, units)
        return replace(self, units=units or self.units, values=self.values * scale + offset)


def read_observations(
    stations: xr.Dataset, var: str | None = None, among: Sequence[str] = (), *, located: bool = True
) -> Observations:
    """Recognise, check and load one variable of the stations. The arguments are those of `read_field`."""
    field = read_field(stations, var, among, located=located, repeats=True, role="station dataset")
    if len(field.grid.dims) > 1:
        raise InputError(
            f"{field.name!r} of the stations is on {listing(field.dims)}, but stations are on (time, station); "
            "are the two arguments swapped?"
        )
    check_distinct(field.grid)
    times, values = merge_repeats(field.times, field.data.values, field.name)
    return Observations(field.name, field.quantity, field.units, times, field.grid, values)


def check_distinct(sites: Grid) -> None:
    """Refuse two stations of one name."""
    names, counts = np.unique(sites.labels, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"The stations {listing(names[counts > 1])} appear twice; merge them or rename one of each.")


def merge_repeats(times: Times, values: np.ndarray, name: str) -> tuple[Times, np.ndarray]:
    """Merge the sorted records that share a stamp, if they agree or fill each other's gaps."""
    first = np.flatnonzero(np.r_[True, times.stamp[1:] != times.stamp[:-1]])
    if len(first) == len(times):
        return times, values
    low, high = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    clashes = times.stamp[first][(low < high).any(axis=1)]
    if len(clashes):
        raise InputError(
            f"{name!r} has different values for the repeated times {listing(clashes.astype('M8[s]'), 2)}; if they are "
            "local times pass tz= to read_stations, else choose with ds.drop_duplicates('time')."
        )
    return times[first], low

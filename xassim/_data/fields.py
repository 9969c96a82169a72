"""A variable on time and space in one standard form, and the way back to the user's layout."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xassim._data.blocks import check_memory
from xassim._data.cf import conform, global_attributes, with_metres
from xassim._data.errors import InputError, listing
from xassim._data.forecast_axes import Axis, read_axes, read_intervals
from xassim._data.grids import COORDINATES, Grid, find_coordinate, grid_mapping_name, read_grid, without_levels
from xassim._data.placement import Placement
from xassim._data.times import Times, bounds_name, read_times, standard_time
from xassim._data.variables import QUANTITIES, clean, find_variable, quantity_by_units


@dataclass(frozen=True)
class Field:
    """A checked variable.

    `data` is on ``("time", *grid.dims)`` whatever the source has: sorted by time, float, NaN where missing, in the
    quantity's unit, and still lazy. `order` holds the position of each of its frames in the source.
    """

    source: xr.Dataset
    name: str
    quantity: str | None
    time_name: str
    order: np.ndarray
    times: Times
    grid: Grid
    data: xr.Variable

    @property
    def dims(self) -> tuple[str, ...]:
        return ("time", *self.grid.dims)

    @property
    def units(self) -> str | None:
        """The unit of `data`."""
        own = QUANTITIES[self.quantity].units if self.quantity else None
        return own or self.source[self.name].attrs.get("units")

    @property
    def _time_dim(self) -> str | None:
        return next(map(str, self.source[self.time_name].dims), None)

    @property
    def _levels(self) -> list[Hashable]:
        """The source's dimensions of size one that are neither time nor space."""
        return [dim for dim in self.source[self.name].dims if dim not in (self._time_dim, *self.grid.dims)]

    def companion(self, name: str, quantity: str | None = None) -> xr.Variable:
        """Another variable of the source, in the same form as `data`."""
        if name not in self.source.variables or not set(self.source[name].dims) <= set(self.source[self.name].dims):
            raise InputError(f"There is no {name!r} on the dimensions of {self.name!r}; see {listing(self.source)}.")
        variable = self.source[name].variable.to_base_variable()
        variable = variable.isel(dict.fromkeys(self._levels, 0), missing_dims="ignore")
        if self._time_dim in variable.dims:
            variable = variable if _is_sorted(self.order) else variable.isel({self._time_dim: self.order})
            variable.dims = tuple("time" if dim == self._time_dim else dim for dim in variable.dims)
        variable = variable.set_dims(dict(zip(self.dims, (len(self.times), *self.grid.shape), strict=True)))
        values = xr.DataArray(variable, name=name)
        return clean(values, quantity, xr.Variable("time", self.times.seconds)).transpose(*self.dims)

    def frames(self, index: np.ndarray | slice) -> "Field":
        """Some of the frames, to learn from. The result of such a field has only these, in the order of time."""
        source = self.source.isel({self._time_dim: self.order[index]}) if self._time_dim else self.source
        times = self.times[index]
        return replace(self, source=source, order=np.arange(len(times)), times=times, data=self.data[index])

    def at(self, placement: Placement, variable: xr.Variable | None = None) -> xr.Variable:
        """H x: the values at the placed stations, on (time, station). Lazy, and missing where the nearest pixel is."""
        variable = self.data if variable is None else variable
        index = np.unravel_index(placement.pixel.ravel(), self.grid.shape)
        picked = variable.isel({dim: xr.Variable("_corner", i) for dim, i in zip(self.grid.dims, index, strict=True)})
        picked = picked.transpose("time", "_corner")
        if picked.chunks:
            shape = ((picked.chunks[0]), (len(placement.station),))
            data = picked.data.rechunk({1: -1}).map_blocks(
                _weigh, placement.weight, chunks=shape, meta=picked.data._meta
            )
            return xr.Variable(("time", "station"), data)
        return xr.Variable(("time", "station"), _weigh(picked.values, placement.weight))

    def result(self, variables: Mapping[str, xr.Variable], title: str, **parameters: Any) -> xr.Dataset:
        """A CF dataset of `variables`, given on `dims`, in the layout of the source."""
        restored = {name: self._restore(variable) for name, variable in variables.items()}
        return dress(self.source, self.name, restored, title, parameters)

    def _restore(self, variable: xr.Variable) -> xr.Variable:
        original = self.source[self.name].dims
        variable = variable.copy(deep=False)
        if "time" in variable.dims:
            variable = variable if _is_sorted(self.order) else variable.isel(time=np.argsort(self.order))
            variable.dims = tuple((self._time_dim or "time") if dim == "time" else dim for dim in variable.dims)
        added = [dim for dim in (self._time_dim or "time", *self.grid.dims) if dim not in original]
        variable = variable.isel({dim: 0 for dim in added if dim in variable.dims})
        if not set(original) - {self._time_dim, *self._levels} <= set(variable.dims):
            return variable
        variable = variable.set_dims([*self._levels, *variable.dims]) if self._levels else variable
        return variable.transpose(..., *original, missing_dims="ignore")


def _is_sorted(order: np.ndarray) -> bool:
    return bool((np.diff(order) == 1).all())


def _weigh(corners: np.ndarray, weight: np.ndarray) -> np.ndarray:
    if weight.shape[1] == 1:
        return corners
    corners = corners.reshape(len(corners), *weight.shape)
    present = np.where(np.isfinite(corners), weight, 0).sum(axis=2)
    mean = np.nansum(corners * weight, axis=2) / np.where(np.isfinite(corners[..., 0]), present, np.nan)
    return mean.astype(corners.dtype)


def dress(
    source: xr.Dataset, var: str, variables: Mapping[str, xr.Variable], title: str, parameters: Mapping[str, Any]
) -> xr.Dataset:
    """A CF dataset of `variables` with the coordinates, bounds, positions and grid mapping of ``source[var]``."""
    dims = {dim for variable in variables.values() for dim in variable.dims}
    names = [name for name, v in source.coords.items() if set(v.dims) <= dims and not _repeats_an_axis(v, source[var])]
    spatial = [dim for dim in source[var].dims if dim in dims and source[dim].dtype.kind not in "Mm"]
    names += filter(None, (find_coordinate(source, kind, spatial) for kind in COORDINATES))
    for time in set(source[var].dims) & dims - set(spatial):  # a long table repeats its positions along time
        names += filter(None, (find_coordinate(source, kind, spatial, str(time)) for kind in ("lat", "lon")))
    coords = {name: source.variables[name] for name in names if name not in variables}
    mapping = grid_mapping_name(source, var)
    attached = [mapping, *(bounds_name(source, str(name)) for name in coords)]
    result = xr.Dataset(variables, coords, global_attributes(title, source.attrs, parameters))
    for name in filter(None, attached):
        extra = {name: source.variables[name].compute()}
        result = result.assign_coords(extra) if name in source.coords else result.assign(extra)
    for coordinate, bounds in zip(coords, attached[1:], strict=True):
        result[coordinate].attrs |= {"bounds": bounds} if bounds else {}
    for name, variable in variables.items():
        if mapping and set(spatial) <= set(variable.dims):
            result[name].attrs["grid_mapping"] = mapping
        if f"{name}_std" in variables:
            result[name].attrs["ancillary_variables"] = f"{name}_std"
    return conform(with_metres(result, mapping))


def _repeats_an_axis(coordinate: xr.DataArray, variable: xr.DataArray) -> bool:
    """GOES files give the image's centre as a second x and y, which CF forbids."""
    axes = {variable[dim].attrs.get("axis") for dim in variable.dims} - {None}
    return not coordinate.ndim and coordinate.attrs.get("axis") in axes


def read_field(
    ds: xr.Dataset,
    var: str | None = None,
    among: Sequence[str] = (),
    *,
    located: bool = True,
    repeats: bool = False,
    values: bool = True,
    role: str = "dataset",
) -> Field:
    """Recognise and check a field, without reading its values.

    Parameters
    ----------
    var, among
        The variable's name, or the quantities to look for in order of preference; see `find_variable`.
    located
        Whether positions are required.
    repeats
        Whether a stamp may appear twice.
    values
        Whether the values matter. If not, `data` is zeros with the variable's chunks and precision.
    role
        What messages call the dataset.
    """
    name = find_variable(ds, var, among, role=role)
    ds, time, times = read_time_axis(ds, role)
    time_dim = next(map(str, ds[time].dims), None)
    if time_dim and time_dim not in ds[name].dims:
        raise InputError(f"{name!r} of the {role} does not vary along {time_dim!r}; pass var= with one that does.")
    if 0 in ds[name].shape:
        raise InputError(f"{name!r} of the {role} is empty, with sizes {dict(ds[name].sizes)}; check your selection.")
    order = np.argsort(times.stamp, kind="stable")
    twice = times.stamp[order][1:][np.diff(times.stamp[order]) == np.timedelta64(0, "ns")]
    if len(twice) and not repeats:
        raise InputError(
            f"The {role} repeats the times {listing(twice.astype('M8[s]'), 2)}; call ds.drop_duplicates({time_dim!r})."
        )
    space = without_levels(ds, [str(dim) for dim in ds[name].dims if dim != time_dim])
    grid = read_grid(ds, name, space, time_dim=time_dim, required=located, role=role)
    if not ds[name].chunks:
        size = ds[name].size * max(4, ds[name].dtype.itemsize)
        check_memory(size, f"open the {role} with dask, as in xr.open_dataset(..., chunks={{{time_dim!r}: 48}})")
    if not values:
        ds = ds.assign({name: _blank(ds[name].variable)})
    quantity = quantity_by_units(ds[name]) if values else None
    field = Field(ds, name, quantity, time, order, times[order], grid, xr.Variable((), np.nan))
    return replace(field, data=field.companion(name, quantity))


def read_time_axis(ds: xr.Dataset, role: str = "dataset") -> tuple[xr.Dataset, str, Times]:
    """The dataset from `standard_time`, the coordinate that its frames lie along, and when their values hold.

    One run or one lead of a forecast is a field too, at its valid times.
    """
    ds, time = standard_time(ds, role)
    axes = _forecast_axes(ds, time)
    if axes is None:
        return ds, time, read_times(ds, time, role)
    runs, leads = axes
    along_leads = len(leads.values) > 1
    if along_leads and len(runs.values) > 1:
        raise InputError(
            f"The {role} has several runs and leads, but one series of times is needed; select a run or a lead, as in "
            f"ds.isel({runs.dim}=0)."
        )
    valid, (start, end) = runs.values + leads.values, read_intervals(ds, runs, leads, role).T
    return ds, leads.name if along_leads else runs.name, Times(valid, valid + start, valid + end)


def _forecast_axes(ds: xr.Dataset, time: str) -> tuple[Axis, Axis] | None:
    """The runs and the leads, unless `time` and its bounds already say when the values hold."""
    try:
        runs, leads = read_axes(ds)
    except InputError:  # no forecast, though it may have a variable that is named like a lead
        return None
    return (runs, leads) if time in (runs.name, "valid_time") and time != leads.name else None


def _blank(variable: xr.Variable) -> xr.Variable:
    zeros = xr.zeros_like(variable).data if variable.chunks else np.broadcast_to(variable.dtype.type(0), variable.shape)
    return variable.copy(deep=False, data=zeros)

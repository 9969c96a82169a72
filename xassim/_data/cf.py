"""Make a dataset follow the CF conventions, and save as netCDF whatever encoding its input had."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xassim._data.grids import COORDINATES
from xassim._data.variables import with_plain_types

VERSION = "0.1.0"

_CREDITS = ("institution", "source", "references", "license", "licence", "comment")
_COORDINATE_ATTRS = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
_TIME_NAMES = {"init_time": "forecast_reference_time", "lead_time": "forecast_period", "step": "forecast_period"}
_TICKS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}


def global_attributes(title: str, source: Mapping[Any, Any], parameters: Mapping[str, object]) -> dict[str, Any]:
    """The attributes of a result: the credits of its `source`, a line of history, and the parameters used."""
    history = "\n".join(filter(None, [str(source.get("history", "")), f"xassim {VERSION}: {title}"]))
    credits_ = {key: str(source[key]) for key in _CREDITS if source.get(key)}
    used = {key: _attribute(value) for key, value in parameters.items() if value is not None}
    return {"Conventions": "CF-1.11", "title": title, **credits_, "history": history, **used}


def _attribute(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return int(value)
    return str(value) if isinstance(value, datetime.timedelta | np.timedelta64 | np.datetime64) else value


def conform(ds: xr.Dataset) -> xr.Dataset:
    """A shallow copy with fresh encodings, described coordinates, and no reference to a variable that is absent."""
    ds = with_plain_types(ds).copy()
    ds.encoding = {}
    for name, variable in ds.variables.items():
        references = {key: variable.encoding[key] for key in ("bounds", "grid_mapping") if key in variable.encoding}
        attrs = references | variable.attrs
        variable.attrs = {k: v for k, v in attrs.items() if k not in ("bounds", "grid_mapping") or v in ds.variables}
        variable.encoding = {"_FillValue": None} if name in ds.coords else {}
    bounds = {v.attrs["bounds"]: name for name, v in ds.variables.items() if "bounds" in v.attrs}
    for name, variable in ds.variables.items():
        if name in bounds:
            variable.attrs, variable.encoding = {}, {"_FillValue": None, "coordinates": None}
        elif name in ds.coords or variable.dtype.kind in "Mm":
            variable.attrs = _described(str(name), variable)
        if name in ds.dims and variable.dtype.kind in "UO":  # CF wants labels as characters, not as an axis
            variable.encoding["dtype"] = "S1"
        if variable.dtype.kind == "M" and not variable.chunks:
            group = [n for n in (name, bounds.get(name), variable.attrs.get("bounds")) if n]
            variable.encoding |= time_encoding(np.concatenate([ds[n].values.ravel() for n in group]))
    return ds


def with_metres(ds: xr.Dataset, mapping: str | None) -> xr.Dataset:
    """Give geostationary scan angles in metres too, as PROJ and the CF checkers expect of a projection."""
    height = ds[mapping].attrs.get("perspective_point_height") if mapping else None
    for axis in "xy":
        if height and axis in ds.dims and ds[axis].attrs.get("units") == "rad":
            attrs = {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
            ds = ds.assign_coords({f"{axis}_metres": (axis, ds[axis].values * np.float64(height), attrs)})
    return ds


def _described(name: str, variable: xr.Variable) -> dict[Any, Any]:
    attrs = {key: value for key, value in variable.attrs.items() if key != "coordinates"}
    for kind, standard in _COORDINATE_ATTRS.items():
        if name.lower() in COORDINATES[kind][1]:
            return attrs | standard
    if name.lower() in COORDINATES["altitude"][1] and "standard_name" not in attrs:
        return {"units": "m"} | attrs | {"standard_name": "surface_altitude"}
    if attrs.get("units") == "rad" and str(attrs.get("standard_name")).startswith("projection_"):
        return attrs | {"standard_name": f"projection_{attrs['standard_name'][11]}_angular_coordinate"}
    if variable.dtype.kind == "M":
        return {"standard_name": _TIME_NAMES.get(name, "time"), "units_metadata": "leap_seconds: none"} | attrs
    if name in _TIME_NAMES:
        return {"standard_name": _TIME_NAMES[name]} | attrs
    return attrs if "standard_name" in attrs else {"long_name": name.replace("_", " ")} | attrs


def time_encoding(stamps: np.ndarray) -> dict[str, str]:
    """Whole ticks of the coarsest unit that loses nothing, the same for a coordinate and its bounds."""
    ticks = stamps[~np.isnat(stamps)].astype("M8[ns]").astype(np.int64)
    unit = next(unit for unit, size in _TICKS.items() if not (ticks % size).any())
    return {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}

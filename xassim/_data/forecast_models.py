"""What the forecast methods' fits share: which variable a model is for, its sites, and fitting within a hindcast."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xassim._data.errors import InputError, warn
from xassim._data.forecasts import RUN, Forecast
from xassim._data.grids import Grid, cartesian, read_grid
from xassim._data.placement import locate
from xassim._data.units import parse_unit
from xassim._data.variables import is_component


def subject(forecast: Forecast) -> dict[str, str]:
    """The attributes that say what a model or a state is for."""
    quantity = None if is_component(forecast.source[forecast.name]) else forecast.quantity
    return {"variable": forecast.name, "quantity": quantity or "", "variable_units": forecast.units or ""}


def subject_name(model: xr.Dataset | None, ds: xr.Dataset) -> str | None:
    """The variable that a model was fitted for, if the dataset has one of that name."""
    name = None if model is None else model.attrs.get("variable")
    return name if isinstance(ds, xr.Dataset) and name in ds.data_vars else None


def check_subject(attrs: Mapping[Any, Any], forecast: Forecast, argument: str) -> None:
    """Refuse a model or a state that is for another variable or unit."""
    name, units, quantity = attrs.get("variable"), attrs.get("variable_units"), subject(forecast)["quantity"]
    if name != forecast.name and not (quantity and attrs.get("quantity") == quantity):
        raise InputError(f"{argument}= is for {name!r}, not for {forecast.name!r}; pass var={name!r}, or make another.")
    if units and forecast.units and (parse_unit(units) or units) != (parse_unit(forecast.units) or forecast.units):
        raise InputError(
            f"{argument}= is for {name!r} in {units!r}, but the forecast is in {forecast.units!r}; "
            "convert the forecast, or make another."
        )


def check_magnitudes(forecast: Forecast, predicted: np.ndarray, observed: np.ndarray) -> None:
    """Warn if forecast and stations differ as kelvin and Celsius or kW and MW do, which no attribute gave away."""
    both = np.isfinite(predicted) & np.isfinite(observed)
    if both.sum() < 50:
        return
    sizes = [float(np.sqrt(np.mean(np.square(values[both], dtype=float)))) for values in (predicted, observed)]
    if max(sizes) > 9 * min(sizes) > 0:
        warn(
            f"{forecast.name!r} is typically {sizes[0]:.3g} in the forecast but {sizes[1]:.3g} at the stations; "
            "if their units differ, set the units attribute of both."
        )


def refits(runs: int, first: int = 0) -> list[slice]:
    """Periods of a hindcast that double in length from run `first` on. A fit at the start of each sees no future.

    >>> [(period.start, period.stop) for period in refits(9, first=3)]
    [(0, 3), (3, 4), (4, 5), (5, 7), (7, 9)]
    """
    doubling = (first + 2**power for power in range((runs - first - 1).bit_length()))
    return [slice(start, stop) for start, stop in itertools.pairwise(sorted({0, first, *doubling, runs}))]


def join_runs(periods: list[xr.Variable]) -> xr.Variable:
    """The periods of a hindcast as one variable; a single one is not copied."""
    return periods[0] if len(periods) == 1 else xr.Variable.concat(periods, RUN)


def first_informed(paired: np.ndarray, known: np.ndarray, limits: np.ndarray) -> int:
    """The first run by whose limit an error of it or of an earlier run was known. Arrays are (run, lead)."""
    earliest = np.minimum.accumulate(np.where(paired, known, limits.max() + np.timedelta64(1, "s")).min(axis=1))
    return int(np.argmax(earliest <= limits))


def site_keys(grid: Grid, points: np.ndarray) -> np.ndarray:
    """A number for each of some points that stays the same when the points are reordered or the grid is cut."""
    sites = grid.take(points)
    if sites.ids is not None:
        return pd.util.hash_array(sites.ids.astype(object))
    lat, lon = (np.round(degrees * 1e4) for degrees in (sites.lat + 90, sites.lon + 180))
    return np.where(np.isfinite(lat + lon), 2**40 + lat * 2**22 + lon, points).astype(np.uint64)


def site_positions(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Positions in km on (point, 3): all 0 if the grid has none, and far from all others for a point that lacks one."""
    if not grid.located:
        return np.zeros((len(points), 3))
    positions = cartesian(grid.take(points))
    return np.where(np.isnan(positions).any(axis=1, keepdims=True), 1e7 * (1.0 + points[:, None]), positions)


def site_coordinates(grid: Grid, points: np.ndarray) -> dict[str, Any]:
    """Coordinates on the dimension "station" by which `find_sites` finds these points again."""
    sites = _labelled(grid).take(points)
    labels = {} if sites.ids is None else {"station": sites.ids}
    return labels | ({"lat": ("station", sites.lat), "lon": ("station", sites.lon)} if grid.located else {})


def find_sites(saved: xr.Dataset, name: str, grid: Grid) -> np.ndarray:
    """The flat index in `grid` of each station of a model or a state, or -1. `name` is a variable on the stations."""
    placement = locate(_labelled(grid), read_grid(saved, name, ["station"], required=False, role="model"))
    points = np.full(saved.sizes["station"], -1)
    points[placement.station] = placement.nearest
    return points


def _labelled(grid: Grid) -> Grid:
    return grid if grid.located else replace(grid, ids=grid.labels)

"""What a forecast variable can physically be, and the capacity of its sites."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from xassim._data.errors import InputError, listing, warn
from xassim._data.forecast_pairs import Pairs
from xassim._data.forecasts import Forecast
from xassim._data.grids import read_grid
from xassim._data.names import is_direction, words
from xassim._data.placement import locate
from xassim._data.units import Unit, conversion, parse_unit

Capacity = float | xr.DataArray

# Searched for in a variable's `words`.
_PRODUCTION = re.compile(r"power\b|\b(production|generation|capacity factor|load factor|pv)\b")
_FRACTION = re.compile(r"\b(relative humidity|cloud area fraction|cloud cover|rh|r2|rh2m|tcc)\b")
_NOT_NEGATIVE = re.compile(
    r"\b(wind ?speed|gust|(ws|si|ff|wspd)\d*m?|precipitation|rain|rainfall|tp|snow depth|specific humidity"
    r"|clear( ?sky|ness) index|dni|dhi)\b"
)
_SIGNED = re.compile(
    r"\b(net|reactive|anomaly|error|difference|tendency|shear|temperature|price|flow|exchange|residual|(im)?balance"
    r"|battery)\b"
)
# Measurements contradict the bounds if this share of them lies outside by this share of their typical size.
_OUTSIDE_SHARE, _OUTSIDE_MARGIN = 0.05, 0.2


class Bounds(NamedTuple):
    """The limits of a variable. Arrays hold one value for each flat index of the grid.

    `size` is the capacity of a site whose errors grow with it, as for power in watts, and else NaN.
    `capacity` is on the grid's dimensions, as the user gave it.
    """

    low: float
    high: np.ndarray
    size: np.ndarray
    capacity: xr.Variable | None

    @property
    def typical_size(self) -> float:
        """The median `size`; NaN if there is none."""
        return float(np.median(self.size[self.size > 0])) if (self.size > 0).any() else np.nan

    def check(self, name: str, pairs: Pairs) -> None:
        """Warn if the measurements show that the bounds are wrong, since every result is cut off at them."""
        present = np.isfinite(pairs.values)
        excess = np.maximum(self.low - pairs.values, pairs.values - self.high[pairs.points])[present]
        values = pairs.values[present]
        outside = excess > _OUTSIDE_MARGIN * np.abs(values).sum() / max(len(values), 1)
        if outside.sum() > max(_OUTSIDE_SHARE * len(values), 2):
            warn(
                f"{name!r} is measured from {values.min():.3g} to {values.max():.3g}, but the result is kept from "
                f"{self.low:g} to {self.high[pairs.points].max():.3g}; check the units attributes of {name!r} and of "
                f"any capacity, or name it 'net_{name}' if it can be negative."
            )

    def attach(self, result: xr.Dataset) -> xr.Dataset:
        """The result with the capacity as a coordinate, so that the next step finds it."""
        if self.capacity is None:
            return result
        return result.assign_coords(
            capacity=self.capacity.squeeze([d for d in self.capacity.dims if d not in result.dims])
        )


def is_production(forecast: Forecast) -> bool:
    """Whether the variable is the output of a plant: power, energy, or either as a fraction of capacity."""
    kind, named = _unit(forecast).kind, _PRODUCTION.search(_words(forecast))
    return kind in ("power", "energy") or (kind in ("ratio", "unknown") and bool(named))


def is_relative(forecast: Forecast) -> bool:
    """Whether the variable is a fraction or a percentage."""
    return _unit(forecast).kind == "ratio"


def read_bounds(forecast: Forecast, capacity: Capacity | None = None, stations: xr.Dataset | None = None) -> Bounds:
    """The limits that a variable's name and unit imply, and those of a `capacity`.

    Without that argument, a variable named capacity in the forecast or else in the stations serves.
    """
    if is_direction(forecast.source[forecast.name]):
        raise InputError(
            f"{forecast.name!r} is a direction, whose errors and means do not add up as numbers do; "
            "use the eastward and northward components instead."
        )
    named, unit, ones = _words(forecast), _unit(forecast), np.ones(forecast.grid.size)
    capacities = read_capacity(forecast, capacity, stations)
    production = is_production(forecast) or (capacity is not None and is_relative(forecast))
    fraction = is_relative(forecast) and (production or _FRACTION.search(named))
    positive = fraction or production or forecast.quantity == "ghi" or _NOT_NEGATIVE.search(named)
    low = 0.0 if positive and not _SIGNED.search(named) else -np.inf
    if fraction:
        return Bounds(low, ones / unit.scale, ones * np.nan, capacities)
    if capacities is None or not is_production(forecast):
        return Bounds(low, ones * np.inf, ones * np.nan, capacities)
    values = capacities.values.ravel()
    if unit.kind == "energy":  # what fits into an interval depends on its length
        return Bounds(low, ones * np.inf, values, capacities)
    high = values * conversion("capacity", capacities.attrs.get("units"), forecast.units)[0]
    return Bounds(low, np.where(np.isnan(high), np.inf, high), high, capacities)


def read_capacity(forecast: Forecast, capacity: Capacity | None, stations: xr.Dataset | None) -> xr.Variable | None:
    """Each site's capacity on the grid's dimensions, NaN where unknown; None if nothing states any."""
    holders = [ds for ds in (forecast.source, stations) if ds is not None and "capacity" in ds.variables]
    if capacity is None and not holders:
        return None
    given = holders[0]["capacity"] if capacity is None else capacity
    if np.ndim(given) == 0:
        given = xr.DataArray(given)
    if (
        not isinstance(given, xr.DataArray)
        or given.dtype.kind not in "fiu"
        or (given < 0).any()
        or not (given > 0).any()
    ):
        raise InputError("capacity must be a positive number, or a DataArray of them on the sites' dimension.")
    values = _on_grid(given, forecast, own=capacity is None and holders[0] is forecast.source)
    attrs = {"long_name": "capacity"} | ({"units": given.attrs["units"]} if "units" in given.attrs else {})
    return xr.Variable(forecast.grid.dims, values.reshape(forecast.grid.shape), attrs)


def _on_grid(capacity: xr.DataArray, forecast: Forecast, own: bool) -> np.ndarray:
    grid = forecast.grid
    if set(capacity.dims) <= set(grid.dims) and (own or not capacity.ndim or len(grid.dims) > 1):
        if not own:
            capacity = capacity.reindex_like(forecast.source[forecast.name])
        return capacity.variable.set_dims(dict(zip(grid.dims, grid.shape, strict=True))).values.astype(float)
    if capacity.ndim != 1:
        raise InputError(f"capacity is on {listing(capacity.dims)}; pass one value for each of {listing(grid.dims)}.")
    holder = capacity.drop_vars("capacity", errors="ignore").to_dataset(name="capacity")
    placement = locate(grid, read_grid(holder, "capacity", capacity.dims, required=False, role="capacity"))
    if not len(placement.station):
        raise InputError(f"capacity names none of the forecast's sites {listing(grid.labels, 4)}; use the same names.")
    values = np.full(grid.size, np.nan)
    values[placement.nearest] = capacity.values[placement.station]
    return values


def _unit(forecast: Forecast) -> Unit:
    return parse_unit(forecast.units or "unknown") or Unit("unknown")


def _words(forecast: Forecast) -> str:
    return words(forecast.source[forecast.name])

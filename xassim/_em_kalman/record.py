"""A record of samples: its variable, and how its times are spaced."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xassim._data.errors import InputError, listing, warn
from xassim._data.fields import Field, read_field
from xassim._data.forecasts import is_forecast
from xassim._data.grids import Grid
from xassim._data.stations import check_distinct, merge_repeats
from xassim._data.times import SECOND, Times, describe_duration
from xassim._data.variables import check_dataset, numeric_variables, quantity_of
from xassim._solar.measurements import check_daylight
from xassim._solar.sky import sky

_SOLAR = ("ghi", "power")


def read_record(ds: xr.Dataset, var: str | None) -> Field:
    """The variable on (time, station), with each time once. It stays lazy unless repeated times must be compared."""
    check_dataset(ds, "dataset")
    solar = any(quantity_of(ds[name]) in _SOLAR for name in numeric_variables(ds))
    field = read_field(ds, var, _SOLAR if solar else (), located=False, repeats=True)
    if len(field.grid.dims) > 1 or is_forecast(ds):
        raise InputError(
            f"{field.name!r} is on {listing(field.source[field.name].dims)}, but measurements on (time, station) "
            "are needed; select points, or stack a grid with ds.stack(station=[...], create_index=False)."
        )
    check_distinct(field.grid)
    first = np.flatnonzero(np.r_[True, field.times.stamp[1:] != field.times.stamp[:-1]])
    if len(first) == len(field.times):
        return field
    values = merge_repeats(field.times, field.data.values, field.name)[1]
    merged = xr.Variable(field.dims, values)
    return replace(field.frames(first), data=merged.chunk({"time": "auto"}) if field.data.chunks else merged)


def solar_sites(field: Field, clearsky: bool | None) -> Grid:
    """The stations, without their positions if the clear sky is not to be followed."""
    sites = field.grid
    if clearsky and not sites.located:
        raise InputError("clearsky=True needs positions; add them with ds.assign_coords(lat=..., lon=...).")
    solar = field.quantity in (*_SOLAR, None) and "wind" not in field.name.lower()
    if not (sites.located and (solar if clearsky is None else clearsky)):
        return replace(sites, lat=np.full(sites.size, np.nan), lon=np.full(sites.size, np.nan))
    if not field.data.chunks:
        check = check_daylight if quantity_of(field.source[field.name]) == "ghi" else _check_nights
        check(field.data.values, field.times, sites, "dataset")
    return sites


def _check_nights(values: np.ndarray, times: Times, sites: Grid, role: str) -> None:
    """Warn of a signal in any unit that is strong while the sun is down."""
    rows = slice(None, None, len(times) // 2000 + 1)
    values, height = np.nan_to_num(values[rows]), sky(times[rows], sites, None).sun_height
    night = height <= 0
    bright = (night & (values > 0.2 * values.max(axis=0))).sum(axis=0) > 0.03 * night.sum(axis=0)
    suspect = bright & (height > 0.3).any(axis=0)
    if suspect.any():
        warn(
            f"The {role} has large values while the sun is down, at {listing(sites.labels[suspect], 4)}; check the "
            "time zone and the sign of lon or, if they do not follow the sun, pass clearsky=False."
        )


def sampling_interval(times: Times) -> int:
    """The nanoseconds between samples: the usual spacing, rounded if the logger's clock jitters."""
    if len(times) < 2:
        raise InputError("One sample does not tell the sampling interval; pass more, or state=, or use LivePredictor.")
    spacing = np.diff(times.stamp) / SECOND
    seconds = float(np.quantile(spacing, 0.5, method="lower"))
    if np.mean(spacing == seconds) < 0.3:
        seconds = float(f"{seconds:.2g}")
    interval = round(seconds * 1e9)
    _check_even(times, interval)
    return interval


def _check_even(times: Times, interval: int) -> None:
    samples = np.diff(times.stamp).astype(np.int64) / interval
    uneven = (samples < 4) & (abs(samples - np.maximum(samples.round(), 1)) > 0.35)
    if uneven.sum() > max(2, 0.1 * len(samples)):
        every = describe_duration(interval / 1e9)
        raise InputError(
            f"{uneven.mean():.0%} of the times are not a whole number of samples of {every} apart; "
            f"put them on even steps, as in ds.resample(time={every!r}).mean()."
        )


def check_later(times: Times, last: int | None, interval: int) -> None:
    """Refuse samples that do not go on from those that a state has seen."""
    if last is not None and times.stamp[0] <= np.datetime64(last, "ns"):
        raise InputError(
            f"The data run from {times}, but the state has seen up to {np.datetime64(last, 'ns').astype('M8[ms]')}; "
            "pass only later samples, as in ds.sel(time=ds.time > state.time)."
        )
    _check_even(times, interval)


def mean_bounds(times: Times) -> tuple[int, int]:
    """The ends of the period that a value is the mean of, in nanoseconds from its stamp."""
    start, end = (int((edge[0] - times.stamp[0]).astype(np.int64)) for edge in (times.start, times.end))
    return start, end

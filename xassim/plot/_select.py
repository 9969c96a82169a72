"""Pick the station, the time and the measurements to show."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xassim._data.errors import InputError, listing
from xassim._data.forecast_pairs import station_variable
from xassim._data.grids import Grid, as_identifier
from xassim._data.placement import match_identifiers
from xassim._data.stations import Observations, read_observations
from xassim._data.times import SECOND, Times, as_utc
from xassim._data.variables import numeric_variables, quantity_of
from xassim._solar.indices import clearsky_index
from xassim._solar.pv import power_index
from xassim._solar.sky import index_of, sky
from xassim._verification.pairs import Estimate, read_measurements

_SOLAR = ("ghi", "clearsky_index")


def measurements(estimate: Estimate, stations: xr.Dataset) -> Observations:
    """The stations' counterpart of an estimate. Irradiance, its index and PV power stand in for each other."""
    same = station_variable(estimate.source[estimate.name], stations)
    kinds = {*_SOLAR, "power"} - {estimate.quantity} if estimate.quantity in _SOLAR else set()
    others = [name for name in numeric_variables(stations) if quantity_of(stations[name]) in kinds]
    direct = same or not others
    observed = read_measurements(estimate, stations) if direct else _standing_in(stations, others.pop(), estimate)
    for name in others:
        silent = np.isnan(observed.values).all(axis=0)
        if silent.any():
            values = np.where(silent, _standing_in(stations, name, estimate).values, observed.values)
            observed = replace(observed, values=values)
    return observed


def _standing_in(stations: xr.Dataset, name: str, like: Estimate) -> Observations:
    observed = read_observations(stations, name)
    observed = power_index(stations, observed) if observed.quantity == "power" else observed
    clear, _, height = sky(observed.times, observed.sites)
    index = index_of(observed.values, clear, height) if observed.quantity == "ghi" else observed.values
    values = index * clear if like.quantity == "ghi" else index
    return replace(observed, quantity=like.quantity, units=like.units, values=values)


def comparable(background: xr.Dataset, like: Estimate) -> xr.Dataset:
    """A background of irradiance as a clear-sky index, if that is what is shown."""
    wanted = like.quantity == "clearsky_index" and not station_variable(like.source[like.name], background)
    return clearsky_index(background) if wanted else background


def station_index(sites: Grid, station: object) -> int:
    """The position of the station with this identifier."""
    index = int(match_identifiers(sites.labels, np.array([as_identifier(station)]))[0])
    if index < 0:
        raise InputError(f"station={station!r} is not known; pass one of {listing(sites.labels)}.")
    return index


def time_index(times: Times, name: str, value: object) -> int:
    """The position of the time that is nearest to the option `name`, if that is within a step."""
    try:
        if isinstance(value, int | float):
            raise ValueError
        wanted = as_utc(np.atleast_1d(np.asarray(value)))[0]
    except (ValueError, TypeError):
        raise InputError(f'{name}={value!r} is not a time; pass one such as "2024-06-01 12:00".') from None
    within = (times.start <= wanted) & (wanted < times.end) | (times.stamp == wanted)
    distance = np.where(within, 0, abs(times.stamp - wanted) / SECOND) - (times.stamp == wanted)
    if not distance.min() <= min(times.step, 86400):
        raise InputError(f"{name}={value!r} is not among the times of the data, which run from {times}.")
    return int(distance.argmin())

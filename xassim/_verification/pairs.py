"""Bring a field or a forecast and the stations to the same places and times."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xassim._data.alignment import align
from xassim._data.errors import InputError, listing
from xassim._data.fields import Field, read_field
from xassim._data.forecast_axes import member_dimension
from xassim._data.forecast_pairs import at_valid_times, measured_variables, station_variable
from xassim._data.forecasts import LEAD, MEMBER, RUN, Forecast, is_forecast, read_forecast
from xassim._data.grids import Grid
from xassim._data.placement import Placement, place
from xassim._data.stations import Observations, read_observations
from xassim._data.times import Duration, Times
from xassim._data.units import conversion
from xassim._data.variables import check_dataset, find_variable, numeric_variables, quantity_of
from xassim._solar.measurements import irradiance_at

Estimate = Field | Forecast


def choose(ds: xr.Dataset, stations: xr.Dataset | None, var: str | None) -> str:
    """`var`, else the variable that the stations measure; the irradiance if there are several."""
    check_dataset(ds, "dataset")
    if var is not None:
        return find_variable(ds, var)
    shared = (stations is not None and measured_variables(ds, stations)) or numeric_variables(ds)
    shared = [name for name in shared if not name.endswith(("_std", "_flag"))]
    quantities = [quantity_of(ds[name]) for name in shared]
    if len(shared) == 1:
        return shared[0]
    solar = [quantity for quantity in ("ghi", "clearsky_index") if quantity in quantities]
    return find_variable(ds[shared] if shared else ds, None, solar)


def counterpart(estimate: Estimate, other: xr.Dataset, role: str) -> str:
    """The variable of another dataset that holds the same as the `estimate`."""
    check_dataset(other, role)
    name = station_variable(estimate.source[estimate.name], other)
    held = {quantity_of(v) for v in other.data_vars.values()}
    if name is None and {estimate.quantity, *held} >= {"ghi", "clearsky_index"} and estimate.quantity not in held:
        raise InputError(
            f"{estimate.name!r} cannot be compared with the {role}, since one is an irradiance and the other an index; "
            "call ds.assim.clearsky_index() on the irradiance."
        )
    if name is None:
        raise InputError(
            f"The {role} has no single variable for {estimate.name!r} among {listing(numeric_variables(other))}; "
            f"rename the right one to {estimate.name!r}, or pass var= with one that both have."
        )
    return name


def read_estimate(ds: xr.Dataset, name: str, role: str = "dataset") -> Estimate:
    """A forecast if there are lead times, else a field. Of a field with members, this is the first."""
    if is_forecast(ds):
        return read_forecast(ds, name, role=role)
    member = member_dimension(ds, name)
    return read_field(ds.isel({member: 0}) if member else ds, name, located=False, role=role)


def read_measurements(estimate: Estimate, stations: xr.Dataset) -> Observations:
    """What the stations measured of an estimate's variable, in its unit."""
    name = counterpart(estimate, stations, "station dataset")
    return read_observations(stations, name, located=False).converted(estimate.units)


@dataclass(frozen=True)
class AtStations:
    """An estimate at stations, in memory, on (time, station) or (init_time, lead_time, station), and any members.

    `times` are distinct, and `when` indexes them on the dimensions of time.
    """

    estimate: Estimate
    values: xr.Variable
    std: xr.Variable | None
    times: Times
    when: xr.Variable

    def spread(self, values: np.ndarray) -> xr.Variable:
        """Values on (`times`, station) on the estimate's dimensions."""
        return xr.Variable((*self.when.dims, "station"), values[self.when.values])

    def converted(self, units: str | None) -> "AtStations":
        scale, offset = conversion(self.estimate.name, self.estimate.units, units)
        return replace(self, values=self.values * scale + offset, std=None if self.std is None else self.std * scale)


def sample(ds: xr.Dataset, estimate: Estimate, placement: Placement) -> AtStations:
    """Read an `estimate` of `ds`, and its ``<var>_std``, at the placed stations only."""
    name = f"{estimate.name}_std"
    spread = [estimate.companion(name, estimate.quantity)] if name in ds.variables else []
    if isinstance(estimate, Forecast):
        picked = [estimate.at(placement.nearest, variable) for variable in (estimate.data, *spread)]
        picked = [variable.squeeze(MEMBER) if variable.sizes[MEMBER] == 1 else variable for variable in picked]
        times, index = estimate.schedule.distinct()
        when = xr.Variable((RUN, LEAD), index)
    else:
        picked = [_field_at(ds, estimate, placement), *(estimate.at(placement, variable) for variable in spread)]
        times, when = estimate.times, xr.Variable("time", np.arange(len(estimate.times)))
    values, *std = xr.Dataset(dict(enumerate(picked))).compute().variables.values()
    return AtStations(estimate, values, next(iter(std), None), times, when)


def _field_at(ds: xr.Dataset, field: Field, placement: Placement) -> xr.Variable:
    dim = member_dimension(ds, field.name)
    if dim is None or ds.sizes[dim] == 1:
        return field.at(placement)
    members = (read_field(ds.isel({dim: i}), field.name, located=False) for i in range(ds.sizes[dim]))
    return xr.Variable.concat([member.at(placement) for member in members], MEMBER)


def pair(sampled: AtStations, observed: Observations, tolerance: Duration | None) -> tuple[AtStations, xr.Variable]:
    """An estimate, and the measurement for each of its values. A forecast without bounds gains the stations'."""
    if not isinstance(sampled.estimate, Forecast):
        return sampled, sampled.spread(at_times(observed, sampled.times, tolerance))
    pairs = at_valid_times(observed, np.arange(observed.sites.size), sampled.estimate.schedule)
    times, index = pairs.schedule.distinct()
    sampled = replace(sampled, times=times, when=xr.Variable((RUN, LEAD), index))
    return sampled, xr.Variable((RUN, LEAD, "station"), pairs.values)


def at_times(
    observed: Observations, times: Times, tolerance: Duration | None = None, *, required: bool = True
) -> np.ndarray:
    """Measurements on (`times`, station). Irradiance follows the sun where the stations have positions."""
    alignment = align(observed.times, times, tolerance, required=required)
    if observed.quantity == "ghi" and observed.sites.located:
        return irradiance_at(observed, times, alignment)
    return alignment(observed.values)


def sample_other(other: xr.Dataset, like: Estimate, sites: Grid, role: str) -> AtStations:
    """The counterpart of an estimate in another dataset, in its unit, at all `sites`; NaN at those that it lacks."""
    estimate = read_estimate(other, counterpart(like, other, role), role)
    placement = place(estimate.grid, sites)
    sampled = sample(other, estimate, placement).converted(like.units)
    position = np.full(sites.size, -1)
    position[placement.station] = np.arange(len(placement.station))
    return replace(sampled, values=pick(sampled.values, "station", position), std=None)


def pick(variable: xr.Variable, dim: str, index: np.ndarray) -> xr.Variable:
    """Index along a dimension, with NaN where the index is -1."""
    return variable.isel({dim: index}).where(xr.Variable(dim, index >= 0))


def positions(observed: Observations, grid: Grid, placement: Placement) -> Observations:
    """The placed stations. Those without a position take that of their point."""
    placed, points = observed.take(placement.station), grid.take(placement.nearest)
    known = np.isfinite(placed.sites.lat + placed.sites.lon)
    lat, lon = np.where(known, placed.sites.lat, points.lat), np.where(known, placed.sites.lon, points.lon)
    return replace(placed, sites=replace(placed.sites, lat=lat, lon=lon, ids=observed.sites.labels[placement.station]))

"""The ground's side of the analysis: pyranometers, indices and PV systems, placed and brought to the field's times."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xassim._data.alignment import align
from xassim._data.errors import InputError, listing, warn
from xassim._data.fields import Field
from xassim._data.grids import Grid
from xassim._data.placement import Interpolation, Placement, place
from xassim._data.stations import Observations, read_observations
from xassim._data.times import Duration
from xassim._data.variables import check_dataset, numeric_variables, quantity_of
from xassim._qc import sensor_faults
from xassim._solar import tables
from xassim._solar.measurements import check_daylight, irradiance_at
from xassim._solar.pv import power_index

MOST_STATIONS = 10_000
_QUANTITIES = ("ghi", "clearsky_index", "power")  # a station that has several gives the first


@dataclass(frozen=True)
class Readings:
    """The stations on the grid, in the order of their positions, so that their order in the input does not matter.

    `values` is on (field time, station): in W m-2, or a clear-sky index where `is_index`. It is NaN where `faulty`.
    `sites` are the stations themselves, and `points` where the background is taken for them.
    """

    placement: Placement
    sites: Grid
    points: Grid
    values: np.ndarray
    faulty: np.ndarray
    is_index: np.ndarray
    is_pv: np.ndarray

    def during(self, frames: np.ndarray | slice) -> "Readings":
        return replace(self, values=self.values[frames], faulty=self.faulty[frames])

    def index(self, frames: slice | int, ghi_clear: np.ndarray) -> np.ndarray:
        """The clear-sky index. Irradiance is divided by its pixel's clear sky, whose error then cancels."""
        return self.values[frames] / np.where(self.is_index, 1, np.where(ghi_clear > 0, ghi_clear, np.nan))

    @property
    def input_order(self) -> np.ndarray:
        return np.argsort(self.placement.station)


def read_sensors(stations: xr.Dataset, field: Field) -> list[Observations]:
    """Each variable of the stations that tells of irradiance, in order of preference."""
    check_dataset(stations, "station dataset")
    if field.name in stations.data_vars and quantity_of(stations[field.name]) is None:
        stations = stations.rename({field.name: field.quantity})
    present = {quantity_of(stations[name]) for name in numeric_variables(stations)}
    sensors = [
        read_observations(
            stations, field.name if field.name in stations and field.quantity == q else None, [q], located=False
        )
        for q in _QUANTITIES
        if q in present
    ]
    if not sensors and not numeric_variables(stations):
        raise InputError(f"The stations have no numbers in {listing(stations)}; convert them with .astype(float).")
    if not sensors:
        raise InputError(
            f"The stations have no ghi, clearsky_index or power; rename one of {listing(numeric_variables(stations))}."
        )
    if sensors[0].sites.size > MOST_STATIONS:
        raise InputError(f"{sensors[0].sites.size:,} stations are more than oi's {MOST_STATIONS:,}; split the region.")
    return sensors


def prepare(
    field: Field, stations: xr.Dataset, interpolation: Interpolation, tolerance: Duration | None, reject: bool
) -> tuple[Readings, Observations | None]:
    """The readings, and the pyranometers among them at their own times."""
    sensors = read_sensors(stations, field)
    placement = _by_position(place(field.grid, sensors[0].sites, interpolation), field.grid, sensors[0].sites)
    sites, points = _sites_and_points(field.grid, sensors[0].sites, placement)
    values = np.full((len(field.times), sites.size), np.nan, field.data.dtype)
    faulty, source = np.zeros(values.shape, bool), np.full(sites.size, "", object)
    pyranometers = None
    for sensor in sensors:
        mine = (source == "") & np.isfinite(sensor.values).any(axis=0)[placement.station]
        if not mine.any():
            continue
        others = ~np.isin(np.arange(sensor.sites.size), placement.station[mine])
        observed = replace(sensor, values=np.where(others, np.nan, sensor.values))
        observed = power_index(stations, observed) if sensor.quantity == "power" else observed
        observed = replace(observed.take(placement.station), sites=sites)
        if sensor.quantity == "ghi":
            pyranometers = observed
        aligned, faults = _at_field_times(observed, field, tolerance, reject and sensor.quantity != "power")
        values[:, mine], faulty[:, mine], source[mine] = aligned[:, mine], faults[:, mine], sensor.quantity
    if not (np.isfinite(values) | faulty).any():
        warn("The stations have no measurement at the times of the data, so nothing is corrected.")
    return Readings(placement, sites, points, values, faulty, source != "ghi", source == "power"), pyranometers


def _by_position(placement: Placement, grid: Grid, sites: Grid) -> Placement:
    pixels, own = grid.take(placement.nearest), sites.take(placement.station)
    order = np.lexsort((own.lon.round(4), own.lat.round(4), pixels.lon.round(4), pixels.lat.round(4)))
    return Placement(placement.station[order], placement.pixel[order], placement.weight[order])


def _sites_and_points(grid: Grid, stations: Grid, placement: Placement) -> tuple[Grid, Grid]:
    pixels, own = grid.take(placement.nearest), stations.take(placement.station)
    known = np.isfinite(own.lat + own.lon)
    lat, lon = np.where(known, own.lat, pixels.lat), np.where(known, own.lon, pixels.lon)
    sites = replace(own, lat=lat, lon=lon, ids=stations.labels[placement.station])
    points = replace(pixels, altitude=tables.altitude(pixels))
    return sites, points if placement.pixel.shape[1] == 1 else replace(points, lat=lat, lon=lon)


def _at_field_times(
    observed: Observations, field: Field, tolerance: Duration | None, reject: bool
) -> tuple[np.ndarray, np.ndarray]:
    alignment = align(observed.times, field.times, tolerance)
    observed = replace(observed, times=alignment.source)
    if observed.quantity == "ghi":
        check_daylight(observed.values, observed.times, observed.sites, "station dataset")
    faults = sensor_faults(observed) if reject else np.zeros(observed.values.shape, bool)
    sound = replace(observed, values=np.where(faults, np.nan, observed.values))
    values = irradiance_at(sound, field.times, alignment) if observed.quantity == "ghi" else alignment(sound.values)
    return values, np.isnan(values) & np.isfinite(alignment(observed.values))

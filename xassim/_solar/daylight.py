"""How the errors of a solar forecast follow the sun, on arrays (run, site, lead)."""

from dataclasses import replace

import numpy as np

from xassim._data.errors import InputError
from xassim._data.forecasts import Schedule
from xassim._data.grids import Grid
from xassim._data.times import HOUR
from xassim._solar.sky import SkyModel, sky

_FULL_SUN = 1000.0  # W m-2
_FLOOR = 50.0  # W m-2; under a low sun, errors do not shrink as fast as the clear sky does
_DAYS_TO_TELL = 3


def daylight(schedule: Schedule, sites: Grid, forecast: np.ndarray) -> np.ndarray:
    """The size of an error relative to that in full sun: the clear sky with a floor by day, and 0 at night.

    Where a site has no position, night is when `forecast`, its highest member, is not above 0.
    """
    unplaced = (forecast > 0).astype(float)
    if not sites.located:
        return unplaced
    clear = _sky(schedule, sites, "ineichen")
    return np.where(np.isnan(clear), unplaced, np.where(clear > 0, (clear + _FLOOR) / _FULL_SUN, 0.0))


def follows_sun(schedule: Schedule, sites: Grid, forecast: np.ndarray) -> bool:
    """Whether a power forecast is solar: next to nothing every night, but not by day.

    Without positions, night is an hour of the day at which nothing is produced on any of several days.
    """
    producing = forecast > 0.005 * np.nanmax(forecast, initial=0.0)
    if sites.located:
        night = _deep_night(schedule, sites) & np.isfinite(forecast)
        return bool(night.any() and producing.any() and not producing[night].any())
    hours = schedule.valid.astype("M8[h]").astype(np.int64)
    seen, busy = np.isfinite(forecast).any(axis=1), producing.any(axis=1)
    days, busy_days = (np.bincount(np.unique(hours[which]) % 24, minlength=24) for which in (seen, busy))
    return bool(((days >= _DAYS_TO_TELL) & (busy_days == 0)).sum() >= 2 and busy_days.max() >= _DAYS_TO_TELL)


def check_nights(schedule: Schedule, sites: Grid, ghi: np.ndarray) -> None:
    """Refuse a forecast of irradiance that shines at night, as sums and means since a run's start do."""
    if not sites.located:
        return
    night = _deep_night(schedule, sites) & np.isfinite(ghi)
    if (ghi[night] > 20).sum() > 0.1 * night.sum():
        raise InputError(
            "The forecast has irradiance while the sun is down. If it holds sums or means since the run's start, call "
            "ds.assim.deaccumulate() first; else check its time zone and the sign of lon."
        )


def _deep_night(schedule: Schedule, sites: Grid) -> np.ndarray:
    """No sun within one step of the valid time, so whichever interval a value stands for is dark."""
    steps = np.diff(schedule.leads, prepend=2 * schedule.leads[0] - schedule.leads[:2][-1]).clip(HOUR)
    return _sky(replace(schedule, offsets=schedule.offsets + np.outer(steps, [-1, 1])), sites, None) == 0


def _sky(schedule: Schedule, sites: Grid, model: SkyModel | None) -> np.ndarray:
    times, index = schedule.distinct()
    return sky(times, sites.flat(), model, float).ghi_clear[index].transpose(0, 2, 1)

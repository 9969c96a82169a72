"""The ensembles and the measurements of every variable that takes part, checked and side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xassim._data.bounds import Bounds, Capacity, read_bounds
from xassim._data.errors import InputError, listing
from xassim._data.forecast_latest import ExtraLead
from xassim._data.forecast_models import site_keys, site_positions
from xassim._data.forecast_pairs import Pairs, measured_variables, pair
from xassim._data.forecasts import MEMBER, Forecast, read_forecast
from xassim._data.grids import Grid
from xassim._data.names import is_direction
from xassim._data.variables import numeric_variables
from xassim._ienkf.covariance import Sites
from xassim._solar.daylight import read_measured

MOST_MEMBERS, MOST_LEADS = 1000, 2000


@dataclass(frozen=True)
class Channel:
    """One variable. The pairs of all channels have the same points, in an order that the user's does not affect."""

    forecast: Forecast
    bounds: Bounds
    pairs: Pairs

    def runs(self, index: slice) -> "Channel":
        return replace(self, pairs=self.pairs.runs(index))

    def until(self, limits: np.ndarray) -> "Channel":
        return replace(self, pairs=self.pairs.until(limits))

    def on(self, points: np.ndarray) -> "Channel":
        return replace(self, pairs=self.pairs.on(points))


def read_ensemble(ds: xr.Dataset, var: str) -> Forecast:
    """A forecast that the filter can take."""
    forecast = read_forecast(ds, var)
    members, leads = forecast.data.sizes[MEMBER], len(forecast.schedule.leads)
    if members < 2:
        raise InputError(
            f"{var!r} is no ensemble: it has no dimension 'member' (or 'number') of two or more; "
            "update a single forecast with local_kalman."
        )
    if members > MOST_MEMBERS or leads > MOST_LEADS:
        raise InputError(
            f"The forecast has {members:,} members and {leads:,} leads, and the limits are {MOST_MEMBERS:,} and "
            f"{MOST_LEADS:,}; select fewer."
        )
    return forecast


def choose_measured(
    target: Forecast, stations: xr.Dataset, using: str | Sequence[str] | None, fitted: Sequence[str] = ()
) -> list[str]:
    """The variables whose measurements count: `using`, else a model's, else the target, else all that can."""
    possible = measured_variables(target.source, stations)
    if using is None:
        others = [name for name in possible if not is_direction(target.source[name])]
        names = [name for name in fitted if name in possible] or ([target.name] if target.name in possible else others)
    else:
        names = list(dict.fromkeys([using] if isinstance(using, str) else using))
    if not names or not set(names) <= set(possible):
        raise InputError(
            f"The forecast has {listing(numeric_variables(target.source))} and the stations have "
            f"{listing(numeric_variables(stations))}; rename them to agree, and pass using= only with names in both."
        )
    return names


def read_channels(
    target: Forecast,
    stations: xr.Dataset | None,
    measured: Sequence[str],
    capacity: Capacity | None,
    cutoff: np.timedelta64 | None = None,
) -> tuple[list[Channel], ExtraLead]:
    """The target first, measured or not, and then the other measured variables.

    With a `cutoff`, they may all have one lead more, for the latest measurement by then.
    """
    forecasts = [target, *(_alongside(target, name) for name in measured if name != target.name)]
    observed = {f.name: read_measured(f, stations) for f in forecasts if stations is not None and f.name in measured}
    extra = ExtraLead()
    if observed and cutoff is not None:
        extra = ExtraLead.find(target.schedule, next(iter(observed.values())), cutoff)
    forecasts = [extra.insert(forecast) for forecast in forecasts]
    found = {f.name: pair(f, observed[f.name]) for f in forecasts if f.name in observed}
    points = np.unique(np.concatenate([pairs.points for pairs in found.values()] or [np.zeros(1, int)]))
    points, schedule = points[np.argsort(site_keys(target.grid, points), kind="stable")], forecasts[0].schedule
    silent = Pairs(points, np.full((*schedule.shape, len(points)), np.nan), schedule.valid, schedule)
    bounds = [read_bounds(f, None if k else capacity, stations) for k, f in enumerate(forecasts)]
    channels = [Channel(f, b, found.get(f.name, silent).on(points)) for f, b in zip(forecasts, bounds, strict=True)]
    for channel in channels:
        channel.bounds.check(channel.forecast.name, channel.pairs)
    return channels, extra


def _alongside(target: Forecast, name: str) -> Forecast:
    if set(target.source[name].dims) != set(target.source[target.name].dims):
        raise InputError(f"{name!r} lacks dimensions or has others than {target.name!r}; leave it out of using=.")
    return read_forecast(
        target.source.assign({name: target.source[name].transpose(*target.source[target.name].dims)}), name
    )


def sites_at(grid: Grid, points: np.ndarray) -> Sites:
    """Some points of a grid, as the kernel knows them."""
    return Sites(site_positions(grid, points), site_keys(grid, points))


def site_major(values: np.ndarray) -> np.ndarray:
    """From (run, lead, [member,] site) to the kernel's (run, site, lead, [member])."""
    return np.moveaxis(values, -1, 1)


def highest(members: np.ndarray) -> np.ndarray:
    """The largest member, from which a site without a position tells its nights."""
    return np.fmax.reduce(members, axis=-1)

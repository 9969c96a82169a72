"""The accuracy tables of docs/particle-filter.md: ``python -m tests.benchmarks.accuracy_particle_filter DATA``."""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xassim

SETTINGS = {
    "default": {},
    "no discount": {"discount": 1},
    "each image alone": {"correlation": 0},
    "TAG": {"transition": "tag"},
    "the paper's settings": {"transition": "tag", "weights": "paper"},
}
SCORED_CLEAR_SKY = 100  # W m-2
HEADER = "| Data | Estimate | RMSE | Bias | Daily RMSE | Daily bias | Within 1.645 std |\n|---|---|--:|--:|--:|--:|--:|"


def load(folder, *names):
    return [xr.load_dataset(folder / f"{name}.nc") for name in names]


def daily_means(error):
    """The mean error over the scored times of each local day that has at least five."""
    time, lon, error = (a.values.reshape(len(error), -1) for a in xr.broadcast(error.time, error.lon, error))
    day = (time + (lon * 240).astype("m8[s]")).astype("M8[D]").astype(int)
    group = ((day - day.min()) * error.shape[1] + np.arange(error.shape[1]))[np.isfinite(error)]
    count = np.bincount(group)
    return np.bincount(group, error[np.isfinite(error)])[count >= 5] / count[count >= 5]


def report(data, estimates, truth):
    """Score all estimates on the same values: those that the first has, under a clear sky of 100 W m-2 or more."""
    scored = (truth.assim.clearsky().ghi_clear > SCORED_CLEAR_SKY) & truth.ghi.notnull()
    scored &= next(iter(estimates.values())).ghi.notnull()
    for name, estimate in estimates.items():
        error = (estimate.ghi - truth.ghi).where(scored).assign_coords(lon=truth.lon)
        figures = [f for e in (error.values, daily_means(error)) for f in (np.nanmean(e**2) ** 0.5, np.nanmean(e))]
        within = (
            f"{(abs(error) <= 1.645 * estimate.ghi_std).sum() / error.count():.1%}" if "ghi_std" in estimate else ""
        )
        print("|", " | ".join([data, name, *(f"{figure:.1f}" for figure in figures), within]), "|")
        data = ""


def filtered(satellite, model):
    return {name: xassim.particle_filter(satellite, model=model, **options) for name, options in SETTINGS.items()}


def bangkok(folder):
    satellite, stations = load(folder / "bangkok", "satellite", "stations")
    model, later = xassim.fit_particle_filter(satellite.sel(time="2023"), stations), satellite.sel(time="2024")
    report("Bangkok", {"Heliosat-2": xassim.heliosat(later)} | filtered(later, model), stations.sel(time="2024"))


def surfrad(folder):
    satellite, stations = load(folder / "surfrad", "satellite", "stations")
    model, later = xassim.fit_particle_filter(satellite.sel(time="2023"), stations), satellite.sel(time="2024")
    report("SURFRAD", {"NSRDB": later} | filtered(later, model), stations.sel(time="2024"))


def switzerland(folder):
    """Both the stations and the weeks that are scored are withheld."""
    satellite, stations = load(folder / "switzerland", "satellite", "stations")
    odd_week = (satellite.time - satellite.time[0]).values // np.timedelta64(7, "D") % 2 == 1
    learned, scored = (
        {"time": ~odd_week, "station": slice(0, None, 2)},
        {"time": odd_week, "station": slice(1, None, 2)},
    )
    model, other = xassim.fit_particle_filter(satellite.isel(learned), stations.isel(learned)), satellite.isel(scored)
    report("Switzerland", {"SARAH-3": other} | filtered(other, model), stations.isel(scored))


def hainan(folder):
    satellite, stations, truth = load(folder / "hainan", "satellite", "stations", "truth")
    out = xassim.particle_filter(satellite, stations)
    report("Hainan", {"simulated product": satellite, "default": out}, truth)


def main(folder):
    warnings.simplefilter("ignore", xassim.XassimWarning)
    print(HEADER)
    for case in bangkok, surfrad, switzerland, hainan:
        case(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1])

"""Error by lead time, and the paper's Table 1: python -m tests.benchmarks.accuracy_ienkf [DATA]"""

import sys
from pathlib import Path

import numpy as np

import xassim
from tests.benchmarks.forecast_scores import HOUR, at_valid_times, halves, load, print_table, rms


def spread_over_error(members, truth):
    """1 for a calibrated ensemble."""
    return rms(members.std("member", ddof=1).where(truth.notnull())) / rms(members.mean("member") - truth)


def by_lead(folder, var, cutoff, ahead):
    """Every second site reports until `cutoff` hours after each run's start."""
    forecast, stations = load(folder)
    earlier, history, later = halves(forecast, stations)
    reports, truth = np.arange(stations.sizes["station"]) % 2 == 0, at_valid_times(stations[var], later)
    options = {"model": xassim.fit_ienkf(earlier, history.isel(station=reports), var=var), "cutoff": f"{cutoff}h"}
    measured = stations.isel(station=reports)
    members = [later[var], *(xassim.ienkf(later, measured, weights=w, **options)[var] for w in ("solved", "paper"))]
    groups = {"reporting": lambda a: a.isel(station=reports), "silent": lambda a: a.isel(station=~reports)}
    if var == "power":
        groups["total"] = lambda a: a.sum("station", skipna=False)
    rows = []
    for name, select in groups.items():
        for hours in ahead:
            actual, *ensembles = (select(a.sel(lead_time=(cutoff + hours) * HOUR)) for a in (truth, *members))
            raw, *updated = (rms(ensemble.mean("member") - actual) for ensemble in ensembles)
            spreads = (f"{spread_over_error(e, actual):.2f}" if updated[0] > 1e-3 * raw else "" for e in ensembles[:2])
            rows.append([name, hours, f"{raw:.3f}", *(f"{error / raw:.3f}" for error in updated), *spreads])
    header = ["Sites", "Hours after the cutoff", "Raw RMSE", "default", "paper", "Raw spread", "Updated spread"]
    print_table(f"{folder.name}: {var}", header, rows)


def table_1():
    """Six months of simulated runs, after one month to fit. All figures are in percent of the installed capacity."""
    forecast, stations, truth = xassim.examples.wind_fleet(runs=420)
    earlier, later = forecast[["power"]].isel(init_time=slice(60)), forecast[["power"]].isel(init_time=slice(60, None))
    options = {"model": xassim.fit_ienkf(earlier, stations), "cutoff": "4h"}
    totals = [xassim.upscale(xassim.ienkf(later, stations, weights=w, **options)) for w in ("solved", "paper")]
    totals.append(xassim.upscale(later))
    actual, percent = at_valid_times((truth.power * truth.capacity).sum("station"), later), 100 / totals[0].capacity
    persistence = actual.where(actual.lead_time <= 4 * HOUR, actual.sel(lead_time=4 * HOUR, drop=True))
    low, high = (totals[0].power_quantile.sel(quantile=q) for q in (0.05, 0.95))
    rows = []
    for lead in actual.lead_time.values:
        row = [round(lead / HOUR) - 4, f"{float((actual * percent).sel(lead_time=lead).mean()):.1f}"]
        for predicted in (*(total.power for total in totals), persistence):
            error = ((predicted - actual) * percent).sel(lead_time=lead)
            row.append(f"{float(error.mean()):z.1f} / {float(abs(error).mean()):.1f} / {rms(error):.1f}")
        rows.append([*row, f"{float(((low <= actual) & (actual <= high)).sel(lead_time=lead).mean()):.0%}"])
    header = ["Hour", "Mean load", "default", "paper", "Raw forecast", "Persistence", "In the 90% interval"]
    print_table("Simulated region: bias / MAE / RMSE", header, rows)


def main(data=None):
    if data:
        by_lead(data / "nordic", "wind_speed", 3, [0, 3, 6, 9])
        by_lead(data / "wind_farms", "power", 4, [0, 1, 2, 4, 8])
    table_1()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

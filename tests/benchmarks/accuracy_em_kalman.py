"""The tables of docs/em-kalman.md: ``python -m tests.benchmarks.accuracy_em_kalman DATA``.

Every method sees only the past, and is scored on the second half of each record.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xassim

STEPS = (1, 10, 100)
LAGS = (1, 2, 4, 8, 16, 32)
REFIT = 60


def autoregression(series, step):
    """Least squares for this very step, on all the past, refitted every minute, with the order that AIC picks.

    The features are a constant, the value and its last changes, so the first p + 1 columns make an AR(p).
    """
    changes = np.diff(series, prepend=series[0])
    features = np.column_stack([np.ones_like(series), series, *(np.roll(changes, k) for k in range(max(LAGS) - 1))])
    rows = np.column_stack([features[:-step], series[step:] - series[:-step]])
    predicted, products, done = np.full(len(series), np.nan), 0.0, max(LAGS)
    for start in range(len(series) // 2, len(series), REFIT):
        products, done = products + rows[done : start - step].T @ rows[done : start - step], start - step
        fits = [np.linalg.solve(products[: p + 1, : p + 1], products[: p + 1, -1]) for p in LAGS]
        aic = [done / step * np.log(products[-1, -1] - fit @ products[: len(fit), -1]) + 2 * len(fit) for fit in fits]
        best, now = fits[np.argmin(aic)], slice(start, start + REFIT)
        predicted[now] = series[now] + features[now, : len(best)] @ best
    return predicted


def predictions(ds, var):
    """For each method: the means on (time, step, station), and the standard deviations if it has any."""
    values = ds[var].values.astype(float)
    fitted = np.transpose([[autoregression(series, step) for series in values.T] for step in STEPS], (2, 0, 1))
    methods = {"persistence": (values[:, None].repeat(len(STEPS), axis=1), None), "fitted AR": (fitted, None)}
    for name, network in [("`em_kalman`", False), ("`em_kalman`, network", True)][: 1 + (values.shape[1] > 1)]:
        result = xassim.em_kalman(ds, steps=STEPS, network=network)
        methods[name] = result[var].values, result[f"{var}_std"].values
    return values, methods


def row(values, mean, std):
    """RMSE as a share of the mean measurement, RMSE over that of persistence, and coverage; nights left out."""
    shares, ratios, covered = [], [], []
    for i, step in enumerate(STEPS):
        issued = slice(len(values) // 2, -step)
        truth = values[issued.start + step :]
        day = (truth > 0) | (values[issued] > 0)
        error, persistence = (mean[issued, i] - truth)[day], (values[issued] - truth)[day]
        shares.append(f"{100 * np.sqrt(np.mean(error**2)) / truth[day].mean():.1f}")
        ratios.append(f"{np.linalg.norm(error) / np.linalg.norm(persistence):.2f}")
        covered.append("" if std is None else f"{100 * np.mean(abs(error) <= 1.645 * std[issued, i][day]):.0f}")
    return [" / ".join(filter(None, cells)) for cells in (shares, ratios, covered)]


def main(data):
    print("| Record | Method | Normalised RMSE, % | RMSE / persistence | In the 90% band, % |\n|---|---|---|---|---|")
    for record, folder, var in [("irradiance", "melpitz", "ghi"), ("power", "pv_1hz", "power")]:
        values, methods = predictions(xr.load_dataset(data / folder / "stations.nc"), var)
        for name, (mean, std) in methods.items():
            print("|", " | ".join([record, name, *row(values, mean, std)]), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

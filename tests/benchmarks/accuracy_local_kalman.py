"""Error by lead time of the local Kalman filter: python -m tests.benchmarks.accuracy_local_kalman DATA"""

import sys
from pathlib import Path

import numpy as np

import xassim
from tests.benchmarks.forecast_scores import at_valid_times, halves, leads, load, print_table, rms

LEADS = [(2, 2), (3, 3), (4, 4), (6, 6), (9, 9), (12, 12), (24, 24), (36, 36), (2, 4), (5, 24)]
# The paper gives no R for radiation.
PAPER = {"air_temperature": {"ratio": 0.01, "observation_std": np.sqrt(0.1)}, "ghi": {"ratio": 0.02}}


def table(forecast, stations, var):
    earlier, history, later = halves(forecast, stations)
    truth = at_valid_times(stations[var], later)
    default = xassim.fit_local_kalman(earlier, history, var=var)
    paper = xassim.fit_local_kalman(earlier, history, var=var, slope=0, covariance="paper", **PAPER[var])
    settings = {"default": {"model": default}}
    settings |= {method: {"model": default, "method": method} for method in ("adaptive", "diurnal")}
    settings |= {"paper": {"model": paper}, "paper, adaptive": {"model": paper, "method": "adaptive"}, "no model": {}}
    results = {name: xassim.local_kalman(later, stations, var=var, cutoff="1h", **o) for name, o in settings.items()}
    error, std = results["default"][var] - truth, results["default"][f"{var}_std"]
    inside = (abs(error) <= 1.645 * std).where(error.notnull() & (std > 0))
    rows = []
    for first, last in LEADS:
        span = leads(first, last)
        raw = rms((later[var] - truth).sel(span))
        ratios = [f"{rms((out[var] - truth).sel(span)) / raw:.3f}" for out in results.values()]
        label = first if first == last else f"{first}-{last}"
        rows.append([label, f"{raw:.3g}", *ratios, f"{float(inside.sel(span).mean()):.0%}"])
    title = f"{var}: W/V {float(default.ratio):.3f}, slope {float(default.slope):.2f}"
    print_table(title, ["Lead (h)", f"Raw RMSE ({later[var].units})", *results, "In the 90% interval"], rows)


def main(data):
    forecast, stations = load(data / "soenderborg")
    for var in PAPER:
        table(forecast, stations, var)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

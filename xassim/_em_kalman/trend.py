"""Split a measurement into a slow level, which follows the clear sky, and the anomaly that the model predicts.

value = level * clear + anomaly * (clear + TWILIGHT)
"""

from typing import NamedTuple

import numba
import numpy as np

from xassim._em_kalman.arrays import LONGEST_GAP, TWILIGHT, Flags, Floats, Integers, Trend

PLATEAU = 30  # equal samples in a row after which a signal is at rest: night, clipping or a stuck sensor


class Split(NamedTuple):
    """The parts of the values, whether there is anything to learn from them, and the samples since the last one."""

    level: Floats
    anomaly: Floats
    active: Flags
    silent: Integers


@numba.njit(nogil=True, cache=True, error_model="numpy")
def detrend(values: Floats, clear: Floats, memory: float, trend: Trend) -> Split:
    """Split values on (station, time); `clear[..., 0]` is the clear-sky curve at their times."""
    level, anomaly = np.empty(values.shape), np.empty(values.shape)
    active, silent = np.empty(values.shape, np.bool_), np.empty(values.shape, np.int64)
    for s in range(len(values)):
        for t in range(values.shape[1]):
            value, sky = values[s, t], clear[s, t, 0]
            if np.isnan(value):
                trend.silent[s] = min(trend.silent[s] + 1, LONGEST_GAP + 1)
            else:
                trend.unchanged[s] = min(trend.unchanged[s] + 1, PLATEAU) if value == trend.last_value[s] else 0
                trend.last_value[s], trend.silent[s] = value, 0
            silent[s, t] = trend.silent[s]
            active[s, t] = sky > 0 and trend.unchanged[s] < PLATEAU and trend.silent[s] <= LONGEST_GAP
            if active[s, t] and not np.isnan(value):
                weight = (sky / (sky + TWILIGHT)) ** 2
                trend.level_weight[s] += weight * (1.0 - trend.level_weight[s] / memory)
                trend.level[s] += weight * (value / sky - trend.level[s]) / max(trend.level_weight[s], 0.25)
            level[s, t] = trend.level[s]
            departure = value - trend.level[s] * sky
            anomaly[s, t] = 0.0 if abs(departure) < 1e-12 * abs(value) else departure / (sky + TWILIGHT)
    return Split(level, anomaly, active, silent)


@numba.njit(nogil=True, cache=True, error_model="numpy")
def interpolate(table: Floats, start: int, spacing: int, times: Integers, leads: Integers) -> Floats:
    """Read a table on (station, knot), whose knots lie `spacing` apart from `start`, at each time plus each lead."""
    out = np.empty((len(table), len(times), len(leads)))
    for t in range(len(times)):
        for h in range(len(leads)):
            knot, rest = divmod(times[t] + leads[h] - start, spacing)
            for s in range(len(table)):
                out[s, t, h] = table[s, knot] + (table[s, knot + 1] - table[s, knot]) * (rest / spacing)
    return out

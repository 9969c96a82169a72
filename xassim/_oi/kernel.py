"""The compiled loops over pixels and stations. Pixels are the last axis, so that the inner loops vectorise."""

import numba
import numpy as np

# No "nnan" or "ninf": a missing pixel is NaN, and must stay so.
_compiled = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "nsz", "arcp"})

RATIO, EXPONENTIAL, LINEAR, GAUSSIAN = range(4)


@_compiled
def decay_exponents(stations: np.ndarray, pixels: np.ndarray, numbers: np.ndarray, squared: bool) -> np.ndarray:
    """log(share) - distance / length - |altitude difference| / altitude length, on (station, pixel).

    The first two have the rows x, y, z and altitude. `numbers` holds the two inverse lengths and log(share).
    """
    per_km, per_metre, log_share = numbers
    floor = pixels.dtype.type(-25)  # smaller correlations would make subnormal products, which are slow
    out = np.empty((stations.shape[1], pixels.shape[1]), pixels.dtype)
    x, y, z, altitude = pixels[0], pixels[1], pixels[2], pixels[3]
    for j in range(stations.shape[1]):
        xj, yj, zj, altitude_j = stations[:, j]
        row = out[j]
        for p in range(len(row)):
            distance = np.sqrt((x[p] - xj) ** 2 + (y[p] - yj) ** 2 + (z[p] - zj) ** 2) * per_km
            exponent = log_share - (distance * distance if squared else distance)
            exponent -= abs(altitude[p] - altitude_j) * per_metre
            row[p] = exponent if exponent > floor else floor
    return out


@_compiled
def add_profile(x: np.ndarray, knots: np.ndarray, values: np.ndarray, total: np.ndarray) -> None:
    """Add ``np.interp(x, knots, values)`` to `total`, as a sum of ramps that needs no search."""
    total += values[0]
    for i in range(len(knots) - 1):
        low, high = knots[i], knots[i + 1]
        slope = (values[i + 1] - values[i]) / (high - low)
        for p in range(len(x) if slope else 0):
            above = x[p] if x[p] > low else low
            total[p] += slope * ((above if above < high else high) - low)


@numba.njit(inline="always")
def _similarity(kind: int, a: float, inverse_a: float, b: float, inverse_b: float, one: float) -> float:
    """The factor in cloudiness. Under RATIO, a = exp(cloudiness / length), and exp(-|log a - log b|) needs no exp."""
    if kind == RATIO:
        up, down = a * inverse_b, inverse_a * b
        return up if up < down else down
    gap = abs(a - b)
    if kind == LINEAR:
        return one - gap if gap < one else one - one
    return np.exp(-gap if kind == EXPONENTIAL else -gap * gap)


@_compiled
def weighted_sums(
    fixed: np.ndarray, kind: int, pixels: np.ndarray, stations: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """C times the stations' `weights`, on (frame, pixel), without ever storing C.

    `fixed` is the part of C on (station, pixel) that all frames share. `pixels` and `stations` hold the cloudiness in
    the form that `kind` takes, and its inverse, on (frame, 2, pixel or station).
    """
    one = fixed.dtype.type(1)
    out = np.zeros((len(weights), fixed.shape[1]), fixed.dtype)
    for t in range(len(weights)):
        a, inverse_a, total = pixels[t, 0], pixels[t, 1], out[t]
        for j in np.flatnonzero(weights[t]):
            b, inverse_b, weight, row = stations[t, 0, j], stations[t, 1, j], weights[t, j], fixed[j]
            for p in range(len(total)):
                total[p] += weight * row[p] * _similarity(kind, a[p], inverse_a[p], b, inverse_b, one)
    return out


@_compiled
def correlations(
    fixed: np.ndarray, kind: int, pixels: np.ndarray, stations: np.ndarray, used: np.ndarray, out: np.ndarray
) -> None:
    """The rows `used` of C for one frame. The arguments are those of `weighted_sums`."""
    one = fixed.dtype.type(1)
    a, inverse_a = pixels[0], pixels[1]
    for i, j in enumerate(used):
        b, inverse_b, row, target = stations[0, j], stations[1, j], fixed[j], out[i]
        for p in range(len(row)):
            target[p] = row[p] * _similarity(kind, a[p], inverse_a[p], b, inverse_b, one)

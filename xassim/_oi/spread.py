"""The N x M part of eqs. 1-3: carry the stations' weights to the pixels, one tile of pixels at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xassim._oi.covariance import Correlation, Places
from xassim._oi.solve import Frames, innovation_covariance, inverse_root
from xassim._solar.sky import tiles

_TILE_PAIRS = 2**16  # of a pixel and a station; a tile of C then stays in the cache from frame to frame
_SAFE_WEIGHT = 100.0  # larger weights cancel each other, which float32 cannot bear
_SAFE_EXPONENT = 20.0
_ROWS = 16  # of the triangular factor at a time, to skip its zeros


class Network(NamedTuple):
    """The stations of some frames. `weights` is D^1/2 S^-1 d on (time, station), and 0 where a station is unused."""

    correlation: Correlation
    places: Places
    frames: Frames
    weights: np.ndarray

    def take(self, stations: np.ndarray) -> "Network":
        frames = self.frames.take(slice(None), stations)
        return Network(self.correlation, self.places.take(stations), frames, self.weights[:, stations])


def spread(
    network: Network, pixels: Places, cloudiness: np.ndarray, *, mean: bool = True, variance: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The increment of eq. 1 over D^1/2, and the share of D that eq. 3 removes, both on (time, pixel).

    What `mean` or `variance` does not ask for is left 0.
    """
    from xassim._oi import kernel

    factors = _whitening(network) if variance else []
    largest = max([abs(network.weights).max(), *(abs(factor).max(initial=0) for _, factor in factors)])
    dtype = cloudiness.dtype if largest < _SAFE_WEIGHT else np.dtype(np.float64)
    factors = [(used, factor.astype(dtype)) for used, factor in factors]
    weights = network.weights.astype(dtype, order="C")
    increment, explained = np.zeros(cloudiness.shape, cloudiness.dtype), np.zeros(cloudiness.shape, cloudiness.dtype)
    for tile, fixed, kind, there, here in _tiles(network, pixels, cloudiness, dtype):
        if mean:
            increment[:, tile] = kernel.weighted_sums(fixed, kind, there, here, weights)
        rows = np.empty_like(fixed)
        for t, (used, factor) in enumerate(factors):
            kernel.correlations(fixed, kind, there[t], here[t], used, rows)
            explained[t, tile] = squared_norms(factor, rows)
    return increment, explained


def _whitening(network: Network) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each frame, the stations used and L^-1 D^1/2, where S = L L^T."""
    fixed = network.correlation.fixed(network.places, network.places, np.dtype(np.float64))

    def factor(frame: Frames) -> tuple[np.ndarray, np.ndarray]:
        used = np.flatnonzero(np.isfinite(frame.innovation))
        if not len(used):
            return used, np.zeros((0, 0))
        covariance = innovation_covariance(fixed, network.correlation, frame, used)
        return used, inverse_root(covariance) * frame.background_std[used]

    return [factor(network.frames.take(t)) for t in range(len(network.weights))]


def squared_norms(triangle: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The squared norm of each column of ``triangle @ columns``."""
    product = np.empty((len(triangle), columns.shape[1]), columns.dtype)
    for rows in tiles(len(triangle), max(_ROWS, len(triangle) // 8)):
        np.matmul(triangle[rows, : rows.stop], columns[: rows.stop], out=product[rows])
    return np.einsum("jp,jp->p", product, product)


def _tiles(
    network: Network, pixels: Places, cloudiness: np.ndarray, dtype: np.dtype
) -> Iterator[tuple[slice, np.ndarray, int, np.ndarray, np.ndarray]]:
    """Each tile with the arguments of the compiled loops."""
    from xassim._oi import kernel

    correlation, known = network.correlation, np.isfinite(network.frames.innovation)
    at_stations = np.where(known, network.frames.cloudiness, 0)
    centre = at_stations.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    here = ((at_stations - centre) * known / correlation.cloudiness_length).astype(dtype)
    plain = {"exponential": kernel.EXPONENTIAL, "linear": kernel.LINEAR, "gaussian": kernel.GAUSSIAN}
    quick = correlation.kernel == "exponential" or np.isinf(correlation.cloudiness_length)
    forms = {False: _with_inverse(here, False), True: _with_inverse(here.clip(-_SAFE_EXPONENT, _SAFE_EXPONENT), True)}
    quick &= abs(here).max() <= _SAFE_EXPONENT
    for tile in tiles(cloudiness.shape[1], max(256, _TILE_PAIRS // here.shape[1] // 64 * 64)):
        there = (cloudiness[:, tile] - centre.astype(dtype)) * dtype.type(1 / correlation.cloudiness_length)
        ratio = bool(quick and not (abs(there) > _SAFE_EXPONENT).any())
        fixed = correlation.fixed(network.places, pixels.take(tile), dtype)
        yield (
            tile,
            fixed,
            kernel.RATIO if ratio else plain[correlation.kernel],
            _with_inverse(there, ratio),
            forms[ratio],
        )


def _with_inverse(cloudiness: np.ndarray, exponentiate: bool) -> np.ndarray:
    both = np.empty((len(cloudiness), 2, cloudiness.shape[1]), cloudiness.dtype)
    if exponentiate:
        np.reciprocal(np.exp(cloudiness, out=both[:, 0]), out=both[:, 1])
    else:
        both[:] = cloudiness[:, None]
    return both

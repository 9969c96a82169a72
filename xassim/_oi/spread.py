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

    factors, used = _whitening(network) if variance else (np.zeros(0), np.zeros(0))
    largest = max(abs(network.weights).max(), abs(factors).max(initial=0))
    dtype = cloudiness.dtype if largest < _SAFE_WEIGHT else np.dtype(np.float64)
    weights, factors = network.weights.astype(dtype, order="C"), factors.astype(dtype)
    increment, explained = np.zeros(cloudiness.shape, cloudiness.dtype), np.zeros(cloudiness.shape, cloudiness.dtype)
    for tile, *correlations in _tiles(network, pixels, cloudiness, dtype):
        if mean:
            increment[:, tile] = kernel.weighted_sums(*correlations, weights)
        if variance:
            explained[:, tile] = kernel.explained_shares(*correlations, factors, used)
    return increment, explained


def _whitening(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, L^-1 D^1/2 where S = L L^T, and the stations that it is among, followed by -1."""
    fixed = network.correlation.fixed(network.places, network.places, np.dtype(np.float64))
    factors, listed = np.zeros((len(network.weights), *fixed.shape)), np.full(network.weights.shape, -1)
    for t in np.flatnonzero(np.isfinite(network.frames.innovation).any(axis=1)):
        frame = network.frames.take(t)
        used = np.flatnonzero(np.isfinite(frame.innovation))
        root = inverse_root(innovation_covariance(fixed, network.correlation, frame, used))
        factors[t, : len(used), : len(used)], listed[t, : len(used)] = root * frame.background_std[used], used
    return factors, listed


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

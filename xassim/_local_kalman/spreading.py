"""Carry the corrections at the stations to the points around them, by simple kriging, on arrays."""

from typing import NamedTuple

import numpy as np
import scipy

PAIRS = 2**21  # of points and stations whose correlation is held at a time


class Reach(NamedTuple):
    """Errors at two places correlate by share * exp(-distance / length)."""

    share: float
    length: float

    def between(self, positions: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self.share * np.exp(-scipy.spatial.distance.cdist(positions, others) / self.length)


def kriging_weights(corrections: np.ndarray, informed: np.ndarray, positions: np.ndarray, reach: Reach) -> np.ndarray:
    """Solve for the weights (run, station, lead) of the stations that are `informed` (run, station) in each run."""
    correlation = reach.between(positions, positions)
    np.fill_diagonal(correlation, 1 + 1e-9)
    weights = np.zeros(corrections.shape)
    patterns, kinds = np.unique(informed, axis=0, return_inverse=True)
    for kind, pattern in enumerate(patterns):
        if pattern.any():
            factor = scipy.linalg.cho_factor(correlation[np.ix_(pattern, pattern)], check_finite=False)
            for run in np.flatnonzero(kinds.ravel() == kind):
                weights[run, pattern] = scipy.linalg.cho_solve(factor, corrections[run, pattern], check_finite=False)
    return weights


def spread(
    weights: np.ndarray, kept: np.ndarray, informed: np.ndarray, stations: np.ndarray, points: np.ndarray, reach: Reach
) -> tuple[np.ndarray, np.ndarray]:
    """The correction at `points`, and the share of the raw forecast's error variance that remains there.

    `kept` (run, station, lead) is that share at the stations. A point is credited with what its nearest informed
    station explains, which is slightly cautious where several are near.
    """
    shape = (len(weights), len(points), weights.shape[-1])
    corrections, remaining, step = np.empty(shape), np.empty(shape), max(PAIRS // len(stations), 1)
    for start in range(0, len(points), step):
        part = slice(start, start + step)
        correlation = reach.between(points[part], stations)
        corrections[:, part] = correlation @ weights
        for run, active in enumerate(informed):
            if run == 0 or (active != informed[run - 1]).any():
                usable = correlation * active
                nearest, explained = usable.argmax(axis=1), usable.max(axis=1, keepdims=True) ** 2
            remaining[run, part] = 1 - explained * (1 - np.minimum(kept[run, nearest], 1.0))
    return corrections, remaining

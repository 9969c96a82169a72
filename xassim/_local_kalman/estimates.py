"""Estimate W/V, the slope, Q and the reach of a correction from past errors (run, site, lead), on arrays."""

from collections.abc import Callable

import numpy as np
import scipy

from xassim._local_kalman.bias import HOURS

RATIOS = (0.001, 0.3)  # the range of the line search for W/V
PAPER_RATIO = 0.02
# How many errors each fallback is worth: a record much longer than this overrules it.
LEAD_BELIEF, HOUR_BELIEF, SITE_BELIEF, SLOPE_BELIEF = 30, 100, 200, 30
SLOPE_PARTS = 6
FIRST_TIME_SCALE = 6.0  # hours over which errors decorrelate, until the record says otherwise


def search_ratio(loss: Callable[[float], float]) -> float:
    """The line search of section 4.1.2, on a logarithmic scale."""
    options = {"xatol": 0.1}
    best = scipy.optimize.minimize_scalar(lambda x: loss(np.exp(x)), bounds=np.log(RATIOS), options=options)
    return float(np.exp(best.x))


def fit_slope(errors: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> float:
    """Regress the errors on the forecast's level, both free of their diurnal bias.

    The slope will serve in a period unlike those of the record, so it is shrunk by how much it differs between the
    record's parts, and also while runs are few.
    """
    products, squares = (np.nansum(weights * levels * other, axis=(1, 2)) for other in (errors, levels))
    products, squares = products[squares > 0], squares[squares > 0]
    if len(squares) < SLOPE_PARTS or not products.sum():
        return 0.0
    slope = products.sum() / squares.sum()
    products, sizes = (np.array([part.sum() for part in np.array_split(a, SLOPE_PARTS)]) for a in (products, squares))
    variation = np.average((products / sizes - slope) ** 2, weights=sizes) * SLOPE_PARTS / (SLOPE_PARTS - 1)
    trust = max(1 - variation / slope**2, 0.0) * len(squares) / (len(squares) + SLOPE_BELIEF)
    return float(np.clip(trust * slope, -1.0, 1.0))


def site_factors(errors: np.ndarray) -> np.ndarray:
    """Each site's root mean square error over that of all sites, shrunk toward 1."""
    squares, counts = np.nansum(errors**2, axis=(0, 2)), np.isfinite(errors).sum(axis=(0, 2))
    pooled = squares.sum() / max(counts.sum(), 1)
    return np.sqrt((squares / pooled + SITE_BELIEF) / (counts + SITE_BELIEF)) if pooled else np.ones(len(counts))


def pooled_covariance(errors: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Q (lead, lead) about zero, from all runs and sites; NaN if there is no error at all."""
    present = errors[np.isfinite(errors)]
    if not present.size:
        return np.full((len(hours), len(hours)), np.nan)
    decay = np.exp(-np.abs(hours[:, None] - hours) / _time_scale(errors, hours))
    return _shrunk_covariance(errors, max(np.mean(present**2), 1e-30) * decay, max(LEAD_BELIEF, len(hours)))


def covariance_by_hour(errors: np.ndarray, hours: np.ndarray, start_hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hours of the day at which runs start, and Q for each, shrunk toward the pooled Q. Hour 24 is the pooled Q."""
    pooled = pooled_covariance(errors, hours)
    kinds = np.unique(start_hours) if np.isfinite(pooled).all() else start_hours[:0]
    each = [_shrunk_covariance(errors[start_hours == kind], pooled, HOUR_BELIEF) for kind in kinds]
    return np.append(kinds, HOURS), np.stack([*each, pooled])


def at_leads(covariances: np.ndarray, fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Q (..., lead, lead) at other leads within its range. Between two leads, the error is a Brownian bridge."""
    place = np.interp(wanted, fitted, np.arange(len(fitted)))
    left, right, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
    weights = np.maximum(1 - np.abs(place[:, None] - np.arange(len(fitted))), 0)
    change = covariances[..., left, left] + covariances[..., right, right] - 2 * covariances[..., left, right]
    bridge = (left[:, None] == left) * np.minimum.outer(share, share) * (1 - np.maximum.outer(share, share))
    return weights @ covariances @ weights.T + bridge * change[..., None]


def _time_scale(errors: np.ndarray, hours: np.ndarray) -> float:
    """The time scale of an exponential that has the correlation of neighbouring leads."""
    paired = np.isfinite(errors[..., 1:] + errors[..., :-1])
    earlier, later = errors[..., :-1][paired], errors[..., 1:][paired]
    size = np.sqrt((earlier @ earlier) * (later @ later))
    if size == 0:
        return FIRST_TIME_SCALE
    step = np.broadcast_to(np.diff(hours), paired.shape)[paired].mean()
    found = -step / np.log(np.clip(earlier @ later / size, 0.01, 0.999))
    trust = paired.sum() / (paired.sum() + LEAD_BELIEF)
    return float(found**trust * FIRST_TIME_SCALE ** (1 - trust))


def _shrunk_covariance(errors: np.ndarray, fallback: np.ndarray, belief: float) -> np.ndarray:
    """Variances and correlations over the pairs that exist, drawn toward `fallback` and made positive definite."""
    correlation, counts = _pairwise(errors.reshape(-1, errors.shape[-1]))
    fallback_std = np.sqrt(np.diag(fallback))
    fallback_correlation = fallback / np.outer(fallback_std, fallback_std)
    std = np.sqrt((np.nansum(errors**2, axis=(0, 1)) + belief * fallback_std**2) / (np.diag(counts) + belief))
    correlation = (counts * correlation + belief * fallback_correlation) / (counts + belief)
    np.fill_diagonal(correlation, 1.0)
    # Pairs from different samples need not fit together; no direction may be far surer than in the fallback.
    values, vectors = np.linalg.eigh(correlation)
    correlation = vectors * np.maximum(values, np.linalg.eigvalsh(fallback_correlation)[0] / 4) @ vectors.T
    factor = std / np.sqrt(np.diag(correlation))
    return (correlation + correlation.T) / 2 * np.outer(factor, factor)


def _pairwise(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation about zero of each pair of columns over the rows that have both, and the number of those rows."""
    present, values = np.isfinite(samples).astype(float), np.nan_to_num(samples)
    squares = (values**2).T @ present
    size = np.sqrt(squares * squares.T)
    return np.divide(values.T @ values, size, out=np.zeros(size.shape), where=size > 0), present.T @ present


def fit_reach(errors: np.ndarray, distance: np.ndarray, length: float | None) -> tuple[float, float]:
    """The share and the length of share * exp(-distance / length), fitted to the correlation of sites' errors.

    With fewer than three sites nothing can be fitted: a given length then has share 1, and without one the share is 0.
    """
    correlation, counts = _pairwise(errors.transpose(0, 2, 1).reshape(-1, errors.shape[1]))
    pairs = np.triu(counts > 0, k=1) & (distance > 0)
    if pairs.sum() < 3:
        return (0.0, 0.0) if length is None else (1.0, length)
    apart, found = distance[pairs], correlation[pairs]
    weights = counts[pairs] / apart  # far pairs are many, yet it is the near ones that corrections are taken from
    lengths = np.geomspace(apart.min() / 2, apart.max() * 2, 60) if length is None else np.array([length])
    fits = []
    for candidate in lengths:
        shape = np.exp(-apart / candidate)
        share = np.clip((weights * shape) @ found / max((weights * shape) @ shape, 1e-300), 0.0, 0.99)
        fits.append((weights @ (found - share * shape) ** 2, float(share), float(candidate)))
    return min(fits)[1:]

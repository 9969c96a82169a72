"""Quantiles of many small samples with gaps, far faster than `np.nanquantile`."""

import numpy as np


def quantile(values: np.ndarray, level: float, fewest: int = 1) -> np.ndarray:
    """A quantile along the last axis that skips NaN. Of m values, the k-th stands at the probability k / (m + 1).

    It is NaN where there are not even the `fewest` values.

    >>> quantile(np.array([[3.0, np.nan, 1.0], [np.nan, 5.0, np.nan]]), 0.5, fewest=2)
    array([ 2., nan])
    """
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1, keepdims=True)
    at = (level * (count + 1) - 1).clip(0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, end.astype(int), axis=-1) for end in (np.floor(at), np.ceil(at)))
    return np.where(count >= fewest, low + (high - low) * (at % 1), np.nan)[..., 0]

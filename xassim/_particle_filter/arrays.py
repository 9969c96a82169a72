"""The arrays that the kernel takes and returns. A "place" is a fractional index into an axis of a table."""

from typing import NamedTuple

import numpy as np

LARGEST_SCORE = 4.0
SCORES = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 129)
UNINFORMATIVE = -1.0  # the place of an image that is ignored without being missed, as at a very low sun


class Tables(NamedTuple):
    """The two laws as functions of the normal score, whose values are SCORES. A regime is a month of the TAG model."""

    clearness: np.ndarray  # (regime, half of the day, sun, score)
    log_likelihood: np.ndarray  # (regime, half of the day, sun, predictor, score)


class Steps(NamedTuple):
    """What all pixels share at each time."""

    regime: np.ndarray
    correlation: np.ndarray  # with the time before, where there is no image
    discounted_correlation: np.ndarray  # the same, where there is an image
    noise_start: np.ndarray  # where the step's window into the noise begins
    resampling_shift: np.ndarray  # the one uniform draw of systematic resampling


class Places(NamedTuple):
    """Where each (time, pixel) lies in the tables."""

    half: np.ndarray
    sun: np.ndarray  # NaN at night
    predictor: np.ndarray  # NaN if missing, or UNINFORMATIVE
    new_day: np.ndarray


class Posterior(NamedTuple):
    """The clearness index on (time, pixel), NaN at night and before the day's first image."""

    estimate: np.ndarray
    std: np.ndarray
    effective_sample_size: np.ndarray
    quantiles: np.ndarray  # (time, pixel, level)
    particles: np.ndarray  # (pixel, particle) after the last time, NaN where no day is under way; or no rows

"""What the predictor remembers, stage by stage. None of it grows with the record.

Every array has the station as its first axis, and the kernels change them in place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

LONGEST_GAP = 300  # samples for which predictions go on without a measurement
TWILIGHT = 0.05  # added to the clear-sky curve (1 at 1000 W m-2) wherever it divides
CANDIDATES = 3  # the changes that are blended: the clear sky's, the model's and the network's
LAGS = (1, 4, 16)  # samples over which a neighbour's changes are taken
FEATURES = 1 + len(LAGS)  # a neighbour's anomaly and those changes
TERMS = 12  # most features in one of the network's regressions
NETWORK_BLOCK = 64  # samples between the network's fits


class Trend(NamedTuple):
    """The slow level about which the signal varies."""

    level: Floats
    level_weight: Floats
    last_value: Floats
    unchanged: Integers
    silent: Integers


class System(NamedTuple):
    """The model of eq. 1, its Kalman filter, and the sums from which EM learns it."""

    transition: Floats
    process_covariance: Floats
    observation: Floats
    observation_variance: Floats
    state_mean: Floats
    state_covariance: Floats
    sums: Floats
    sums_weight: Floats
    learned: Integers
    resting: Integers
    squared_innovations: Floats
    recent: Floats
    lagged_products: Floats
    lead_observation: Floats


class Blend(NamedTuple):
    """The weights of the predicted changes, the record of errors, and the predictions that await their truth."""

    blend_weights: Floats
    blend_moments: Floats
    error_moments: Floats
    spread_factor: Floats
    pending: Floats
    slot: Integers
    last_anomaly: Floats
    lowest: Floats
    highest: Floats


class Network(NamedTuple):
    """The regressions of each station's coming change on the other stations."""

    history: Floats
    gram: Floats
    cross: Floats
    change_energy: Floats
    chosen: Integers
    coefficients: Floats
    network_samples: Integers


def new_trend(stations: int) -> Trend:
    """A trend that has seen nothing."""
    return Trend(
        level=np.zeros(stations),
        level_weight=np.zeros(stations),
        last_value=np.full(stations, np.nan),
        unchanged=np.zeros(stations, np.int64),
        silent=np.full(stations, LONGEST_GAP + 1, np.int64),
    )


def new_system(stations: int, order: int, leads: int) -> System:
    """A system that starts with the first signal."""
    return System(
        transition=np.zeros((stations, order, order)),
        process_covariance=np.zeros((stations, order, order)),
        observation=np.zeros((stations, order)),
        observation_variance=np.zeros(stations),
        state_mean=np.zeros((stations, order)),
        state_covariance=np.zeros((stations, order, order)),
        sums=np.zeros((stations, order + 1, 3 * order**2 + order + 1, order + 1)),
        sums_weight=np.zeros(stations),
        learned=np.zeros(stations, np.int64),
        resting=np.zeros(stations, np.int64),
        squared_innovations=np.zeros(stations),
        recent=np.zeros((stations, order + 1)),
        lagged_products=np.zeros((stations, order + 1, order + 1)),
        lead_observation=np.zeros((stations, leads, order)),
    )


def new_blend(stations: int, steps: Integers) -> Blend:
    """A blend with no errors on record."""
    return Blend(
        blend_weights=np.zeros((stations, len(steps), CANDIDATES)),
        blend_moments=np.zeros((stations, len(steps), CANDIDATES + 1, CANDIDATES + 1)),
        error_moments=np.zeros((stations, len(steps), 7)),
        spread_factor=np.ones((stations, len(steps))),
        pending=np.full((stations, steps.sum(), CANDIDATES + 6), np.nan),
        slot=np.zeros((stations, len(steps)), np.int64),
        last_anomaly=np.full(stations, np.nan),
        lowest=np.zeros(stations),
        highest=np.zeros(stations),
    )


def new_network(stations: int, steps: Integers) -> Network:
    """A network in which no station informs another yet."""
    return Network(
        history=np.zeros((stations, max(LAGS) + steps.max() + NETWORK_BLOCK)),
        gram=np.zeros((stations, FEATURES, stations * FEATURES)),
        cross=np.zeros((stations, len(steps), stations * FEATURES)),
        change_energy=np.zeros((stations, len(steps))),
        chosen=np.zeros((stations, len(steps), TERMS), np.int64),
        coefficients=np.zeros((stations, len(steps), TERMS)),
        network_samples=np.zeros(stations, np.int64),
    )

"""EM as the samples arrive: forgetting, a start that converges at once, and guards for weeks of running."""

import numba
import numpy as np

from xassim._em_kalman.arrays import Flags, Floats, Integers, System
from xassim._em_kalman.kernel import advance_sums, correct_state, expect, maximise, predict_state
from xassim._em_kalman.matrices import (
    inner,
    multiply,
    part,
    quadratic,
    rescale,
    solve,
    spectral_radius,
    times_powers,
    transform,
    whitening,
)

BLOCK = 16  # samples between EM steps
BASIS_BLOCK = 1024  # samples between changes of the state's basis
NOISE_FLOOR = 1e-10  # least variance of a noise, as a share of the mean square of what it disturbs
SEED_NOISE = 0.12  # share of an autoregression's squared error that is at first put down to measurement noise
MOST_GROWTH = 0.25  # as a natural logarithm
RUNAWAY = 25.0  # in a gap, the estimate is held once its mean square is this many times the usual
STUCK = 1.2  # EM starts again if its squared errors are this many times those of an autoregression


@numba.njit(nogil=True, cache=True, error_model="numpy")
def filter_and_learn(
    anomaly: Floats, active: Flags, steps: Integers, memory: float, system: System
) -> tuple[Floats, Floats]:
    """Run the filter and EM over anomalies on (station, time). Samples that are not `active` are only filtered.

    Puts the filter's estimate in the gaps of `anomaly`. Returns that estimate's variance, and the change predicted
    for each of `steps` (eq. 10), on (station, time, step).
    """
    order = system.state_mean.shape[1]
    doubt = np.zeros(anomaly.shape)
    change = np.zeros((anomaly.shape[0], anomaly.shape[1], len(steps)))
    back, blur, work = np.eye(order + 1), np.empty((order, order)), np.empty((3, order, order))
    halfway, spread = np.empty(system.sums.shape[1:]), np.empty(order)
    for s in range(len(anomaly)):
        transition, noise, observation = system.transition[s], system.process_covariance[s], system.observation[s]
        mean, covariance, sums = system.state_mean[s], system.state_covariance[s], system.sums[s]
        recent, lagged, ahead = system.recent[s], system.lagged_products[s], system.lead_observation[s]
        for t in range(anomaly.shape[1]):
            value, started = anomaly[s, t], system.observation_variance[s] > 0
            measured = not np.isnan(value)
            if started and not active[s, t] and not system.resting[s]:
                settle(sums, expect(sums, 1.0, mean, covariance), 1.0)
            system.resting[s] = not active[s, t]
            if not active[s, t] and (not measured or value == recent[0] == recent[-1]):
                continue
            if started and (measured or not runs_away(observation, mean, covariance, lagged, system.sums_weight[s])):
                predict_state(transition, noise, mean, covariance, back, blur, work)
                if active[s, t]:
                    advance_sums(sums, back, blur, value, halfway)
            if started and measured:
                innovation = correct_state(observation, system.observation_variance[s], mean, covariance, value, spread)
                system.squared_innovations[s] += active[s, t] * innovation**2
            if not measured:
                anomaly[s, t] = inner(observation, mean) if started else recent[0]
                doubt[s, t] = quadratic(observation, covariance)
            remember(recent, lagged, anomaly[s, t], measured and active[s, t])
            if measured and active[s, t]:
                system.learned[s] += 1
                system.sums_weight[s] += 1.0
                if system.learned[s] % BLOCK == 0 and system.learned[s] >= 8 * order and lagged[0, 0] > 0:
                    relearn(system, s, steps, memory)
            if active[s, t] and system.observation_variance[s] > 0:
                for h in range(len(steps)):
                    change[s, t, h] = inner(ahead[h], mean) - anomaly[s, t]
    return doubt, change


@part
def runs_away(observation: Floats, mean: Floats, covariance: Floats, lagged: Floats, weight: float) -> bool:
    """Whether the estimate has left the range of the anomalies, as that of an unstable model does in a gap."""
    return inner(observation, mean) ** 2 + quadratic(observation, covariance) > RUNAWAY * lagged[0, 0] / weight


@part
def remember(recent: Floats, lagged: Floats, value: float, measured: bool) -> None:
    """Put a value at the head of the recent ones and, if it was measured, add up their products."""
    for i in range(len(recent) - 1, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = value if np.isfinite(value) else recent[1]
    if measured:
        for i in range(len(recent)):
            for j in range(len(recent)):
                lagged[i, j] += recent[i] * recent[j]


@part
def relearn(system: System, station: int, steps: Integers, memory: float) -> None:
    """One EM step; then prepare C A^step for the predictions, and forget a little.

    EM gains about one iteration each time that its sums are renewed, so the memory starts short and grows.
    """
    transition, noise = system.transition[station], system.process_covariance[station]
    moments = usable_moments(system, station)
    variance = maximise(moments, transition, noise, system.observation[station])
    system.observation_variance[station] = max(variance, NOISE_FLOOR * moments[-1])
    for i in range(len(noise)):
        noise[i, i] += NOISE_FLOOR * moments[i * len(noise) + i]
    look_ahead(transition, system.observation[station], memory, steps, system.lead_observation[station])
    kept = np.exp(-BLOCK / min(memory, 100 + system.learned[station] / 4))
    rescale(system.sums[station].ravel(), kept)
    rescale(system.lagged_products[station].ravel(), kept)
    system.sums_weight[station] *= kept
    system.squared_innovations[station] *= kept


@part
def look_ahead(transition: Floats, observation: Floats, memory: float, steps: Integers, out: Floats) -> None:
    """The rows that turn the state into the prediction for each step: C A^step (eq. 10), and the level's share.

    The level is a running mean over `memory` samples, so each anomaly on the way moves it. It joins the state as
    one more element, which starts at zero. An unstable model is followed only until it has grown by `MOST_GROWTH`.
    """
    order = len(observation)
    joint, row, rows = np.eye(order + 1), np.ones(order + 1), np.empty((len(steps), order + 1))
    for j in range(order):
        row[j] = observation[j]
        for i in range(order):
            joint[i, j] = transition[i, j]
            joint[order, j] += observation[i] * transition[i, j] / memory
    growth, exponents = np.log(spectral_radius(transition)), steps.copy()
    for h in range(len(steps)):
        if growth * steps[h] > MOST_GROWTH:
            exponents[h] = MOST_GROWTH / growth + 1
    times_powers(row, joint, exponents, rows)
    for h in range(len(steps)):
        for j in range(order):
            out[h, j] = rows[h, j]


@part
def usable_moments(system: System, station: int) -> Floats:
    """The moments of the E-step, or those of an autoregression if EM has yet to start or has fallen behind it.

    Hours of mere sensor noise leave EM near a saddle point, from which it would not find its way when clouds come.
    """
    mean, covariance = system.state_mean[station], system.state_covariance[station]
    sums, weight, lagged = system.sums[station], system.sums_weight[station], system.lagged_products[station]
    moments = expect(sums, weight, mean, covariance)
    rival, amplification = autoregression(lagged)
    if not (system.observation_variance[station] > 0 and system.squared_innovations[station] < STUCK * rival):
        noise = SEED_NOISE * rival / amplification
        seed(moments, lagged, noise, weight)
        system.squared_innovations[station] = rival
        covariance.fill(0.0)
        for i in range(len(mean)):
            mean[i], covariance[i, i] = system.recent[station, i], noise / weight
    elif system.learned[station] % BASIS_BLOCK == 0:
        change_basis(moments, mean, covariance)
    else:
        return moments
    settle(sums, moments, weight)
    return moments


@part
def settle(sums: Floats, moments: Floats, weight: float) -> None:
    """Make the sums constants, which no longer depend on the state."""
    sums.fill(0.0)
    for p in range(len(moments)):
        sums[0, p, 0] = moments[p] * weight


@part
def autoregression(lagged: Floats) -> tuple[float, float]:
    """The least sum of squared errors of a value predicted from those before it, and how that amplifies noise.

    The first column of the inverse of the products is the filter that gives the errors, divided by that sum.
    """
    products, first = lagged.copy(), np.zeros((len(lagged), 1))
    first[0, 0] = 1.0
    for i in range(len(lagged)):
        products[i, i] += NOISE_FLOOR * lagged[0, 0]
    solve(products, first)
    error = 1.0 / first[0, 0]
    rescale(first.ravel(), error)
    return error, inner(first.ravel(), first.ravel())


@part
def seed(moments: Floats, lagged: Floats, noise: float, weight: float) -> None:
    """Set the moments to those of a state that holds the latest values, each with a little noise.

    The M-step turns them into the least-squares autoregression, and the noise leaves EM room to move on from it.
    """
    order = len(lagged) - 1
    before, across, after = moments[: 3 * order**2].reshape(3, order, order)
    for i in range(order):
        for j in range(order):
            before[i, j] = (lagged[i + 1, j + 1] + (i == j) * noise) / weight
            across[i, j] = (lagged[i + 1, j] + (i + 1 == j) * noise / 2) / weight
            after[i, j] = (lagged[i, j] + (i == j) * noise) / weight
        moments[3 * order**2 + i] = lagged[0, i] / weight
    moments[-1] = (lagged[0, 0] + noise) / weight


@part
def change_basis(moments: Floats, mean: Floats, covariance: Floats) -> None:
    """Go over to a state whose elements are uncorrelated and of unit size.

    The likelihood is the same in every basis, so nothing else keeps the basis from degenerating over weeks.
    """
    order = len(mean)
    squares = moments[: 3 * order**2].reshape(3, order, order)
    basis = whitening(squares[2])
    for square in squares:
        transform(basis, square)
    transform(basis, covariance)
    for vector in (mean, moments[3 * order**2 : -1]):
        multiply(basis, vector.copy().reshape(order, 1), vector.reshape(order, 1))

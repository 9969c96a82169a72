"""The Kalman filter and the filter-based EM algorithm of Olama et al., on plain arrays.

    x(k) = A x(k-1) + B w(k)        y(k) = C x(k) + D v(k)        (eq. 1)

EM needs the expected sums of x(k-1) x(k-1)', x(k-1) x(k)', x(k) x(k)', x(k) y(k) and y(k)^2 (eq. 7). Given the
samples so far and the current state, each element of them is a quadratic form z'Fz in z = (1, x(k)).
`sums[:, p, :]` is the F of the p-th element, in the order above, so two matrix products carry all of them one
sample forward and there is no backward pass.
"""

import numpy as np

from xassim._em_kalman.arrays import Floats
from xassim._em_kalman.matrices import inner, multiply, part, solve


@part
def predict_state(
    transition: Floats, noise: Floats, mean: Floats, covariance: Floats, back: Floats, blur: Floats, work: Floats
) -> None:
    """Move the state's mean and covariance one sample on (eqs. 2 and 3), and tie the old state to the new one.

    Given the new state x, the old one is c + J x with covariance S. `back` receives [[1, 0], [c, J]], `blur` S.
    """
    order = len(mean)
    lagged, gain, predicted = work[0], work[1], work[2]
    multiply(transition, covariance, lagged)
    for i in range(order):
        for j in range(order):
            blur[i, j], gain[i, j] = covariance[i, j], lagged[i, j]
    for i in range(order):
        back[i + 1, 0] = mean[i]
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(order):
                total += lagged[i, k] * transition[j, k]
            covariance[i, j] = covariance[j, i] = predicted[i, j] = predicted[j, i] = total
    for i in range(order):
        mean[i] = 0.0
        for k in range(order):
            mean[i] += transition[i, k] * back[k + 1, 0]
    solve(predicted, gain)
    for i in range(order):
        for k in range(order):
            back[i + 1, k + 1] = gain[k, i]
            back[i + 1, 0] -= gain[k, i] * mean[k]
            for j in range(order):
                blur[i, j] -= gain[k, i] * lagged[k, j]


@part
def correct_state(
    observation: Floats, noise: float, mean: Floats, covariance: Floats, value: float, spread: Floats
) -> float:
    """Take a measurement into the state's mean and covariance (eqs. 2 and 3), and return the innovation.

    `spread` is room for P C'.
    """
    for i in range(len(mean)):
        spread[i] = inner(covariance[i], observation)
    innovation = value - inner(observation, mean)
    precision = 1.0 / (inner(observation, spread) + noise)
    for i in range(len(mean)):
        gain = spread[i] * precision
        mean[i] += gain * innovation
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - gain * spread[j]
    return innovation


@part
def advance_sums(sums: Floats, back: Floats, blur: Floats, value: float, halfway: Floats) -> None:
    """Express the sums in the new state, F <- back' F back + tr(F S), and add the sample's terms if it has a value."""
    order, size, measured = len(blur), len(back), not np.isnan(value)
    for i in range(order):
        for j in range(order):
            sums[i + 1, i * order + j, j + 1] += measured
            for p in range(sums.shape[1]):
                sums[0, p, 0] += sums[i + 1, p, j + 1] * blur[i, j]
    np.dot(sums.reshape(-1, size), back, halfway.reshape(-1, size))
    np.dot(back.T, halfway.reshape(size, -1), sums.reshape(size, -1))
    if not measured:
        return
    for i in range(order):
        for j in range(order):
            for k in range(size):
                sums[k, order**2 + i * order + j, j + 1] += back[i + 1, k]
            sums[i + 1, 2 * order**2 + i * order + j, j + 1] += 1.0
        sums[0, 3 * order**2 + i, i + 1] += value
    sums[0, -1, 0] += value**2


@part
def expect(sums: Floats, weight: float, mean: Floats, covariance: Floats) -> Floats:
    """The E-step (eq. 7): average each quadratic form over the current state, and divide by the samples' weight."""
    moments = np.zeros(sums.shape[1])
    for i in range(len(sums)):
        for j in range(len(sums)):
            product = (mean[i - 1] if i else 1.0) * (mean[j - 1] if j else 1.0)
            product = (product + (covariance[i - 1, j - 1] if i and j else 0.0)) / weight
            for p in range(len(moments)):
                moments[p] += sums[i, p, j] * product
    return moments


@part
def maximise(moments: Floats, transition: Floats, process_covariance: Floats, observation: Floats) -> float:
    """The M-step (eq. 6): set A, B B' and C from the expected moments, and return D D'."""
    order = len(observation)
    before, across, after = moments[: 3 * order**2].reshape(3, order, order)
    measured = moments[3 * order**2 : -1]
    transposed, column = across.copy(), measured.copy().reshape(order, 1)
    solve(before.copy(), transposed)
    solve(after.copy(), column)
    for i in range(order):
        observation[i] = column[i, 0]
        for j in range(order):
            transition[i, j] = transposed[j, i]
        for j in range(i + 1):
            residual = after[i, j]
            for k in range(order):
                residual -= transposed[k, i] * across[k, j]
            process_covariance[i, j] = process_covariance[j, i] = residual
    return moments[-1] - inner(observation, measured)

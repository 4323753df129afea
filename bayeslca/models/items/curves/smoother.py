"""What a person's answers to a Normal item say of their answers at other times."""

import numpy as np

from bayeslca.arrays import Bools, Floats
from bayeslca.models.items.curves.basis import Basis
from bayeslca.models.items.curves.covariance import Covariance


def smoothed(
    covariance: Covariance,
    basis: Basis,
    times: Floats,
    answered: Bools,
    parameters: Floats,
    deviations: Floats,
) -> Floats:
    """Return the mean of each occasion's random effects and serial error, given some deviations.

    ``deviations`` from the curve and the result are series × people × occasions. Only those that
    are ``answered`` count. This is the Kalman smoother (Durbin and Koopman 2002), so the cost is
    linear in the occasions. Unlike the sampler's kernel, it takes people × ``parameters``.
    """
    _, serial, rate, effects = terms = covariance.variances(list(parameters.T))
    n, people, order = covariance.n_effects, np.arange(len(times)), np.argsort(times, axis=1).T
    # From here on, occasions are in the order of time, and people lie along the last axis.
    times, answered = times[people, order], answered[people, order]
    deviations = np.where(answered, deviations[:, people, order], 0)
    scales = covariance.scales_at(times.T, parameters).T
    columns = basis.at(times.ravel()).T[:n].reshape(n, *times.shape)
    loadings, noise = np.stack([*columns, scales], axis=1), terms.noise_at(scales)
    carried = np.exp(-rate * np.diff(times, axis=0, prepend=times[:1]) / (covariance.lag or 1))

    # The state is the random effects, and then the serial error.
    mean, variance = (np.zeros((size, n + 1, len(people))) for size in (len(deviations), n + 1))
    variance[:n, :n], variance[n, n] = np.reshape(effects, (n, n, len(people))), serial
    steps = []
    for t, (loading, decay) in enumerate(zip(loadings, carried, strict=True)):
        mean[:, n] *= decay
        variance[n] *= decay
        variance[:, n] *= decay
        variance[n, n] += serial * (1 - decay**2)
        predicted, with_answer = _times(mean, loading), _times(variance, loading)
        precision = answered[t] / (np.maximum((with_answer * loading).sum(axis=0), 0) + noise[t])
        gain = with_answer * precision
        mean += gain * (deviations[:, t] - predicted)[:, None]
        variance -= gain[:, None] * with_answer
        steps.append((t, predicted, with_answer, precision))

    later, result = np.zeros_like(mean), np.empty((len(deviations), *order.T.shape))
    for t, predicted, with_answer, precision in steps[::-1]:
        score = precision * (deviations[:, t] - predicted - _times(later, with_answer))
        later += loadings[t] * score[:, None]
        result[:, people, order[t]] = predicted + _times(later, with_answer)
        later[:, n] *= carried[t]
    return result


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Return each person's matrix times their vector, with people along the last axis."""
    return np.asarray(np.einsum("abp,bp->ap", matrices, vectors))

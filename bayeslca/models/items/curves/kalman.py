"""A Normal item's likelihood by a Kalman filter, and its gradient by the smoother.

The state is a person's three random effects and their autoregressive error, numbered 0 to 3. Any
that the model lacks have no variance. A wave's *scale* multiplies that error and the white noise.
The cost is linear in the visits, and the covariances are filtered once for all classes that share
them. See Koopman and Shephard (1992) for the gradient.
"""

import math
from typing import Any, NamedTuple

from bayeslca.arrays import Floats, Ints
from bayeslca.core.numerics.compile import kernel
from bayeslca.core.numerics.elementary import exp, log
from bayeslca.core.numerics.linear import dot
from bayeslca.core.numerics.simd import SIMD_WIDTH, if_above, in_lane, load, repeated, store
from bayeslca.models.items.curves.kernel import MOST_LOG, Series, predict

LEAST_SD = 1e-3  # in the item's sds; without it, a class on tied values would have no bound
N_VARIANCES = 9
_NOISE, _SERIAL, _RATE, _G00, _G01, _G02, _G11, _G12, _G22 = range(N_VARIANCES)
_LOG_TAU = math.log(2 * math.pi)


class Filter(NamedTuple):
    """The Kalman filter's arrays, with people in *batches* of one for each SIMD lane.

    The `Series` has a case for each lane at each of a batch's visits, padded where people have
    fewer. A *set* of variances belongs to one class, or to all.
    """

    person: Ints  # in each lane of each batch, or -1
    start: Ints  # each batch's first case, and then the number of cases
    seen: Floats  # 1 for each case, or 0 if it is padding
    gap: Floats  # since the visit before, in the `Covariance`'s lags
    linear: Floats  # each case's loading on random effect 1
    square: Floats  # and on random effect 2
    wave: Ints  # of each case, if the waves have variances of their own
    contrasts: Floats  # the `Covariance.contrasts`
    scale: Floats  # sets × cases
    by_wave: Floats  # scratch
    slots: Ints  # the `Covariance.slots`
    parameters: Floats  # sets × all slots
    variances: Floats  # sets × (white noise, serial variance, its rate of decay, G's triangle)
    carried: Floats  # sets × cases: the serial error's correlation with the previous one
    precision: Floats  # sets × cases: of the prediction error
    gain: Floats  # sets × 4 × cases
    learnt: Floats  # as ``gain``: the state's covariance with the serial error, less its prior one
    scratch: Floats  # for each case
    by_lane: Floats  # 2 × (batches × lanes): scratch
    sums: Floats  # variances × lanes: twice the gradient
    by_slot: Floats  # the gradient with respect to the parameters


@kernel
def _tanh_and_sech(x: float) -> tuple[float, float]:
    small = exp(-abs(x))
    return math.copysign((1 - small * small) / (1 + small * small), x), 2 * small / (1 + small**2)


@kernel
def _sd(log_sd: float) -> float:
    return exp(min(log_sd, MOST_LOG))


@kernel
def _share(logit: float) -> float:
    odds = exp(min(logit, MOST_LOG))
    return odds / (1 + odds)


@kernel
def _fill_variances(x: Floats, out: Floats) -> None:
    """Compute what `Covariance.variances` does, from the parameters in all slots."""
    error, share = _sd(x[0]) ** 2, _share(x[7])
    out[_NOISE], out[_SERIAL] = error * (1 - share) + LEAST_SD**2, error * share
    out[_RATE] = _sd(-min(x[8], MOST_LOG))
    s0, s1, s2 = _sd(x[1]), _sd(x[2]), _sd(x[3])
    (t0, c0), (t1, c1) = _tanh_and_sech(x[4]), _tanh_and_sech(x[5])
    out[_G00], out[_G11], out[_G22] = s0 * s0, s1 * s1, s2 * s2
    out[_G01], out[_G02] = s0 * s1 * t0, s0 * s2 * t1
    out[_G12] = s1 * s2 * (t0 * t1 + c0 * c1 * _tanh_and_sech(x[6])[0])


@kernel
def _pull_back_variances(x: Floats, v: Floats, sums: Floats, out: Floats) -> None:
    """Turn twice the gradient for the variances ``v``, in SIMD lanes, into the parameters'."""
    gradient = sums[:, 0]
    for a in range(N_VARIANCES):
        for lane in range(1, SIMD_WIDTH):
            gradient[a] += sums[a, lane]
    noise, share = v[_NOISE] - LEAST_SD**2, _share(x[7])
    out[0] = gradient[_NOISE] * noise + gradient[_SERIAL] * v[_SERIAL]
    out[7] = (gradient[_SERIAL] - gradient[_NOISE]) * noise * share / 2
    out[8] = -gradient[_RATE] * v[_RATE] / 2
    g01, g02, g12 = gradient[_G01] * v[_G01], gradient[_G02] * v[_G02], gradient[_G12] * v[_G12]
    out[1] = gradient[_G00] * v[_G00] + g01 + g02
    out[2] = gradient[_G11] * v[_G11] + g01 + g12
    out[3] = gradient[_G22] * v[_G22] + g02 + g12
    s0, s1, s2 = _sd(x[1]), _sd(x[2]), _sd(x[3])
    (t0, c0), (t1, c1), (t2, c2) = _tanh_and_sech(x[4]), _tanh_and_sech(x[5]), _tanh_and_sech(x[6])
    last = gradient[_G12] * s1 * s2
    out[4] = gradient[_G01] * s0 * s1 * c0 * c0 + last * c0 * (c0 * t1 - t0 * c1 * t2)
    out[5] = gradient[_G02] * s0 * s2 * c1 * c1 + last * c1 * (c1 * t0 - t1 * c0 * t2)
    out[6] = last * c0 * c1 * c2 * c2


@kernel
def _fill_scales(f: Filter, which_set: int, values: Floats) -> None:
    """Give each case its wave's scale, from the ``values`` of the contrasts."""
    for wave in range(len(f.by_wave)):
        log_scale = 0.0
        for a in range(len(values)):
            log_scale += values[a] * f.contrasts[a, wave]
        f.by_wave[wave] = _sd(log_scale)
    for j in range(len(f.wave)):
        f.scale[which_set, j] = f.by_wave[f.wave[j]]


@kernel
def _pull_back_scales(f: Filter, out: Floats) -> None:
    """Turn the gradient for each case's log scale, in ``scratch``, into the contrasts'."""
    for wave in range(len(f.by_wave)):
        f.by_wave[wave] = 0.0
    for j in range(len(f.wave)):
        f.by_wave[f.wave[j]] += f.scratch[j]
    for a in range(len(out)):
        out[a] = dot(f.contrasts[a], f.by_wave, len(f.by_wave))


@kernel
def _filter_covariances(f: Filter, which_set: int, constant: float) -> None:
    """Fill one set's arrays, and ``by_lane[0]`` with each person's log normalising constant."""
    v, carried, gain, learnt = (
        f.variances[which_set],
        f.carried[which_set],
        f.gain[which_set],
        f.learnt[which_set],
    )
    white, serial, rate, zero = v[_NOISE] - LEAST_SD**2, v[_SERIAL], v[_RATE], repeated(0.0)
    for j in range(len(carried)):
        carried[j] = exp(-rate * f.gap[j])
    for batch in range(len(f.start) - 1):
        p00, p01, p02 = repeated(v[_G00]), repeated(v[_G01]), repeated(v[_G02])
        p11, p12, p22 = repeated(v[_G11]), repeated(v[_G12]), repeated(v[_G22])
        p03 = p13 = p23 = p33 = zero  # The last is less the serial variance.
        for j in range(f.start[batch], f.start[batch + 1], SIMD_WIDTH):
            decay, z1, z2 = load(carried, j), load(f.linear, j), load(f.square, j)
            p03, p13, p23, p33 = p03 * decay, p13 * decay, p23 * decay, p33 * decay * decay
            store(learnt[0], j, p03)
            store(learnt[1], j, p13)
            store(learnt[2], j, p23)
            store(learnt[3], j, p33)
            z3 = load(f.scale[which_set], j)
            c0, c1 = p00 + p01 * z1 + p02 * z2 + p03 * z3, p01 + p11 * z1 + p12 * z2 + p13 * z3
            c2 = p02 + p12 * z1 + p22 * z2 + p23 * z3
            c3 = p03 + p13 * z1 + p23 * z2 + (p33 + serial) * z3
            variance, noise = c0 + c1 * z1 + c2 * z2 + c3 * z3, z3 * z3 * white + LEAST_SD**2
            variance = if_above(variance, 0.0, variance, 0.0) + noise  # Rounding can go below 0.
            precision = load(f.seen, j) / variance
            g0, g1, g2, g3 = c0 * precision, c1 * precision, c2 * precision, c3 * precision
            store(f.scratch, j, variance)
            store(f.precision[which_set], j, precision)
            store(gain[0], j, g0)
            store(gain[1], j, g1)
            store(gain[2], j, g2)
            store(gain[3], j, g3)
            p00, p01, p02, p03 = p00 - g0 * c0, p01 - g0 * c1, p02 - g0 * c2, p03 - g0 * c3
            p11, p12, p13 = p11 - g1 * c1, p12 - g1 * c2, p13 - g1 * c3
            p22, p23, p33 = p22 - g2 * c2, p23 - g2 * c3, p33 - g3 * c3
    for j in range(len(carried)):
        f.scratch[j] = f.seen[j] * (constant - (_LOG_TAU + log(f.scratch[j])) / 2)
    for batch in range(len(f.start) - 1):
        total = zero
        for j in range(f.start[batch], f.start[batch + 1], SIMD_WIDTH):
            total = total + load(f.scratch, j)
        store(f.by_lane[0], batch * SIMD_WIDTH, total)


@kernel
def _filter_means(s: Series, f: Filter, which_set: int, k: int, out: Floats) -> None:
    """Add class ``k``'s log-likelihoods to ``out``.

    The predictors become prediction errors, and ``s.people`` is reused for the predicted serial
    errors.
    """
    gain, scale, zero = f.gain[which_set], f.scale[which_set], repeated(0.0)
    for batch in range(len(f.start) - 1):
        m0 = m1 = m2 = m3 = misfit = zero
        for j in range(f.start[batch], f.start[batch + 1], SIMD_WIDTH):
            m3 = m3 * load(f.carried[which_set], j)
            error = load(s.answer, j) - load(s.table[k], j) - m0
            error = error - m1 * load(f.linear, j) - m2 * load(f.square, j) - m3 * load(scale, j)
            store(s.table[k], j, error)
            store(s.people[k], j, m3)
            misfit = misfit + error * error * load(f.precision[which_set], j)
            m0, m1 = m0 + load(gain[0], j) * error, m1 + load(gain[1], j) * error
            m2, m3 = m2 + load(gain[2], j) * error, m3 + load(gain[3], j) * error
        log_likelihood = load(f.by_lane[0], batch * SIMD_WIDTH) - 0.5 * misfit
        for lane in range(SIMD_WIDTH):
            person = f.person[batch * SIMD_WIDTH + lane]
            if person >= 0:
                out[person] += in_lane(log_likelihood, lane)


@kernel
def _add_to_sum(f: Filter, which: int, values: Any) -> None:
    store(f.sums[which], 0, load(f.sums[which], 0) + values)


@kernel
def _smooth_means(s: Series, f: Filter, which_set: int, k: int) -> None:
    """Fill class ``k``'s scores and add to the sums, weighting people by ``by_lane[0]``.

    The gradient for any log scales is added to ``scratch``.
    """
    gain, learnt, zero = f.gain[which_set], f.learnt[which_set], repeated(0.0)
    white, stationary = (
        f.variances[which_set, _NOISE] - LEAST_SD**2,
        f.variances[which_set, _SERIAL],
    )
    for batch in range(len(f.start) - 1):
        weight = load(f.by_lane[0], batch * SIMD_WIDTH)
        r0 = r1 = r2 = r3 = noise = serial = rate = zero
        for j in range(f.start[batch + 1] - SIMD_WIDTH, f.start[batch] - 1, -SIMD_WIDTH):
            score = load(s.table[k], j) * load(f.precision[which_set], j) - load(gain[0], j) * r0
            score = score - load(gain[1], j) * r1 - load(gain[2], j) * r2 - load(gain[3], j) * r3
            store(s.score[k], j, weight * score)
            scaled = score * load(f.scale[which_set], j)
            r0, r3 = r0 + score, r3 + scaled
            r1, r2 = r1 + score * load(f.linear, j), r2 + score * load(f.square, j)
            decay = load(f.carried[which_set], j)
            earlier = load(s.people[k], j) + load(learnt[0], j) * r0 + load(learnt[1], j) * r1
            earlier = earlier + load(learnt[2], j) * r2 + load(learnt[3], j) * r3
            if len(f.wave):
                errors = earlier + r3 * stationary + scaled * white  # smoothed, before scaling
                store(f.scratch, j, load(f.scratch, j) + weight * scaled * errors)
            noise, serial = noise + scaled * scaled, serial + r3 * r3 * (1.0 - decay * decay)
            rate, r3 = rate - earlier * r3 * load(f.gap, j), r3 * decay
        _add_to_sum(f, _NOISE, weight * noise)
        _add_to_sum(f, _SERIAL, weight * serial)
        _add_to_sum(f, _RATE, weight * rate * 2.0)
        _add_to_sum(f, _G00, weight * r0 * r0)
        _add_to_sum(f, _G01, weight * r0 * r1)
        _add_to_sum(f, _G02, weight * r0 * r2)
        _add_to_sum(f, _G11, weight * r1 * r1)
        _add_to_sum(f, _G12, weight * r1 * r2)
        _add_to_sum(f, _G22, weight * r2 * r2)


@kernel
def _smooth_covariances(f: Filter, which_set: int) -> None:
    """Subtract what `_smooth_means` adds on average, weighting people by ``by_lane[1]``."""
    gain, learnt, zero = f.gain[which_set], f.learnt[which_set], repeated(0.0)
    white, stationary = (
        f.variances[which_set, _NOISE] - LEAST_SD**2,
        f.variances[which_set, _SERIAL],
    )
    for batch in range(len(f.start) - 1):
        weight = zero - load(f.by_lane[1], batch * SIMD_WIDTH)
        n00 = n01 = n02 = n03 = n11 = n12 = n13 = n22 = n23 = n33 = noise = serial = rate = zero
        for j in range(f.start[batch + 1] - SIMD_WIDTH, f.start[batch] - 1, -SIMD_WIDTH):
            g0, g1, g2, g3 = load(gain[0], j), load(gain[1], j), load(gain[2], j), load(gain[3], j)
            decay, z1, z2 = load(f.carried[which_set], j), load(f.linear, j), load(f.square, j)
            c0 = n00 * g0 + n01 * g1 + n02 * g2 + n03 * g3
            c1 = n01 * g0 + n11 * g1 + n12 * g2 + n13 * g3
            c2 = n02 * g0 + n12 * g1 + n22 * g2 + n23 * g3
            c3 = n03 * g0 + n13 * g1 + n23 * g2 + n33 * g3
            variance = load(f.precision[which_set], j) + g0 * c0 + g1 * c1 + g2 * c2 + g3 * c3
            z3 = load(f.scale[which_set], j)
            d0, d1 = variance - c0, variance * z1 - c1
            d2, d3 = variance * z2 - c2, variance * z3 - c3
            n00, n01 = n00 + d0 - c0, n01 + d1 - c0 * z1
            n02, n03 = n02 + d2 - c0 * z2, n03 + d3 - c0 * z3
            n11, n12, n13 = n11 + z1 * (d1 - c1), n12 + z1 * d2 - c1 * z2, n13 + z1 * d3 - c1 * z3
            n22, n23, n33 = n22 + z2 * (d2 - c2), n23 + z2 * d3 - c2 * z3, n33 + z3 * (d3 - c3)
            if len(f.wave):
                errors = load(learnt[0], j) * d0 + load(learnt[1], j) * d1 + load(learnt[2], j) * d2
                errors = errors + (load(learnt[3], j) + stationary) * d3 + variance * z3 * white
                store(f.scratch, j, load(f.scratch, j) + weight * z3 * errors)
            earlier = load(learnt[0], j) * n03 + load(learnt[1], j) * n13
            earlier = earlier + load(learnt[2], j) * n23 + load(learnt[3], j) * n33
            noise, serial = noise + variance * z3 * z3, serial + n33 * (1.0 - decay * decay)
            rate = rate - earlier * load(f.gap, j)
            n03, n13, n23, n33 = n03 * decay, n13 * decay, n23 * decay, n33 * decay * decay
        _add_to_sum(f, _NOISE, weight * noise)
        _add_to_sum(f, _SERIAL, weight * serial)
        _add_to_sum(f, _RATE, weight * rate * 2.0)
        _add_to_sum(f, _G00, weight * n00)
        _add_to_sum(f, _G01, weight * n01)
        _add_to_sum(f, _G02, weight * n02)
        _add_to_sum(f, _G11, weight * n11)
        _add_to_sum(f, _G12, weight * n12)
        _add_to_sum(f, _G22, weight * n22)


@kernel
def add_normal(s: Series, f: Filter, out: Floats) -> None:
    """Add a Normal item to classes × persons log weights, with the random effects summed out."""
    predict(s)
    n_sharing = len(out) // len(f.variances)
    for which_set in range(len(f.variances)):
        for a in range(len(f.slots)):
            f.parameters[which_set, f.slots[a]] = s.values[which_set, len(s.design) + a]
        _fill_variances(f.parameters[which_set], f.variances[which_set])
        _fill_scales(f, which_set, s.values[which_set, len(s.design) + len(f.slots) :])
        _filter_covariances(f, which_set, s.constant[0])
        for k in range(which_set, which_set + n_sharing):
            _filter_means(s, f, which_set, k, out[k])


@kernel
def differentiate_normal(s: Series, f: Filter, weights: Floats) -> None:
    """Fill ``s.gradient`` with the gradient, just after `add_normal`.

    The gradient for a set of variances goes in the row of the set's first class.
    """
    (n_classes, n_cases), n_terms = s.table.shape, len(s.design)
    n_sharing = n_classes // len(f.variances)
    for which_set in range(len(f.variances)):
        for a in range(N_VARIANCES):
            store(f.sums[a], 0, repeated(0.0))
        for j in range(len(f.wave)):
            f.scratch[j] = 0.0
        for k in range(which_set, which_set + n_sharing):
            for lane in range(len(f.person)):
                weight = weights[f.person[lane] * n_classes + k] if f.person[lane] >= 0 else 0.0
                f.by_lane[0, lane] = weight
                f.by_lane[1, lane] = weight + (f.by_lane[1, lane] if k > which_set else 0.0)
            _smooth_means(s, f, which_set, k)
            for c in range(n_terms):
                s.gradient[k, c] = dot(s.score[k], s.design[c], n_cases)
        _smooth_covariances(f, which_set)
        _pull_back_variances(f.parameters[which_set], f.variances[which_set], f.sums, f.by_slot)
        for a in range(len(f.slots)):
            s.gradient[which_set, n_terms + a] = f.by_slot[f.slots[a]]
        _pull_back_scales(f, s.gradient[which_set, n_terms + len(f.slots) :])

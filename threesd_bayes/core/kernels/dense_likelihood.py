"""The loss of `threesd_bayes.core.kernels.likelihood`, for a full matrix of stationary terms.

With that module's symbols, and ``C_i`` the derivative of C by parameter i::

    d loss / du[i] = sum_nm W[n, m] C_i[n, m] / 2
    W              = M (C^-1 - C^-1 Z (Z' C^-1 Z)^-1 Z' C^-1) - sum_y P y y' P

So one factorization and one inverse serve all the parameters. The members take turns in one matrix,
which stays in the processor's cache.
"""

import math

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.lapack import cholesky, invert, substitute
from threesd_bayes.core.kernels.likelihood import DEPENDENT, INFORMING
from threesd_bayes.core.kernels.stationary import TERM_SIZE, fill, slopes


@kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for n in range(len(x)):
        total += x[n] * y[n]
    return total


@kernel
def _add(out: Array, factor: float, x: Array) -> None:
    for n in range(len(out)):
        out[n] += factor * x[n]


@kernel
def _project(columns: Array, linear: int) -> tuple[Array, Array]:
    """Take from each of the ``columns`` (C, N) its part along the ``linear`` first ones before it.

    Returns ``inverse_r`` (C, C), whose row i gives what is left of column i as a sum of the
    columns, and the inverse squared norms (C,) of the remainders: 0 for one that repeats earlier
    ones.
    """
    count = len(columns)
    inverse_r, inverse = np.zeros((count, count)), np.zeros(count)
    for i in range(count):
        inverse_r[i, i], before = 1.0, _dot(columns[i], columns[i])
        for j in range(min(i, linear)):
            share = _dot(columns[i], columns[j]) * inverse[j]
            _add(columns[i], -share, columns[j])
            _add(inverse_r[i], -share, inverse_r[j])
        after = _dot(columns[i], columns[i])
        inverse[i] = 1 / after if after > DEPENDENT * before else 0.0
    return inverse_r, inverse


@kernel
def loglike_and_grad(
    loadings: Array,
    time: Array,
    noise: tuple,
    derivatives: tuple,
    shared: Array,
    own: Array,
    counts: tuple,
    results: tuple,
) -> None:
    """`likelihood.loglike_and_grad`, with times (N,) for its lags, and terms (R, K, 8).

    The ``loadings`` (P, N) of `fill` are the same for all members.
    """
    (white, terms), (d_white, white_index, d_terms, d_mean, mean_index) = noise, derivatives
    (integrated, linear), (values, information, coefficients) = counts, results
    size, count, free = len(time), len(shared) + own.shape[1], d_terms.shape[1]
    series = count - linear
    informing = min(series, INFORMING)
    share = math.sqrt(series / informing / 2)
    root, weights = np.empty((size, size)), np.empty((size, size))
    sums = np.zeros((size, 2, TERM_SIZE))
    for r in range(len(values)):
        fill(time, white[r, 0], terms[r], loadings, root)
        cholesky(root)
        errors = np.concatenate((shared, own[r]))
        substitute(root, False, errors)
        inverse_r, inverse = _project(errors, linear)
        loss = 0.0
        for n in range(size):
            loss += series * math.log(root[n, n])
        for i in range(count):
            if i >= linear:
                loss += _dot(errors[i], errors[i]) / 2
            elif i < integrated and inverse[i]:
                loss -= series * math.log(inverse[i]) / 2
        values[r, 0, 0] = loss
        for i in range(linear):
            coefficients[r, 0, i] = -inverse_r[linear, i]
        if not free:
            continue

        weighted = errors.copy()
        substitute(root, True, weighted)
        weights.fill(0.0)
        _add(weights.ravel(), 1 / math.sqrt(series), root.ravel())
        invert(weights)
        for i in range(count):
            if i < integrated or i >= linear:
                scale = 1.0 if i >= linear else series * inverse[i]
                for n in range(size):
                    _add(weights[n], -scale * weighted[i, n], weighted[i])

        gradient = values[r, 0, 1:]
        gradient.fill(0.0)
        information[r].fill(0.0)
        for m in range(informing):
            y, changes = weighted[linear + m], np.zeros((free, size))
            for k in range(terms.shape[1]):
                slopes(time, terms[r, k], weights, y, sums)
                for i in range(free):
                    by_parameter = d_terms[r, i, TERM_SIZE * k : TERM_SIZE * (k + 1)]
                    for n in range(size):
                        gradient[i] += _dot(sums[n, 0], by_parameter) / (2 * informing)
                        changes[i, n] += share * _dot(sums[n, 1], by_parameter)
            for j, i in enumerate(white_index):
                for n in range(size):
                    gradient[i] += d_white[r, j, n] * weights[n, n] / (2 * informing)
                    changes[i, n] += share * d_white[r, j, n] * y[n]
            for j, i in enumerate(mean_index):
                gradient[i] -= _dot(d_mean[r, j], weighted[linear]) / informing
                _add(changes[i], 1.0, d_mean[r, j])
            substitute(root, False, changes)
            for i in range(free):
                for j in range(linear):
                    _add(changes[i], -_dot(changes[i], errors[j]) * inverse[j], errors[j])
            for i in range(free):
                for j in range(free):
                    information[r, i, j] += _dot(changes[i], changes[j])

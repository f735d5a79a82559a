import numpy as np
import pytest

from threesd_bayes.core.kernels.dense import loglike_and_grad

RNG = np.random.default_rng(0)
SIZE = 37
TIME = np.sort(np.append(RNG.uniform(0, 90, SIZE - 2), [7.0, 7.0]))
LAG = np.abs(TIME[:, None] - TIME)
# A modulated oscillator, a fast overdamped one, and a Matern-5/2 in two terms.
TERMS = np.array(
    [
        [2, 0.05, 0.1, 0.5, 0.002, 1.5, 0.11, 0],
        [1, 2.0, 2.0, -0.3, 0, 0, 0, 0],
        [0.6, 0.3, 0.5, 0, 0, 0, 0, 0],
        [0.05, 0, 0.5, 0, 0, 0, 0, 2],
    ]
)
WHITE, D_WHITE, D_MEAN = RNG.uniform(1, 2, (3, SIZE))
LOADINGS = RNG.standard_normal((2, SIZE))
MOVED = [i for i in range(TERMS.size) if i % 8 < 7]


def matrix(white, terms):
    total = np.diag(white) + LOADINGS.T @ LOADINGS
    for a, b, c, d2, q, g, f, p in terms:
        d = np.sqrt(complex(d2))
        wave = (a * np.cos(d * LAG) + b * LAG * np.sinc(d * LAG / np.pi)).real
        total += wave * LAG**p * np.exp(-c * LAG - q * LAG**2 - g * np.sin(np.pi * f * LAG) ** 2)
    return total


def covariance(u):
    """The first entries of u move each number of the terms, and the next the white noise."""
    terms = TERMS.copy()
    terms.flat[MOVED] += u[:-2]
    return matrix(WHITE + u[-2] * D_WHITE, terms)


def projector(full, columns):
    inverse = np.linalg.inv(full)
    seen = columns @ inverse
    return inverse - seen.T @ np.linalg.solve(seen @ columns.T, seen)


@pytest.mark.parametrize(("integrated", "count"), [(0, 1), (2, 1), (3, 3)])
def test_loss_gradient_and_information_match_their_definitions(integrated, count, rng):
    columns, series = rng.standard_normal((3, SIZE)), 2 * rng.standard_normal((count, SIZE))
    free, d_mean = len(MOVED) + 2, D_MEAN * (count == 1)

    def loss(u):
        full, left, z = covariance(u), series - u[-1] * d_mean, columns[:integrated]
        volume = np.linalg.slogdet(full)[1] + np.linalg.slogdet(z @ np.linalg.solve(full, z.T))[1]
        return (np.sum(left @ projector(full, columns) * left) + count * volume) / 2

    def differences(function):
        return np.array([(function(u) - function(-u)) / 2e-7 for u in 1e-7 * np.eye(free)])

    d_terms = np.zeros((1, free, TERMS.size))
    d_terms[0, np.arange(len(MOVED)), MOVED] = 1
    noise, own = (WHITE[None, None], TERMS[None]), np.vstack([columns[2:], series])[None]
    slopes = D_WHITE[None, None], np.array([free - 2]), d_terms, d_mean[None, None]
    results = np.empty((1, 1, 1 + free)), np.empty((1, free, free)), np.empty((1, 1, 3))
    slopes = *slopes, np.array([free - 1])
    loglike_and_grad(LOADINGS, TIME, noise, slopes, columns[:2], own, (integrated, 3), results)

    full = covariance(np.zeros(free))
    outside, seen = projector(full, columns), columns @ np.linalg.inv(full)
    changes = differences(covariance) @ outside @ series.T / np.sqrt(2)
    changes[-1] += d_mean[:, None]
    information = np.einsum("inm,nk,jkm->ij", changes, outside, changes)
    np.testing.assert_allclose(results[0][0, 0, 0], loss(np.zeros(free)), rtol=1e-12)
    np.testing.assert_allclose(results[0][0, 0, 1:], differences(loss), rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(results[1][0], information, rtol=1e-5, atol=1e-5)
    best = np.linalg.solve(seen @ columns.T, seen @ series[0])
    np.testing.assert_allclose(results[2][0, 0], best, rtol=1e-9)

"""A covariance's graph, read as white noise plus stationary terms, against PyTensor's values."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.gp import cov
from pytensor import shared

from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.model.graph.batched import Batched
from threesd_bayes.model.graph.priors import interpreted
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.kernels import read_kernel

RNG = np.random.default_rng(0)
TIME = np.sort(np.append(RNG.uniform(0, 60, 21), [7.0, 7.0, 7.001]))
LAG, X, ERRORS = np.abs(TIME[:, None] - TIME), TIME[:, None], RNG.uniform(0.5, 2, len(TIME))
INPUTS = s, ls, period, jitter = pt.dscalars("s", "ls", "period", "jitter")
SAMPLE = {x.name: RNG.lognormal(1, 1, 6) for x in INPUTS}
PROBE = GraphProbe({x.name: x for x in INPUTS}, SAMPLE)


def marginal(kernel, inputs=X, noise=None):
    """The matrix that ``pm.gp.Marginal`` builds."""
    noise = cov.WhiteNoise(pt.sqrt(ERRORS**2 + jitter**2)) if noise is None else noise
    return pm.gp.util.stabilize(kernel(inputs) + noise(inputs))


def by_hand(process):
    return process + pt.diag(ERRORS**2 + jitter**2)


def by_pytensor(matrix):
    function = interpreted(INPUTS, [matrix], seed=0)
    return np.array([function(*draw)[0] for draw in zip(*SAMPLE.values(), strict=True)])


def as_read(matrix, time=TIME):
    noise = read_kernel(matrix, time, PROBE)
    assert isinstance(noise.terms, pt.TensorVariable)
    parts = Batched([noise.white, noise.terms], PROBE.inputs)(SAMPLE)
    return noise.celerite, Stationary(time, *parts)


def matern(**options):
    return s**2 * cov.Matern32(1, **options or {"ls": ls})


def quasiperiodic():
    return s**2 * cov.ExpQuad(1, ls) * cov.Periodic(1, period, ls=jitter)


# Each with its number of terms.
CELERITE = {
    "exponential": (1, lambda: marginal(s * cov.Exponential(1, ls))),
    "matern 1/2": (1, lambda: marginal(cov.Matern12(1, ls) * s, noise=cov.WhiteNoise(jitter))),
    "matern 3/2": (1, lambda: marginal(matern())),
    "fixed scale": (1, lambda: marginal(matern(ls=3))),
    "inverse scale": (1, lambda: marginal(matern(ls_inv=ls))),
    "scale as a list": (1, lambda: marginal(matern(ls=pt.stack([ls])))),
    "years": (1, lambda: marginal(matern(), (X - 20) / 365.25)),
    "one of two columns": (
        1,
        lambda: marginal(cov.Matern32(2, ls, active_dims=[1]), np.column_stack([ERRORS, TIME])),
    ),
    "sum": (3, lambda: marginal(matern() + cov.Exponential(1, period) + cov.Constant(s))),
    "damped cosine": (1, lambda: marginal(s * cov.Cosine(1, period) * cov.Exponential(1, ls))),
    "two cosines": (2, lambda: marginal(cov.Cosine(1, period) * cov.Cosine(1, ls))),
    "white in a product": (
        1,
        lambda: marginal((cov.Matern12(1, ls) + cov.WhiteNoise(s)) * matern(ls=period)),
    ),
    "white alone": (1, lambda: marginal(cov.WhiteNoise(s))),
    "fixed diagonal": (1, lambda: pt.constant(np.diag(ERRORS))),
    "by hand": (1, lambda: by_hand(s**2 * pt.exp(-LAG / ls))),
    "by hand, as a root": (1, lambda: (root := pt.linalg.cholesky(marginal(matern()))) @ root.T),
    "shared times": (1, lambda: marginal(matern(), (t := shared(TIME))[:, None] - t.mean())),
    "by hand, indexed": (1, lambda: pt.exp(-LAG / ls)[np.diag_indices(len(TIME))].inc(s * ERRORS)),
    "by hand, signed": (1, lambda: by_hand(pt.exp(-pt.abs((X - TIME) / ls)))),
    "by hand, identity": (1, lambda: pt.exp(-LAG / ls) + np.eye(len(TIME)) * (ERRORS + jitter)),
    "by hand, oscillator": (
        1,
        lambda: by_hand(pt.exp(-LAG / ls) * (pt.cos(w := LAG / period) + s * pt.sin(w))),
    ),
    "by hand, two sines": (2, lambda: by_hand(pt.sin(LAG / ls) * pt.sin(LAG / s))),
    "by hand, sine and cosine": (
        4,
        lambda: by_hand(
            pt.sin(LAG / ls) * pt.cos(LAG / s) + 3 * pt.cos(LAG * ls) * pt.sin(LAG * s)
        ),
    ),
}
FULL = {
    "squared exponential": (1, lambda: marginal(s * cov.ExpQuad(1, ls))),
    "quasi-periodic": (1, lambda: marginal(quasiperiodic())),
    "with a cosine": (
        2,
        lambda: marginal(cov.ExpQuad(1, ls) * (cov.Periodic(1, period, s) + cov.Cosine(1, period))),
    ),
    "matern 5/2": (2, lambda: marginal(s * cov.Matern52(1, ls))),
    "matern times cosine": (2, lambda: marginal(matern() * cov.Cosine(1, period))),
    "by hand, cosine inside": (1, lambda: by_hand(pt.exp(s * (pt.cos((X - TIME) / period) - 1)))),
}


@pytest.mark.parametrize("name", [*CELERITE, *FULL])
def test_the_terms_add_up_to_the_matrix(name):
    count, build = (CELERITE | FULL)[name]
    matrix = build()
    (celerite, found), expected = as_read(matrix), by_pytensor(matrix)
    assert (celerite, found.terms.shape[1]) == (name in CELERITE, count)
    # pm.gp puts 1e-12 under a root, which takes 1e-6 from an exponential kernel at zero lag.
    errors = np.abs(found.matrix() - expected).max(axis=(1, 2))
    assert (errors <= 2e-6 * np.abs(expected).max(axis=(1, 2))).all()


OTHERS = {
    "fixed matrix": lambda: pt.constant(np.exp(-LAG) + np.diag(ERRORS)),
    "rational": lambda: marginal(cov.RatQuad(1, s, ls)),
    "linear": lambda: marginal(matern() + cov.Linear(1, s)),
    "an indicator": lambda: marginal(matern(), ERRORS[:, None]),
    "time and an indicator": lambda: marginal(cov.ExpQuad(2, ls), np.column_stack([TIME, ERRORS])),
    "rounded times": lambda: marginal(matern(), X.round(3)),
    "warped": lambda: marginal(matern(), X + 1e-5 * X**2),
    "amplitude of each point": lambda: by_hand(pt.exp(-LAG / ls) * ERRORS * ERRORS[:, None]),
    "two periods": lambda: marginal(cov.Periodic(1, period, s) * cov.Periodic(1, ls, s)),
    "nightly": lambda: by_hand(s * (LAG < 0.5)),
    "cut off only at rare draws": lambda: by_hand(pt.exp(-pt.minimum(LAG / ls, 1e4))),
    "not symmetric": lambda: by_hand(pt.exp(-(X - TIME) / (100 + ls))),
    "diagonal inside": lambda: pt.exp(by_hand(-LAG / ls)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_any_other_matrix_is_left_alone(name):
    assert read_kernel(OTHERS[name](), TIME, PROBE) is None


def test_the_jitter_of_pymc_is_kept():
    white = as_read(marginal(matern()))[1].white
    np.testing.assert_allclose(white - ERRORS**2 - SAMPLE["jitter"][:, None] ** 2, 1e-6, rtol=1e-6)


@pytest.mark.parametrize("span", [1.0, 0.005])
@pytest.mark.parametrize("kernel", [lambda: cov.Exponential(1, ls / 100), quasiperiodic])
def test_julian_dates_keep_their_digits(kernel, span):
    dates = 2_458_000 + span * TIME
    raw, expected = (marginal(kernel(), x[:, None]) for x in (dates, dates - dates[0]))
    expected = by_pytensor(expected)
    assert np.abs(by_pytensor(raw) - expected).max() > 1e-4
    np.testing.assert_allclose(as_read(raw, dates)[1].matrix(), expected, rtol=0, atol=1e-5)

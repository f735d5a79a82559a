"""The sampler on densities whose moments are known in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from threesd_bayes.core.mcmc import modes, sampler
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.sampler import PosteriorDensity


def assert_mean(values, expected):
    """Each run of 20 draws comes from its own walkers, and the walkers are independent."""
    means = np.reshape(values, (100, -1)).mean(axis=1)
    assert abs(means.mean() - expected) < 4 * means.std() / 10


def sampled(density, centre, error, prior, angles=None):
    posterior = PosteriorDensity(density, np.array(centre), np.array(error), prior, angles)
    return sampler.sample(posterior, (4, 500), np.random.default_rng(0))


def normals(*sigma):
    return np.random.default_rng(1).normal(0, sigma, (256, len(sigma)))


def peaks(centres, widths, shares):
    def density(x):
        each = stats.norm.logpdf(x[:, None], centres, np.reshape(widths, (-1, 1))).sum(axis=2)
        return special.logsumexp(each, axis=1, b=shares)

    return density


@pytest.mark.parametrize("step", [1.0, 0.3])
def test_a_step_keeps_the_mixture_that_it_is_reversible_under(step):
    rng, roots = np.random.default_rng(0), np.array([[[1, 0], [0.8, 0.5]], [[0.3, 0], [0, 2.0]]])
    mixture = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 0], [1, 2]]), roots)
    points = mixture.draw(10_000, rng)
    for _ in range(10):
        points = mixture.stepped(points, np.full(len(points), step), rng)[0]
    fresh = mixture.draw(10_000, rng)
    for view in (lambda x: x[:, 0], lambda x: x[:, 1], mixture.log_density):
        assert stats.ks_2samp(view(points), view(fresh)).pvalue > 1e-4


def test_modes_get_their_weights_though_the_guess_is_in_a_minor_one():
    centres = np.array([[0.0, 0, 0], [4, 4, -3], [-5, 2, 4]])  # no scan of one axis finds another
    density = peaks(centres, [0.1, 0.3, 0.2], [0.1, 0.6, 0.3])
    chains = sampled(density, centres[0], [0.1] * 3, normals(4, 4, 4))
    assert chains.mixed and chains.points.shape == (4, 500, 3)
    assert_mean(chains.points[..., 0] > 2, 0.6)
    assert_mean(chains.points[..., 0] < -2, 0.3)


def test_minor_modes_keep_their_weights_in_many_dimensions():
    """As with the multiples of a rotation period, each mode needs other amplitudes."""
    centres, widths = np.zeros((3, 9)), np.full((3, 9), 0.7)
    centres[:, 0], centres[:, 1:4], widths[:, 0] = [0, 1, -1], 2 * np.eye(3), 0.03

    def density(x):
        each = -(((x[:, None] - centres) / widths) ** 2).sum(axis=2) / 2
        return special.logsumexp(each, axis=1, b=[0.85, 0.1, 0.05])

    chains = sampled(density, centres[0], widths[0], normals(*[1.2] * 9))
    assert chains.mixed
    assert_mean(chains.points[..., 0] > 0.5, 0.1)
    assert_mean(chains.points[..., 0] < -0.5, 0.05)


def test_the_scan_finds_aliases_that_are_too_narrow_for_the_prior_to_hit():
    density = peaks(np.array([[0.3], [-1.1], [1.7]]), [4e-4] * 3, [0.5, 0.3, 0.2])
    found = modes.scanned_peaks(density, np.array([0.3]), np.array([4e-4]), normals(1), 20_000)
    assert np.sort(found[:, 0]) == pytest.approx([-1.1, 0.3, 1.7], abs=4e-4)


def test_a_mode_that_only_the_guess_knows_is_reported():
    density = peaks(np.array([[0.0, 0], [3, 3]]), [1, 1e-5], [0.5, 0.5])
    chains = sampled(density, [3.0, 3.0], [1e-5, 1e-5], normals(3, 3))
    assert chains.unconfirmed is not None
    assert_mean(np.abs(chains.points - 3).max(axis=2) < 1e-3, 0.5)


def test_the_funnel_of_a_nearly_circular_orbit():
    """The eccentricity vector is normal about (0.05, 0), so the eccentricity is Rician."""

    def density(x):
        vector = np.exp(x[:, 0] + 1j * x[:, 1])
        return 2 * x[:, 0] - np.abs(vector - 0.05) ** 2 / (2 * 0.04**2)

    prior = np.column_stack([normals(1.5)[:, 0] - 2, np.linspace(-np.pi, np.pi, 256)])
    chains = sampled(density, [-3.0, 2 * np.pi], [0.8, 0.8], prior, np.array([False, True]))
    assert chains.mixed and chains.unconfirmed is None
    e, phase = np.exp(chains.points[..., 0]), chains.points[..., 1]
    assert_mean(e < stats.rice.ppf(0.05, 0.05 / 0.04, scale=0.04), 0.05)
    assert_mean(e * np.cos(phase), 0.05)
    assert_mean((e * np.sin(phase)) ** 2, 0.04**2)


def test_chains_that_cannot_mix_say_so(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_ROUNDS", 2)

    def ring(x):
        return -((np.hypot(x[:, 1], x[:, 2]) - 1) ** 2) / 2e-8 - x[:, 0] ** 2 / 2

    chains = sampled(ring, [0.0, 1, 0], [1, 1e-4, 1], normals(1, 1, 1))
    assert not chains.mixed and chains.slowest > 0
    with pytest.raises(sampler.NoStart):
        sampled(lambda x: np.full(len(x), np.nan), [0.0], [1.0], normals(1))

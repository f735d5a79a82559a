import numpy as np
import pytest
from astropy import units as u

from threesd_bayes.data import RVData
from threesd_bayes.data.training import regular_sample, training_sample

DATA = RVData([0.0, 1.02, 2.98, 7.0], [1.0, -1.0, 2.0, 0.0])
GRID = np.arange(0, 8, 0.25)
SERIES = np.random.default_rng(0).standard_normal((2, len(GRID)))


def test_simulations_are_sampled_at_the_nearest_times():
    picked = SERIES[:, [0, 4, 12, 28]]
    for training in (picked, (GRID, SERIES), (GRID * 24 * u.h, SERIES / 1000 * u.km / u.s)):
        np.testing.assert_allclose(training_sample(DATA, training), picked - picked.mean())


def test_a_regular_sample_keeps_its_own_step():
    step, series = regular_sample(DATA, (GRID * 24 * u.h, SERIES))
    assert step == pytest.approx(0.25)
    np.testing.assert_array_equal(series, SERIES)
    assert regular_sample(DATA, SERIES[:, :4])[0] is None
    with pytest.raises(ValueError, match="equal steps"):
        regular_sample(DATA, (GRID**2, SERIES))


@pytest.mark.parametrize("parse", [training_sample, regular_sample])
@pytest.mark.parametrize(
    ("training", "words"),
    [(SERIES[:, :4].T, "Transpose"), (np.ones((2, 4)), "constant"), (tuple(SERIES[:, :4]), "pair")],
)
def test_both_uses_refuse_the_same_samples(parse, training, words):
    with pytest.raises(ValueError, match=words):
        parse(DATA, training)

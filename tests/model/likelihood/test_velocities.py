"""One observed variable per instrument is the same model as one for all."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, coloured_data, exponential
from threesd_bayes.model.likelihood.velocities import find_velocities
from threesd_bayes.model.null.editing import observing, with_term
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.simulator import Simulator
from threesd_bayes.model.posterior.pointwise import log_likelihood
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.montecarlo.sources.given import _require_same_velocities

pytestmark = pytest.mark.filterwarnings("ignore:The null model cannot")

PLAIN = coloured_data(amplitude=4, count=40)
WHICH = np.random.default_rng(0).integers(0, 2, 40)
# Rounded, so that many velocities are equal.
DATA = sd.RVData(PLAIN.time, PLAIN.rv.round(), PLAIN.rv_err, np.array(["a", "b"])[WHICH])
PLACES = [np.flatnonzero(which == WHICH) for which in (0, 1)]
RED = exponential(DATA.time[PLACES[1]]) + np.eye(len(PLACES[1]))


def apart(data=DATA, places=PLACES):
    with pm.Model() as model:
        for k, place in enumerate(places):
            mean, sigma = pm.Normal(f"offset{k}", 0, 30), pm.HalfNormal(f"sigma{k}", 3)
            pm.Normal(f"rv{k}", mean, sigma, observed=data.rv[place])
    return model


def mixed():
    with pm.Model() as model:
        pm.StudentT("rv0", 5, mu=pm.Flat("first"), sigma=2, observed=DATA.rv[PLACES[0]])
        mean = pm.Flat("second") * np.ones(len(RED))
        pm.MvNormal("rv1", mean, RED, observed=DATA.rv[PLACES[1]])
    return model


def test_it_gives_the_answer_of_one_variable():
    with pm.Model() as whole:
        mean, sigma = pm.Normal("offset", 0, 30, shape=2), pm.HalfNormal("sigma", 3, shape=2)
        pm.Normal("rv", mean[WHICH], sigma[WHICH], observed=DATA.rv)
    options = {"frequency": GRID, "draws": 20, "replicates": 5, "tail": "count", **QUIET}
    first, second = (sd.significance(DATA, model, **options) for model in (apart(), whole))
    found, expected = (float(result.observed_data.statistic) for result in (first, second))
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("data", "places"),
    [
        (DATA, PLACES[::-1]),
        (sd.RVData(DATA.time, DATA.rv), [np.arange(25, 40), np.arange(25)]),
        (PLAIN, PLACES),
        (PLAIN, np.split(np.random.default_rng(1).permutation(40), [7, 20])),
    ],
)
def test_any_partition_is_found(data, places):
    found = find_velocities(data, apart(data, places)).places.values()
    assert [place.tolist() for place in found] == [place.tolist() for place in places]


def test_points_that_cannot_be_told_apart_or_are_missing_are_refused():
    with pytest.raises(ValueError, match=r"unclear which points \['rv0', 'rv1'\]"):
        find_velocities(sd.RVData(DATA.time, DATA.rv), apart())
    with pytest.raises(ValueError, match="observe each point once"):
        find_velocities(DATA, apart(places=PLACES[:1]))


def test_families_may_differ():
    null, draw = Null(DATA, mixed()), {"first": np.array([50.0]), "second": np.array([-50.0])}
    expected = np.eye(40) * null.covariance({}).variance[0, PLACES[0][0]]
    expected[np.ix_(PLACES[1], PLACES[1])] = RED
    np.testing.assert_allclose(null.covariance({}).matrix()[0], expected, atol=1e-9)
    assert expected[PLACES[0][0], PLACES[0][0]] == pytest.approx(4 * 5 / 3, rel=0.02)
    replicate = Simulator(null)(draw, 1, np.random.default_rng(0))
    np.testing.assert_array_equal(replicate.series[0] < 0, WHICH)

    simulated = sd.RVData(DATA.time, replicate.series[0])
    found = find_velocities(simulated, observing(null, replicate)).places.values()
    assert [place.tolist() for place in found] == [place.tolist() for place in PLACES]

    signal = np.sin(DATA.time)
    larger = Null(DATA, with_term(DATA, null.model, lambda: pm.Flat("height") * signal))
    found = larger.mean(draw | {"height": np.array([3.0])})[0]
    np.testing.assert_allclose(found, 50 - 100 * WHICH + 3 * signal)


def test_a_posterior_of_other_velocities_is_refused():
    null = Null(DATA, apart())
    posterior = Draws.of(null.model, null.probe.first(4), 4).parameters
    observed = posterior[[]].assign(rv1=("n", DATA.rv[PLACES[1]]))
    _require_same_velocities(null, {"posterior": posterior, "observed_data": observed})
    with pytest.raises(ValueError, match="other velocities"):
        _require_same_velocities(null, {"posterior": posterior, "observed_data": observed + 1})


CENTRES = np.array([DATA.rv[place].mean() for place in PLACES])


def converted(zero, unit, places, dtype=float):
    """One model, on the velocities less ``zero`` (2,) and in this unit."""
    seen = ((DATA.rv - zero[WHICH]) / unit).astype(dtype)
    with pm.Model() as model:
        mean = (pm.Normal("offset", 0, 30, shape=2) - zero)[WHICH] / unit
        sigma = pm.HalfNormal("sigma", 3) / unit
        for k, place in enumerate(places):
            pm.StudentT(f"rv{k}", 5, mu=mean[place], sigma=sigma, observed=seen[place])
    return Null(DATA, model)


@pytest.mark.parametrize(
    "how",
    [
        (np.full(2, DATA.rv.mean()), 1, [np.arange(40)]),
        (CENTRES, 1000, PLACES[::-1]),
        (CENTRES, DATA.rv.std(), [np.arange(40)], "float32"),
    ],
)
def test_a_zero_point_and_a_unit_change_nothing(how):
    def read(null):
        draw = {"offset": np.array([[3.0, -2.0]]), "sigma": np.array([1.5])}
        series = Simulator(null)(draw, 200, np.random.default_rng(0)).series
        assert (
            stats.kstest((series - [3, -2] @ np.eye(2)[:, WHICH]).ravel(), "t", (5, 0, 1.5))[1]
            > 1e-4
        )
        return null.mean(draw), null.covariance(draw).variance, log_likelihood(null, draw, 1)["rv"]

    plain = converted(np.zeros(2), 1, [np.arange(40)])
    for found, expected in zip(read(converted(*how)), read(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "seen", [-DATA.rv, DATA.rv - 0.01 * DATA.time, DATA.rv + np.eye(40)[3] / 2]
)
def test_any_other_change_of_the_velocities_is_refused(seen):
    with pm.Model() as model:
        pm.Normal("rv", observed=seen)
    with pytest.raises(ValueError, match="built on other data"):
        find_velocities(DATA, model)


def test_velocities_inside_a_larger_array_are_refused_by_name():
    with pm.Model() as model:
        pm.Normal("both", observed=np.c_[DATA.rv, DATA.time])
    with pytest.raises(ValueError, match=r"'both' holds the velocities in an array of shape"):
        find_velocities(DATA, model)

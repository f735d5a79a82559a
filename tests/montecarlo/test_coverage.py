"""Bounds, intervals and the early stop hold as often as they say, if rare draws carry the tail.

A toy null stands in for Algorithm 1: a draw is its own p-value q, and a replicate reaches the data
with that chance. Everything from the draws to the quoted figures is the package's own.
"""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from tests.toy_null import PRIORS, runs
from threesd_bayes import noise
from threesd_bayes.compat import groups_of
from threesd_bayes.core import pvalue
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.stopping import CHEAP, COSTLY, Stop
from threesd_bayes.studies.calibration.procedure import Counts


def assert_rare(events, chance):
    """No more often than the chance allows, at 99.99% confidence."""
    assert sum(events) <= stats.binom.ppf(0.9999, len(events), chance)


@pytest.mark.parametrize("name", ["1% of draws carry all", "1% of draws carry most", "no spread"])
def test_a_count_covers_the_true_p_value(name):
    truth, found = PRIORS[name].mean, runs(PRIORS[name], 100, draws=100, replicates=40)
    assert_rare([p.upper < truth for p in found], 0.05)
    assert_rare([p.lower > truth for p in found], 0.05)
    assert_rare([not p.is_bound and abs(p.value - truth) > 3 * p.mcse for p in found], 0.05)
    assert np.median([p.upper for p in found]) < 0.06


def test_replicates_taken_as_independent_do_not_cover():
    """The same check fails without the draws as the unit, so it can fail."""
    rng, prior = np.random.default_rng(0), PRIORS["1% of draws carry all"]
    grids = (rng.random((100, 40)) < prior.draw(rng, 100)[:, None] for _ in range(100))
    with pytest.raises(AssertionError):
        assert_rare([pvalue.counted(x, 100, alike=True).upper < prior.mean for x in grids], 0.05)


@pytest.mark.parametrize("name", PRIORS)
def test_the_bounds_of_the_draws_alone_cover(name):
    rng, prior = np.random.default_rng(1), PRIORS[name]
    shares = rng.binomial(40, prior.draw(rng, 1000 * 50)).reshape(1000, 50) / 40
    lower, upper = np.array([pvalue.mean_bounds(x, 50, 0.95) for x in shares]).T
    assert_rare(lower > prior.mean, 0.05)
    assert_rare(upper < prior.mean, 0.05)


@pytest.mark.parametrize("hits", [0, 1, 7, 30])
def test_bounds_on_zeros_and_ones_are_clopper_and_pearsons(hits):
    exact = stats.binomtest(hits, 30).proportion_ci(0.9)
    assert pvalue.mean_bounds(1.0 * (np.arange(30) < hits), 30, 0.95) == pytest.approx(exact)


def endings(stop, p):
    """Every way in which a count can end, as rows of exceedances, replicates and exact chance."""
    live, found = {0: np.ones(1)}, []
    while live:
        chances = live.pop(done := min(live))
        for hits in np.flatnonzero(chances > 1e-9):
            if stop.ends(hits, done):
                found.append((hits, done, chances[hits]))
                continue
            more = (look := stop.next_look(hits, done)) - done
            gained = stats.binom.pmf(np.arange(more + 1), more, p)
            live.setdefault(look, np.zeros(look + 1))[hits : hits + more + 1] += (
                chances[hits] * gained
            )
    return np.array(found).T


STEP = Stop(np.inf, 2000, threshold=0.01)


@pytest.mark.parametrize("p", [0.002, 0.007, 0.00999, 0.01001, 0.012, 0.019, 0.05, 0.3])
def test_the_bounds_of_a_decided_count_cover(p):
    hits, size, chance = endings(STEP, p)
    assert chance.sum() == pytest.approx(1, abs=1e-5)
    pairs = zip(hits, size, strict=True)
    lower, upper = np.array([pvalue.binomial_bounds(h, n, STEP.confidence(h)) for h, n in pairs]).T
    assert chance[lower > p].sum() <= 0.05 and chance[upper < p].sum() <= 0.05


def test_a_decided_count_has_the_false_alarm_rate_and_the_power_of_a_full_one():
    """Under the null p is uniform, so the rate is the integral of the chance of passing."""
    grid = np.arange(0.0005, 0.04, 0.001)
    ends = (endings(STEP, p) for p in grid)
    passing = np.array([chance[(hits + 1) / (n + 1) <= 0.01].sum() for hits, n, chance in ends])
    assert 0.001 * passing.sum() == pytest.approx(0.01, rel=0.01)
    assert np.abs(passing - stats.binom.cdf(19, 2000, grid)).max() < 0.04


def test_a_search_step_does_not_accept_what_rare_draws_explain():
    size = {"draws": 100, "replicates": 20, "threshold": 0.01, "stop": STEP}
    found = runs(PRIORS["2% of draws carry all"], 100, **size)
    assert_rare([p.passes(0.01) for p in found], 0.005)


@pytest.mark.parametrize("stop", [CHEAP.quoted, COSTLY.quoted, Stop(3, 300, 10)])
@pytest.mark.parametrize("p", [0.0011, 0.004, 0.035, 0.1, 0.4])
def test_a_count_that_stops_when_precise_keeps_its_errors(stop, p):
    rng = np.random.default_rng(3)
    whole = rng.random((400, stop.most)) < p
    found = [pvalue.counted(x[: stop.length(x), None], stop.length(x), True) for x in whole]
    assert_rare([x.upper < p for x in found], 0.05)
    assert_rare([x.lower > p for x in found], 0.05)
    assert_rare([not x.is_bound and abs(x.value - p) > 3 * x.mcse for x in found], 0.02)


@pytest.mark.parametrize("name", ["1% of draws carry most", "Beta(0.3, 1)"])
def test_the_default_count_covers_the_true_p_value(name):
    stop, truth = Stop(20, 2000, 50), PRIORS[name].mean
    found = runs(PRIORS[name], 100, draws=stop.most, replicates=1, stop=stop)
    assert_rare([p.upper < truth for p in found], 0.05)
    assert_rare([p.lower > truth for p in found], 0.05)
    assert all(p.exceedances == 20 or p.samples in (50, 2000) for p in found)
    assert all(
        p.tail_draws is None or p.tail_draws.overall.sum() == pytest.approx(1) for p in found
    )


def test_a_search_step_simulates_no_more_than_it_needs(monkeypatch):
    sizes, whole = [], Experiment.__call__

    def counted(self, task, seeds):
        sizes.append(task.size)
        return whole(self, task, seeds)

    monkeypatch.setattr(Experiment, "__call__", counted)
    data = white_data(amplitude=6)
    found = sd.search(data, sd.null_model(data), frequency=GRID, test="max", **QUIET)
    planet, rest = (groups_of(step)["p_value"]["replicates"].values for step in found.steps)
    assert planet.tolist() == [np.ceil(np.log(0.04) / np.log(0.99))] * 2
    assert found.signals["p_value"].iloc[0] <= 0.01
    assert rest[1] == rest[0] <= 96
    assert sum(sizes) == planet.sum() + rest.sum()


def test_a_heavy_tailed_jitter_gives_the_p_value_of_a_long_count():
    data = white_data(amplitude=2.5)
    model = sd.null_model(data, noise=noise.White(pm.HalfCauchy.dist(0.05)))
    options = {"modes": "prior", "periodogram": "lomb-scargle", "standardize": None}
    options |= {"frequency": GRID, "tail": "count", "progressbar": False}

    def row(seed, draws, replicates):
        sizes = {"draws": draws, "replicates": replicates, "random_seed": seed}
        return sd.summary(sd.significance(data, model, **options | sizes)).iloc[0]

    long, rows = row(0, 8000, 1), [row(seed, 20, 400) for seed in range(1, 4)]
    for each in rows:
        assert abs(each.p_value - long.p_value) < 4 * np.hypot(each.mcse, long.mcse)
        assert each.mcse < 0.5 * long.p_value
        assert "fresh draw" in each.note


def test_the_error_of_a_reweighting_is_its_scatter():
    rng, found = np.random.default_rng(2), []
    for x in rng.standard_normal((400, 300)):
        shares = rng.binomial(10, stats.norm.cdf(x - 2)) / 10
        draws = TailDraws.of({}, shares, int(10 * shares.sum()), 300)
        factor, error = draws.factor(0.1 * x**2, pvalue.mean_error(shares, 300) / shares.mean())
        found.append((factor * shares.mean(), factor * shares.mean() * error))
    value, error = np.array(found).T
    truth = stats.norm.cdf(-2 / np.sqrt(2.25))  # the weights give x the variance 1.25
    assert value.mean() == pytest.approx(truth, abs=4 * value.std() / np.sqrt(400))
    assert np.sqrt((error**2).mean()) == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 400))


def test_a_calibration_takes_its_draws_as_the_unit_of_error():
    per_draw = np.array([40, *[0] * 99])
    counts = Counts(*np.array([[40], [4000], [0], [per_draw @ per_draw]]))
    assert counts.mcse(100)[0] == pytest.approx(stats.sem(per_draw / 40, ddof=0))

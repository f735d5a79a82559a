import json

import numpy as np
import pymc as pm
import pytest
from astropy import units as u

import threesd_bayes as sd
from tests.scenarios import (
    GRID,
    QUIET,
    assert_rate,
    assert_same_distribution,
    coloured_data,
    exponential,
    gaussian,
    sinusoid,
    white_data,
)
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of

DATA = white_data()
SMALL = {"frequency": GRID, "draws": 8, "replicates": 25, **QUIET}


@pytest.fixture(scope="module")
def model():
    return sd.null_model(DATA)


@pytest.fixture(scope="module")
def result(model):
    return sd.significance(DATA, model, **SMALL)


def test_layout(result):
    groups = groups_of(result)
    assert set(groups["periodogram"]) >= {"power", "expected_power", "standardized_power"}
    assert set(groups["observed_data"]) == {"rv", "statistic", "peak_frequency"}
    for name in ("prior", "empirical_prior"):
        predictive = groups[f"{name}_predictive"]
        assert dict(predictive.statistic.sizes) == {"chain": 1, "draw": 8, "pred_id": 25}
        assert predictive.rv.shape == (1, 8, 60)
        assert predictive.draw.equals(groups[name].draw)
    attrs = groups["p_value"].attrs
    assert attrs == dict(result.attrs)
    assert all(isinstance(value, str | int | float) for value in attrs.values())
    assert json.loads(attrs["settings"])["replicates"] == 25


def test_summary_is_the_count(result):
    table = sd.summary(result)
    assert list(table.index) == ["prior", "empirical"]
    hits = int((result.prior_predictive.statistic >= result.observed_data.statistic).sum())
    assert table.p_value["prior"] == (hits + 1) / 201
    assert (table.lower <= table.p_value).all() and (table.p_value <= table.upper).all()
    assert "binomial noise" in table.note["empirical"]
    assert f"p = {table.p_value['prior']:.3f} +- {table.mcse['prior']:.3f}" in sd.explain(result)


def test_a_stored_replicate_goes_through_detect_like_data():
    """The one rule: refitting a replicate from scratch gives the statistic that was stored."""
    data = coloured_data()

    def model_of(rv):
        mean = nuisance.Offset(pm.Normal.dist(0, 5)) + nuisance.Harmonics(pm.Normal.dist(23, 2))
        parts = noise.White(pm.HalfNormal.dist(1)) + noise.Exponential(pm.HalfNormal.dist(2))
        series = sd.RVData(data.time, rv, data.rv_err)
        return series, sd.null_model(series, mean, parts)

    stored = sd.significance(
        *model_of(data.rv), modes="empirical", **SMALL
    ).empirical_prior_predictive
    for draw in range(3):
        again = sd.detect(*model_of(stored.rv.values[0, draw]), frequency=GRID)
        assert again.statistic == pytest.approx(stored.statistic.values[0, draw, 0], rel=1e-5)


def test_the_seed_decides_the_result(model, result):
    same = sd.significance(DATA, model, **SMALL | {"modes": "empirical"})
    other = sd.significance(DATA, model, **SMALL | {"random_seed": None})
    again = sd.significance(DATA, model, **SMALL | {"random_seed": other.attrs["random_seed"]})
    name = "empirical_prior_predictive"
    assert groups_of(same)[name].equals(groups_of(result)[name])
    assert not groups_of(other)[name].equals(groups_of(result)[name])
    assert groups_of(again)[name].equals(groups_of(other)[name])


def test_progress_bar(model, capsys):
    sd.significance(DATA, model, **SMALL | {"progressbar": True})
    assert "200/200" in capsys.readouterr().err


def test_the_shortcut_does_not_refit():
    data = white_data(count=15)
    model = sd.null_model(data, noise=noise.White(error_bars=False))
    options = {"period": 5.3, "modes": "prior", "draws": 20, **QUIET}
    held, refitted = (
        sd.significance(data, model, refit_noise=refit, **options).prior_predictive.statistic
        for refit in (False, True)
    )
    assert_rate(int((held > 4).sum()), 4000, np.exp(-4))
    assert_rate(int((refitted > 4).sum()), 4000, (1 - 8 / 15) ** 6)


def test_empirical_priors_have_the_width_asked_for(model):
    found = sd.detect(DATA, model, frequency=GRID)
    options = SMALL | {"modes": "empirical", "draws": 400, "replicates": 1, "empirical_width": 3}
    uniform = sd.significance(DATA, model, **options).empirical_prior.offset
    normal = sd.significance(DATA, model, empirical_prior="gaussian", **options).empirical_prior
    rng, error = np.random.default_rng(0), 3 * found.standard_errors["offset"]
    assert_same_distribution(uniform - found.parameters["offset"], rng.uniform(-error, error, 9999))
    assert_same_distribution(normal.offset - found.parameters["offset"], rng.normal(0, error, 9999))


def test_excluded_frequencies_and_quantities(model):
    whole = sd.detect(DATA, model, frequency=(GRID / u.day).to(u.uHz))
    np.testing.assert_allclose(whole.frequency, GRID)
    low, high = whole.peak_frequency - 0.02, whole.peak_frequency + 0.02
    for ranges in ([(low, high)], [(low / u.day, high / u.day)]):
        rest = sd.significance(DATA, model, exclude=ranges, **SMALL)
        outside = whole.standardized_power[(low > GRID) | (high < GRID)].max()
        assert float(rest.observed_data.statistic) == pytest.approx(outside)
        peaks = rest.prior_predictive.peak_frequency
        assert not ((peaks >= low) & (peaks <= high)).any()


def test_own_periodogram_and_test_take_the_same_path(model):
    def least_squares(time, series, frequency):
        phase = 2 * np.pi * np.outer(frequency, time - time[0])
        basis = np.linalg.qr(np.stack([np.cos(phase), np.sin(phase)], axis=2))[0]
        return (np.einsum("rn,fnk->rfk", series, basis) ** 2).sum(axis=2) / 2

    options = SMALL | {"modes": "prior", "replicates": 3}
    own = sd.significance(DATA, model, periodogram=least_squares, test=np.max, **options)
    ours = sd.significance(DATA, model, periodogram="lomb-scargle", **options)
    np.testing.assert_allclose(own.prior_predictive.statistic, ours.prior_predictive.statistic)


@pytest.mark.parametrize("test", ["largest:10", "higher-criticism", "berk-jones"])
def test_other_tests_find_a_planet(test):
    data = white_data(amplitude=3)
    options = SMALL | {"test": test, "frequency": np.linspace(0.15, 0.23, 200)}
    assert (sd.summary(sd.significance(data, sd.null_model(data), **options)).p_value < 0.02).all()


@pytest.mark.filterwarnings("ignore:The null model cannot reproduce")
@pytest.mark.parametrize("periodogram", ["whitened", "lomb-scargle"])
def test_noise_is_learned_from_the_training_series(periodogram):
    data = coloured_data()
    fine = np.arange(0, 200, 0.25)
    series = 500 + gaussian(np.random.default_rng(0), exponential(fine, 6, 2), 10)
    model = sd.null_model(data, noise=noise.White(0) + noise.Exponential(pm.HalfNormal.dist(9)))
    options = SMALL | {"modes": "empirical", "draws": 40, "replicates": 2}
    result = sd.significance(
        data, model, training=(fine, series), periodogram=periodogram, **options
    )
    sigma = result.empirical_prior.exponential_sigma
    assert abs(float(sigma.mean()) - 6) < 4 * float(sigma.std()) < 1.5


def test_the_shuffle_keeps_the_residuals():
    data = sd.RVData(DATA.time, DATA.rv)
    result = sd.significance(data, sd.null_model(data), modes="shuffle", **SMALL)
    shuffled = result.shuffle_predictive.rv.values[0]
    np.testing.assert_allclose(np.sort(shuffled), np.tile(np.sort(data.rv), (8, 1)))
    assert not np.allclose(shuffled[0], shuffled[1])


def test_gev_agrees_with_counting_and_labels_an_extrapolation():
    options = SMALL | {"modes": "prior", "draws": 20, "replicates": 300}
    data = white_data(amplitude=0.9)
    model = sd.null_model(data)
    gev, count = (
        sd.summary(sd.significance(data, model, tail=t, **options)).iloc[0]
        for t in ("gev", "count")
    )
    assert gev.method == "gev"
    assert abs(gev.p_value - count.p_value) < 4 * np.hypot(gev.mcse, count.mcse)
    data = white_data(amplitude=3)
    result = sd.significance(data, sd.null_model(data), tail="gev", **options)
    far = sd.summary(result).iloc[0]
    assert far.statistic > result.prior_predictive.statistic.max()
    assert "extrapolated" in far.method
    assert 0 < far.p_value < 1e-3


def test_a_bound_is_one_figure_with_its_confidence():
    data = white_data(amplitude=5)
    result = sd.significance(data, sd.null_model(data), tail="count", **SMALL)
    row = sd.summary(result).iloc[0]
    assert row.method == "upper bound (0 of 200)"
    assert row.p_value == row.upper == pytest.approx(1 - 0.05 ** (1 / 200))
    assert row.quote == "p < 0.015 (95% confidence)"
    assert sd.explain(result).count(row.quote) == 2


def test_precision_is_met_or_reported(model):
    table = sd.summary(sd.significance(DATA, model, precision=0.02, **SMALL))
    assert (table.mcse <= 0.02 * table.p_value).all()
    data = white_data(amplitude=5)
    with pytest.warns(UserWarning, match="relative error"):
        sd.significance(data, sd.null_model(data), tail="count", precision=0.001, **SMALL)


def test_mismatch_raises_the_p_value():
    data = coloured_data()
    data = sd.RVData(data.time, data.rv + sinusoid(data.time, 2, 40), data.rv_err)
    models = {"white": sd.null_model(data), "red": sd.null_model(data, noise=noise.Exponential())}
    with pytest.warns(UserWarning, match="Generator 'white'.*correlation"):
        found = sd.compare(data, models, **SMALL | {"draws": 20})
    assert found.table.loc["red", "white"] > 5 * found.table.loc["white", "white"]
    assert found.worst_case.loc["white", "generator"] == "red"
    direct = sd.significance(
        data, models["white"], generator=models["red"], **SMALL | {"draws": 20}
    )
    assert sd.summary(direct).p_value["empirical"] == found.table.loc["red", "white"]
    assert "favours this period" in sd.summary(direct).note["empirical"]


def test_an_oracle_keeps_the_standardized_statistic(model, result):
    oracle = sd.null_model(DATA, nuisance.Offset(12), noise.White(1))
    found = sd.significance(
        DATA, model, generator=oracle, **SMALL | {"modes": ("prior", "posterior")}
    )
    assert float(found.observed_data.statistic) == float(result.observed_data.statistic)
    assert_same_distribution(
        found.prior_predictive.statistic, result.empirical_prior_predictive.statistic
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": [0.0, 0.1]}, "positive"),
        ({"frequency": np.ones((2, 2))}, "1-D"),
        ({"period": 3.0}, "not both"),
        ({"frequency": np.linspace(0.1, 1, 4_000_000)}, "past the limit.*GB"),
        ({"draws": 10**5, "replicates": 10**4}, "past the limit.*GB"),
        ({"draws": 0}, "draws must be"),
        ({"replicates": 2.5}, "replicates must be"),
        ({"modes": ("prior", "postirior")}, "modes must name"),
        ({"periodogram": "classical"}, "irregular"),
        ({"periodogram": "fft"}, "Unknown periodogram"),
        ({"periodogram": lambda t, x, f: np.abs(x[:, :1]) + 0 * f}, "not a quadratic"),
        ({"test": "largest:9999"}, "rank"),
        ({"exclude": [(0, 1)]}, "no frequency"),
        ({"standardize": "yes"}, "standardize must be"),
        ({"training": np.ones((60, 5))}, "Transpose"),
        ({"training": (np.arange(9.0), np.eye(9))}, "span"),
        ({"training": np.eye(60)[:5], "standardize": 5}, "Leave standardize"),
        ({"tail": "importance", "standardize": 5}, "does not apply"),
        ({"modes": "posterior", "sample_kwargs": {"var_names": ["jitter"]}}, "offset"),
        ({"precision": 5}, "between 0 and 1"),
        ({"sample_kwargs": {"tune": 9}}, "no effect"),
        ({"empirical_width": 2, "modes": "prior"}, "no effect"),
        ({"random_seed": -1}, "random_seed"),
        ({"latent_noise": ["spots"]}, "Choose from"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        sd.significance(DATA, model, **SMALL | options)


def test_a_model_of_other_data_is_refused(model):
    with pytest.raises(ValueError, match="built on other data"):
        sd.significance(sd.RVData(DATA.time, DATA.rv + 1, DATA.rv_err), model)
    with pytest.raises(TypeError, match=r"pm\.Model"):
        sd.detect(DATA, noise.White())


def test_the_default_count_stops_when_it_is_precise_or_at_its_bound():
    def default(amplitude, **options):
        data = white_data(amplitude=amplitude)
        return sd.significance(data, sd.null_model(data), frequency=GRID, **QUIET | options)

    quiet, plain = default(0), default(8, modes=("prior", "posterior"))
    assert (quiet["p_value"]["replicates"] < 10_000).all()
    assert (quiet["p_value"]["mcse"] <= 0.05 * quiet["p_value"]["p_value"]).all()
    assert plain["p_value"]["is_bound"].all() and (plain["p_value"]["p_value"] < 4.5e-4).all()
    assert plain["p_value"]["p_value"][0] == pytest.approx(1 - 0.05 ** (1 / 10_000))
    assert set(plain["posterior_predictive"]["chain"].values) == {0, 1, 2, 3}
    deep = default(8, modes="prior", tail_floor=1e-5)
    assert deep["p_value"]["tail"] == "splitting" and deep["p_value"]["p_value"] < 1e-5


def test_replicates_that_are_only_counted_agree_with_the_papers_layout_and_keep_their_draws():
    data = white_data(amplitude=1.4)
    model, options = sd.null_model(data), {"frequency": GRID, "modes": "prior", **QUIET}
    default = sd.significance(data, model, **options)
    grid = sd.significance(data, model, draws=2000, replicates=3, tail="count", **options)
    own, other = (x["p_value"].isel(mode=0) for x in (default, grid))
    assert own["replicates"] > default["prior_predictive"]["statistic"].size
    assert abs(own["p_value"] - other["p_value"]) < 4 * np.hypot(own["mcse"], other["mcse"])
    assert default["prior_tail"].sizes["draw"] == own["exceedances"]
    priors = {"jitter": pm.HalfNormal.dist(1)}
    first, second = (sd.sensitivity(x, priors=priors).iloc[0] for x in (default, grid))
    assert abs(first.p_value - second.p_value) < 4 * np.hypot(first.mcse, second.mcse)

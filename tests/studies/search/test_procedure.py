"""`search` with sinusoids and the likelihood ratio, on simulated stars whose planets are known."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy.optimize import curve_fit, newton

import threesd_bayes as sd
from tests.orbits import with_signal
from tests.plots.made_up import drawn
from threesd_bayes import noise
from threesd_bayes.compat import groups_of
from threesd_bayes.planets.null import WithPlanets
from threesd_bayes.studies.search import procedure

RNG = np.random.default_rng(1)
TIME = np.sort(RNG.choice(160, 50, replace=False) + RNG.normal(0, 0.03, 50))
NOISE = RNG.normal(0, 1, 50)
GRID = np.arange(5, 360) / 800
QUICK = {"frequency": GRID, "modes": "empirical", "draws": 25, "replicates": 4}
QUICK |= {"random_seed": 1, "progressbar": False, "keplerian": False}


def wave(amplitude, period, phase=0.0):
    return amplitude * np.sin(2 * np.pi * TIME / period + phase)


def orbit(amplitude, period, e):
    mean = 2 * np.pi * TIME / period
    anomaly = newton(lambda x: x - e * np.sin(x) - mean, mean, lambda x: 1 - e * np.cos(x))
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    return amplitude * (np.cos(true + 1) + e * np.cos(1))


def star(signal):
    return sd.RVData(TIME, signal + NOISE, 1.0)


def known_noise(data):
    with pm.Model() as model:
        pm.Normal("v", pm.Normal("offset", 0, 10), 1.0, observed=data.rv)
    return model


@pytest.fixture(scope="module")
def two_planets():
    data = star(wave(8, 5.3) + wave(3, 17.1))
    model = known_noise(data)
    return data, model, sd.search(data, model, **QUICK | {"modes": ("prior", "empirical")})


def test_two_planets_are_accepted_and_then_the_search_stops(two_planets):
    _, model, found = two_planets
    table = found.signals
    assert table["accepted"].tolist() == [True, True, False]
    assert table["flags"].tolist()[:2] == ["", ""]
    for (_, row), step in zip(table.iterrows(), found.steps, strict=True):
        p = sd.summary(step)["p_value"]
        assert [row["p_prior"], row["p_empirical"], row["p_value"]] == [*p, p.max()]
    assert [v.name for v in model.free_RVs] == ["offset"]
    periods = [name for name in found.model.named_vars if name.endswith("period")]
    assert periods == ["signal1_period", "signal2_period"]
    assert "K (m/s)" in repr(found)


def test_elements_and_errors_are_those_of_least_squares(two_planets):
    data, _, found = two_planets
    best, covariance = curve_fit(
        lambda _, *x: wave(*x[:3]) + wave(*x[3:6]) + x[6],
        TIME,
        data.rv,
        [8, 5.3, 0, 3, 17.1, 0, 0],
        absolute_sigma=True,
    )
    errors, table = np.sqrt(np.diag(covariance)), found.signals.iloc[:2]
    for name, index in {"amplitude": [0, 3], "period": [1, 4]}.items():
        # The fit stops a tenth of an error from the optimum, and the period has a weak prior.
        assert (np.abs(table[name] - best[index]) < 0.2 * errors[index]).all()
        np.testing.assert_allclose(table[f"{name}_error"], errors[index], rtol=0.02)


def test_an_eccentric_orbit_is_flagged_as_sinusoids_and_is_one_keplerian():
    data = star(orbit(9, 23.0, 0.45))
    with pytest.warns(UserWarning, match="max_signals=3|in doubt"):
        table = sd.search(data, known_noise(data), max_signals=3, **QUICK).signals
    assert table["orbit_harmonic"].tolist() == [False, True, True]

    table = sd.search(
        data, known_noise(data), **QUICK | {"keplerian": True, "test": "likelihood-ratio"}
    ).signals
    assert table["accepted"].tolist() == [True, False]
    for name, truth in {"period": 23.0, "amplitude": 9.0, "eccentricity": 0.45}.items():
        assert abs(table.loc[1, name] - truth) < 4 * table.loc[1, f"{name}_error"] < truth / 2


def test_a_planet_that_the_noise_absorbs_is_found_unless_another_test_is_asked_for():
    data = star(wave(10, 12.0))
    model = sd.null_model(data, noise=noise.White(0) + noise.SHO(period=12.0))
    with pytest.warns(UserWarning, match="max_signals|'sho_Q' conflicts"):
        first = sd.search(data, model, max_signals=1, **QUICK).signals.loc[1]
    assert first["accepted"]
    assert first["absorbed"]
    assert abs(first["amplitude"] - 10) < 4 * first["amplitude_error"]

    plain = sd.search(data, model, test="max", **QUICK).signals.loc[1]
    assert not plain["accepted"]


def test_another_periodogram_is_honoured():
    data = star(0)
    options = {"frequency": GRID, "periodogram": "lomb-scargle"}
    (step,) = sd.search(data, known_noise(data), **QUICK | options).steps
    expected = sd.detect(data, known_noise(data), **options).statistic
    assert sd.summary(step)["statistic"].item() == pytest.approx(expected)


def test_a_step_stops_once_its_outcome_is_sure():
    data = star(wave(8, 5.3))
    found = sd.search(data, known_noise(data), **QUICK | {"draws": 100, "replicates": 100})
    assert found.signals["accepted"].tolist() == [True, False]
    for step in found.steps:
        assert groups_of(step)["empirical_prior_predictive"]["statistic"].size < 2000


def test_a_wave_of_red_noise_under_a_white_null_is_not_accepted_in_silence():
    walk = np.exp(-np.abs(TIME[:, None] - TIME) / 40)
    data = star(5 * np.linalg.cholesky(walk) @ np.random.default_rng(2).normal(size=50))
    with pytest.warns(UserWarning, match="doubt|max_signals|cannot reproduce") as caught:
        first = sd.search(data, sd.null_model(data), max_signals=1, **QUICK).signals.loc[1]
    assert first["accepted"]
    assert first["red_noise"]
    assert any("accepted, but in doubt" in str(each.message) for each in caught)


def test_a_daily_copy_of_a_known_planet_is_not_accepted_in_silence():
    """Unbinned, under white noise, HD 164922's planet at 41.8 d fits best at 0.974 d."""
    data = sd.example_data("hd164922")
    options = {
        "modes": "empirical",
        "draws": 20,
        "replicates": 20,
        "max_signals": 3,
        "keplerian": False,
    }
    with pytest.warns(UserWarning, match="accepted, but in doubt"):
        found = sd.search(data, sd.null_model(data), random_seed=0, progressbar=False, **options)
    assert found.signals.loc[3, "alias"] and "alias at 41.7" in found.signals.loc[3, "flags"]


def test_the_figure_draws_the_evidence_of_the_rows_that_are_asked_for(two_planets):
    found = two_planets[2]
    figure = sd.plot_evidence(found, steps=2)
    (line,) = figure.findobj(lambda artist: artist.get_gid() == "growth")
    row = found.signals.loc[2]
    # With known noise, the last gain is half the squared signal to noise.
    assert line.get_ydata()[-1] == pytest.approx(
        (row.amplitude / row.amplitude_error) ** 2 / 2, 0.2
    )
    assert all(ax.has_data() for ax in sd.plot_evidence(found).axes)
    with pytest.raises(ValueError, match=r"among \[1, 2, 3\]"):
        sd.plot_evidence(found, steps=4)
    plt.close("all")


def test_a_fold_of_sinusoids_has_the_amplitude_and_error_of_the_table(two_planets):
    found = two_planets[2]
    for (_, row), ax in zip(
        found.signals.iterrows(), sd.plot_phase(found, steps=[1, 2, 3]), strict=True
    ):
        assert drawn(ax)["sinusoid"].get_ydata().max() == pytest.approx(row.amplitude, 1e-4)
        x, y = drawn(ax)["sinusoid band"].get_paths()[0].vertices.T
        assert np.ptp(y[np.isclose(x, -0.25)]) / 2 == pytest.approx(row.amplitude_error, 0.05)
    plt.close("all")


def test_a_stored_search_of_a_model_written_by_hand_goes_on_once_given_it(two_planets, tmp_path):
    data, model, found = two_planets
    sd.save(found, path := tmp_path / "found.nc")
    with pytest.raises(ValueError, match=r"load\(path, model="):
        _ = sd.load(path).model
    with pm.Model() as other:
        pm.Normal("v", pm.Normal("offset", 0, 99), 1.0, observed=data.rv)
    with pytest.raises(ValueError, match="differs from that of the search, in offset"):
        sd.load(path, model=other)

    table = sd.load(path, model=model).resume(known=3.3, max_signals=4).signals
    assert table["given"].tolist() == [False, False, True, False]
    assert table.loc[3, "period"] == 3.3
    assert table.loc[3, ["p_value", "p_prior", "p_empirical"]].isna().all()


def test_known_periods_are_each_tested_once(tmp_path):
    data = star(wave(8, 5.3) + wave(3, 17.1))
    options = QUICK | {"frequency": None, "period": [17.1, 5.3], "checkpoint": tmp_path / "run.db"}
    found = sd.search(data, known_noise(data), **options)
    assert [sd.summary(step)["period"].item() for step in found.steps] == pytest.approx([5.3, 17.1])
    assert sorted(path.name for path in tmp_path.glob("*.db")) == ["run-step1.db", "run-step2.db"]


@pytest.mark.parametrize("cause", [KeyboardInterrupt, ValueError])
def test_an_interrupt_or_an_error_keeps_the_finished_steps(monkeypatch, cause):
    whole_step = procedure.run_step

    def step(data, null, *rest):
        if isinstance(null, WithPlanets):
            raise cause("No fit.")
        return whole_step(data, null, *rest)

    monkeypatch.setattr(procedure, "run_step", step)
    data = star(wave(8, 5.3))
    with pytest.warns(UserWarning, match="Stopped in step 2"):
        found = sd.search(data, known_noise(data), **QUICK)
    assert found.signals["accepted"].tolist() == [True]
    assert found.partial
    assert found.interrupted == (cause is KeyboardInterrupt)
    assert "Stopped early" in repr(found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 0.001, "draws": 10, "replicates": 10}, "replicates=2000"),
        ({"threshold": 1}, "between 0 and 1"),
        ({"idata": "posterior.nc"}, "idata= belongs to one"),
        ({"max_signals": 0}, "max_signals"),
        ({"rotation_period": -1}, "rotation_period"),
        ({"treshold": 0.1}, "Unknown options"),
    ],
)
def test_bad_options_are_refused(options, words):
    data = star(0)
    with pytest.raises((ValueError, TypeError), match=words):
        sd.search(data, known_noise(data), **options)


def test_a_threshold_too_low_to_count_to_is_decided_by_splitting():
    data = star(wave(8, 5.3) + wave(1.1, 17.1))
    options = {
        name: QUICK[name]
        for name in ("frequency", "modes", "random_seed", "progressbar", "keplerian")
    }
    found = sd.search(data, known_noise(data), threshold=1e-9, **options)
    assert found.signals["accepted"].tolist() == [True, False]
    assert found.signals.loc[1, "p_value"] < 1e-9
    assert all(groups_of(step)["p_value"]["replicates"] <= 2000 for step in found.steps)

    with pytest.warns(UserWarning, match="may pass the threshold"):
        short = sd.search(data, known_noise(data), threshold=1e-20, tail_budget=5000, **options)
    assert short.signals["accepted"].tolist() == [False]


def test_added_signals_are_found_again_in_replicates_from_anywhere_in_their_priors():
    """Two campaigns give fringes, and a fit that settles on the wrong one leaves a false peak."""
    time = np.concatenate([TIME[:25], TIME[25:] + 1000])
    data = sd.RVData(time, NOISE, 1.0)
    model = known_noise(data)
    for period, scatter in ((3.3, 30), (7.7, 3)):
        model, _ = with_signal(data, model, period, scatter, False)
    size = {"draws": 1000, "replicates": 1, "modes": "prior", "tail": "count"}
    options = {"frequency": np.arange(5, 2500) / 6000, "random_seed": 1, "progressbar": False}
    result = sd.significance(data, model, **options | size)
    # By Baluev's bound, noise passes 20 on this grid in 2e-5 of data sets: twice in 1 run of 5,000.
    assert (groups_of(result)["prior_predictive"]["statistic"] > 20).sum() <= 1

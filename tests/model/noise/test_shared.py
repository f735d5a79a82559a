"""`noise.SharedActivity`, alone and in `star_model`, on stars whose spots follow no kernel."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import threesd_bayes as sd
from benchmarks.shared_activity import ROTATION, spotted_star
from threesd_bayes import noise, nuisance
from threesd_bayes.model.graph.marks import Shared, marked
from threesd_bayes.model.null.null import Null
from threesd_bayes.results import methods

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STAR = spotted_star("clear", np.random.default_rng(0))
NAMES = list(STAR.indicators)
QUIET = {"progressbar": False, "random_seed": 1}


def changed(rv=STAR.rv, **indicators):
    return sd.RVData(STAR.time, rv, STAR.rv_err, indicators=dict(STAR.indicators) | indicators)


def process_of(model):
    """G and its rate at the epochs, or None if the model shares nothing."""
    found = marked(model.observed_RVs, Shared)
    return found[0][1].fit.predict(STAR.time) if found else None


def test_the_model_is_the_shared_mean_beside_the_velocities_own_spots():
    own = {"period": ROTATION, "sigma": 1.5, "lifetime": 3, "harmonics": 3}
    fixed = nuisance.Offset(0), noise.White(1)
    shared = sd.null_model(STAR, fixed[0], fixed[1] + noise.SharedActivity(NAMES, a=2, b=-5, **own))
    left = changed(STAR.rv - [2, -5] @ process_of(shared))
    plain = sd.null_model(left, fixed[0], fixed[1] + noise.Spots(**own))
    ours, expected = (pm.logp(m["rv"], d.rv).eval() for m, d in ((shared, STAR), (plain, left)))
    assert ours == pytest.approx(expected, rel=1e-10)


def test_a_and_b_are_refitted():
    model = sd.null_model(STAR, noise=noise.SharedActivity(NAMES, pm.Normal.dist(ROTATION, 1)))
    assert {x.name for x in Null(STAR, model).linear} == {"offset", "rotation_a", "rotation_b"}
    moved = changed(STAR.rv + [30, -20] @ process_of(sd.star_model(STAR, ROTATION)))
    first, second = (
        sd.detect(data, sd.star_model(data, ROTATION), test="max").statistic
        for data in (STAR, moved)
    )
    assert second == pytest.approx(first, rel=1e-4)


def test_units_gaps_and_wild_values_of_an_indicator_do_not_matter():
    gaps, fwhm = np.arange(len(STAR)) % 7 == 0, STAR.indicators["fwhm"]
    expected, found = (
        process_of(sd.null_model(changed(fwhm=x), noise=noise.SharedActivity(NAMES, ROTATION)))
        for x in (np.where(gaps, np.nan, fwhm), np.where(gaps, -9999999, 7000 + 1e-3 * fwhm))
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_indicators_alone_decide_whether_the_default_shares():
    rng = np.random.default_rng(1)
    white = {name: rng.normal(size=len(STAR)) for name in NAMES}
    for rv in (STAR.rv, rng.normal(size=len(STAR))):
        assert process_of(sd.star_model(changed(rv), ROTATION)) is not None
        assert process_of(sd.star_model(changed(rv, **white), ROTATION)) is None
    half = {
        n: np.where(STAR.time < np.median(STAR.time), x, np.nan) for n, x in STAR.indicators.items()
    }
    assert process_of(sd.star_model(changed(**half), ROTATION)) is None
    assert process_of(sd.star_model(changed(**white), ROTATION, activity="shared")) is not None
    assert process_of(sd.star_model(STAR, ROTATION, activity="separate")) is None
    assert process_of(sd.star_model(STAR, pm.HalfFlat.dist())) is None


def test_a_users_own_part_replaces_the_spots_and_gets_the_period():
    model = sd.star_model(STAR, ROTATION, noise=noise.SharedActivity("fwhm"), activity="shared")
    ((_, shared),) = marked(model.observed_RVs, Shared)
    assert shared.indicators == ("fwhm",)
    assert [x.name for x in model.free_RVs if "period" in x.name] == ["rotation_period"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activity": True}, "must be one of"),
        ({"activity": "shared", "indicators": []}, "needs an indicator"),
        ({"activity": "shared", "rotation_period": False}, "needs a rotation period"),
        ({"activity": "shared", "noise": noise.Rotation()}, "own spots"),
        ({"rotation_period": pm.Normal.dist(2, 5)}, "must be positive"),
        ({"rotation_period": pm.HalfFlat.dist(), "activity": "shared"}, "can be drawn from"),
        ({"noise": noise.SharedActivity("constant")}, "that vary"),
        ({"noise": noise.SharedActivity("again")}, "copy of the velocities"),
        ({"noise": noise.SharedActivity("absent")}, "absent"),
    ],
)
def test_what_cannot_be_shared_is_refused(options, message):
    data = changed(constant=np.ones(len(STAR)), again=STAR.rv / 1000)
    with pytest.raises((ValueError, KeyError), match=message):
        sd.star_model(data, **{"rotation_period": ROTATION} | options)


@pytest.mark.parametrize("names", [[], ["fwhm", "fwhm"], 3, None])
def test_a_bad_list_of_indicators_is_refused(names):
    with pytest.raises(ValueError, match="one or more keys"):
        noise.SharedActivity(names)


def test_every_mode_finds_a_planet_under_the_spots_and_the_plot_shows_each_series(tmp_path):
    data = changed(STAR.rv + 20 * np.sin(2 * np.pi * STAR.time / 1.7))
    modes = ("prior", "empirical", "posterior")
    sizes = {"draws": 20, "replicates": 1, "tail": "count", "test": "likelihood-ratio"}
    part = noise.SharedActivity(NAMES, ROTATION, pm.HalfNormal.dist(2), 3, harmonics=2)
    idata = sd.significance(data, sd.null_model(data, noise=part), modes=modes, **sizes, **QUIET)
    table = sd.summary(idata)
    np.testing.assert_allclose(table["period"], 1.7, rtol=0.01)
    assert not idata["p_value"]["exceedances"].any()
    # Replicates are drawn given the indicators: each holds its own draw's a G + b G'.
    drawn, seen = idata["prior"].isel(chain=0), idata["shared_activity"]
    signal = drawn["rotation_a"] * seen["process"] + drawn["rotation_b"] * seen["rate"]
    replicates = idata["prior_predictive"]["rv"].isel(chain=0)
    assert np.median(xr.corr(signal, replicates, "observation")) > 0.5

    sd.save(idata, tmp_path / "star.nc")
    stored = sd.load(tmp_path / "star.nc")
    top, _ = sd.plot_data(stored)
    assert [ax.get_ylabel() for ax in top.figure.axes[2:]] == NAMES
    for ax, name in zip(top.figure.axes[2:], NAMES, strict=True):
        points, curve = ax.lines
        left = points.get_ydata() - np.interp(points.get_xdata(), *curve.get_data())
        white = stored["shared_activity"]["white_sigma"].sel(indicator=name).values
        assert 0.3 < np.nanstd(left / white) < 1.2  # the fit takes up part of the white noise
    assert np.ptp(next(x for x in top.lines if x.get_gid() == "model").get_ydata()) > STAR.rv.std()
    plt.close(top.figure)


def test_a_stored_search_rebuilds_its_model(tmp_path):
    data = changed(STAR.rv + 6 * np.sin(2 * np.pi * STAR.time / 2.9))
    model = sd.null_model(data, noise=noise.SharedActivity(NAMES, ROTATION, 1.0, 3, harmonics=2))
    sd.save(sd.search(data, model, threshold=0.1, **QUIET), tmp_path / "found.nc")
    found = sd.load(tmp_path / "found.nc")
    np.testing.assert_allclose(process_of(found.null), process_of(model))
    orbits = sd.orbits(found, **QUIET)
    row = sd.summary(orbits).iloc[0]
    assert row["amplitude"] == pytest.approx(6, abs=4 * row["amplitude_error"])
    assert "fitted to rhk and fwhm" in methods.of_orbits(orbits)
    for result in (found, orbits):
        figure = sd.plot_data(result)[0].figure
        assert len(figure.axes) == 2 + len(NAMES)
        plt.close(figure)

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import threesd_bayes as sd
from threesd_bayes import noise, nuisance
from threesd_bayes.cli.analysis import prepared
from threesd_bayes.cli.parser import build_parser

NORMAL, UNIFORM = pm.Normal.dist(9.6, 0.5), pm.Uniform.dist(8, 11)


def call_of(flags):
    """The data, model and options that `run` would pass to `significance`."""
    with prepared(build_parser().parse_args(f"run star.csv {flags}".split()), "prior") as analysis:
        data, (model,), options = analysis.of(["star.csv"])
    return data, model, options


def assert_same_model(model, expected):
    """In their priors, and in the fixed numbers that only the density shows."""
    assert model.str_repr() == expected.str_repr()
    point = expected.initial_point(0)
    found, wanted = (each.compile_logp(mode="FAST_COMPILE")(point) for each in (model, expected))
    assert found == pytest.approx(wanted)


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize(
    ("flags", "mean", "scatter"),
    [
        ("--noise white", None, None),
        ("--noise shared-activity:fwhm,period=9", None, noise.SharedActivity(["fwhm"], 9)),
        ("--noise white --rotation-period 9.6+-0.5", None, noise.Rotation(NORMAL)),
        ("--noise quasi-periodic --rotation-period 8..11", None, noise.QuasiPeriodic(UNIFORM)),
        (
            "--noise sho:period=9.6+-0.5,Q=2 --noise white:error_bars=false",
            None,
            noise.SHO(period=NORMAL, Q=2) + noise.White(error_bars=False),
        ),
        (
            "--nuisance harmonics:8..11,harmonics=1/3,window=0/30,name=spots --planet 9.6+-0.5 "
            "--noise white",
            nuisance.Harmonics(UNIFORM, (1, 3), (0, 30), "spots") + nuisance.Keplerian(NORMAL),
            None,
        ),
        (
            "--noise spots:harmonics=2,sigma=3/1 --rotation-period 9.6+/-0.5",
            None,
            noise.Spots(NORMAL, (3, 1), harmonics=2),
        ),
        (
            "--noise white --nuisance matern32:sigma=2",
            nuisance.GaussianProcess(noise.Matern32(2)),
            None,
        ),
    ],
)
def test_flags_build_the_model_that_python_builds(flags, mean, scatter):
    data, model, _ = call_of(flags)
    expected = sd.null_model(data, mean, scatter)
    assert_same_model(model, expected)


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--star --rotation-period 9 --indicator none", {"rotation_period": 9, "indicators": []}),
        ("--rotation-period 8..11 --indicator fwhm", {"rotation_period": UNIFORM}),
        ("--rotation-period 9 --activity shared", {"rotation_period": 9, "activity": "shared"}),
        ("--rotation-period none", {"rotation_period": False}),
        (
            "--trend 0 --planet 9.6+-0.5",
            {"nuisance": nuisance.Polynomial(0) + nuisance.Keplerian(NORMAL)},
        ),
        ("--star --noise matern32", {"noise": noise.Matern32()}),
        (
            "--star --noise rotation --rotation-period 8..11",
            {"noise": noise.Rotation(UNIFORM)},
        ),
    ],
)
def test_flags_add_to_the_stars_model_unless_they_describe_the_noise(flags, arguments):
    data, model, _ = call_of(flags)
    assert model.str_repr() == sd.star_model(data, **arguments).str_repr()


@pytest.mark.usefixtures("command")
@pytest.mark.parametrize(
    ("flags", "names"), [("", ["fwhm", "airmass"]), ("--indicator none", ["airmass"])]
)
def test_an_indicator_adds_to_the_usual_ones(flags, names):
    pd.read_csv("star.csv").assign(airmass=np.cos(np.arange(40))).to_csv("star.csv", index=False)
    model = call_of(f"{flags} --indicator airmass")[1]
    assert [x for x in model.named_vars if "slope" in x] == [f"slope_{x}" for x in names]


@pytest.mark.usefixtures("command")
def test_posterior_and_sampler_flags_add_to_the_rest():
    options = call_of("--modes shuffle --posterior --chains 2 --samples 50 --standardize none")[2]
    assert options["modes"] == ("shuffle", "posterior")
    assert options["sample_kwargs"] == {"chains": 2, "draws": 50}
    assert options["standardize"] is None


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--noise pink", "Choose from"),
        ("--noise sho:tau=3", "sigma, period, Q"),
        ("--noise sho:Q=high", "not a number"),
        ("--rotation-period 11..8", "lower end first"),
        ("--noise white --activity shared", "is for star_model"),
        ("--rotation-period 9+-0", "must be positive"),
        ("--nuisance keplerian", "needs its period"),
        ("--noise rotation:9 --rotation-period 10", "give each part its own"),
        ("--model m.py --trend 0", "Drop --trend"),
        ("--model m.py --model n.py", "takes one --model"),
        ("--model missing.py", "no model file"),
        ("--training-columns a", "--training"),
    ],
)
def test_bad_model_flags(refused, flags, words):
    assert words in refused(f"run star.csv {flags}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1\ndef model(:", "m.py, line 2"),
        ("def model(data):\n    return data.speed", "m.py, line 2: AttributeError"),
        ("model = 3", "must define a function"),
        ("def model(data): pass", "not NoneType"),
        ("def model(data, training): pass", "--training"),
        ("OPTIONS = {'seed': 1}\ndef model(data): pass", "unknown key 'seed'"),
        ("READ = 'km/s'\ndef model(data): pass", "must be a dict"),
    ],
)
def test_bad_model_files(refused, text, words):
    Path("m.py").write_text(text)
    assert words in refused("run star.csv --model m.py")


@pytest.mark.usefixtures("command")
def test_training_tables_reach_the_model_and_the_test():
    Path("m.py").write_text(
        "import threesd_bayes as sd\n"
        "def model(data, training):\n"
        "    built = sd.null_model(data)\n"
        "    built.given = training\n"
        "    return built\n"
    )
    series = np.random.default_rng(0).normal(size=(3, 40))
    np.savetxt("epochs.txt", series.T)
    _, model, options = call_of("--model m.py --training epochs.txt")
    np.testing.assert_array_equal(options["training"], series)
    assert model.given is options["training"]

    table = {"time": np.arange(40.0), "a": series[0], "b": series[1], "used": np.arange(40) % 2}
    pd.DataFrame(table).to_csv("timed.csv", index=False)
    times, chosen = call_of("--training timed.csv --training-columns a,2")[2]["training"]
    np.testing.assert_array_equal(times, table["time"])
    np.testing.assert_allclose(chosen, series[:2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,a,used\n1,.3,0\n2,.1,1\n3,.2,0\n", "'used' holds flags"),
        ("n,time,a\n1,5,.3\n2,6,.1\n3,7,.2\n", "'time' holds flags, times"),
        ("time,a\n2,.3\n1,.1\n3,.2\n", "Sort them"),
        ("time,a (km/s)\n1,.3\n2,.1\n3,.2\n", "not in m/s"),
        ("time,a\n1,.3\n2,nan\n3,.2\n4,.1\n", "line 3"),
        ("a,b\n.3,.3\n.1,.1\n.2,.2\n", "3 rows and the data 40"),
    ],
)
def test_doubtful_training_tables(refused, text, words):
    Path("t.csv").write_text(text)
    assert words in refused("run star.csv --training t.csv")

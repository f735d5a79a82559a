"""Fingerprints: the same for the same content, in any process, and different for any other."""

import json
import os
import subprocess
import sys
import threading
from functools import cache, partial
from itertools import combinations
from types import ModuleType

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from astropy import units as u
from astropy.time import Time
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import white_data
from threesd_bayes.model.identity import Fingerprint, fingerprint, variable_fingerprints

DATA = white_data(count=30)
TABLE = np.random.default_rng(0).normal(size=(5, 40))


def edited(array, change):
    copy = array.copy()
    copy.flat[7] += change
    return copy


def defined(source, **names):
    """The function or class ``f``, as a notebook's cell would define it."""
    exec(source, scope := {"__name__": "__main__", "np": np, **names})
    return scope["f"]


def module(**names):
    vars(made := ModuleType("mine")).update(names)
    return made


def values():
    yield from (None, True, 1, 2**62, 2**62 + 1, "1", b"1", 0.1, 0.1000000000001, np.nan, np.inf)
    yield from (2457582.9, 2457582.90000001, 2457582 + 1 / 3, 2457582.0001 + 1 / 3)
    yield from ([1, 2], [2, 1], [[1], 2], [1, [2]], {1, 2}, {"a", "b", "c"}, {"a": 1}, {"b": 1})
    yield from (TABLE, TABLE.T, TABLE.ravel(), TABLE[::-1], edited(TABLE, 1e-9))
    yield from (edited(TABLE, np.nan), edited(TABLE, np.inf), np.ma.masked_less(TABLE, -2))
    yield from (np.array(["a"] * 20, dtype=object), np.arange(20), edited(np.arange(20), 1))
    yield from (pd.DataFrame(TABLE), pd.DataFrame(edited(TABLE, 1e-9)), pd.Series(TABLE[0]))
    yield from (pd.DataFrame(TABLE, index=list("abcde")), TABLE * u.m / u.s, TABLE * u.km / u.s)
    yield from (Time(2457582.9, format="jd"), Time(2457582.9, format="jd", scale="tdb"))
    yield from (DATA, sd.RVData(DATA.time, edited(DATA.rv, 1e-13), DATA.rv_err))
    yield sd.RVData(DATA.time, DATA.rv, DATA.rv_err, indicators={"s": DATA.time})
    for transit in (2457582.9, 2457582.91):
        yield sd.BayesFactor(period=3.0, transit_time=pm.Normal.dist(transit, 0.01))


def functions():
    yield from (np.max, np.mean, np.sin, partial(np.quantile, q=0.9), partial(np.quantile, q=0.99))
    for body in ("p.max(-1)", "p.mean(-1)", "p.max(0)", "p.max(axis=0)", "p.max(keepdims=0)"):
        yield defined(f"f = lambda p: {body}")
    for n in (2, 3):
        yield defined(f"def f(p, n={n}): return p**n")
        yield defined(f"def f(p, *, n={n}): return p**n")
        yield defined(f"f = (lambda n: lambda p: p**n)({n})")
        yield defined("f = lambda p: [x**N for x in p]", N=n)
        yield defined("def g(p): return f(p * N)\ndef f(p): return g(p)", N=n)
        yield defined("f = lambda p: mine.inner.N * p", mine=module(inner=module(N=n)))
        yield defined("f = lambda p: g(p)", g=cache(defined(f"f = lambda p: p * {n}")))
        yield defined("f = lambda p: law.sf(p)", law=stats.chi2(n))
        yield defined(f"class f:\n n = {n}\n def __call__(self, p): return p * self.n")
        yield defined("class f:\n def __init__(self, n): self.n = n")(n).__init__


def by_hand(sigma=1.0, centres=(1, 2), bound=5, power=2, lower=0.5, known=0.0, transform=None):
    with pm.Model() as model:
        mean = pm.Normal("mean", pm.Data("centres", np.array(centres, float)), 1).sum()
        pm.Normal("free", 0, sigma, shape=2, default_transform=transform, initval=[0, 1])
        scale = pm.Truncated("scale", pm.Gamma.dist(2, 1), lower=lower)
        pm.CustomDist("own", 1.0, logp=lambda value, a: -(abs(value) ** power))
        pm.Potential("bound", pt.switch(mean < bound, 0, -np.inf))
        pm.Normal("rv", mean + np.sin(DATA.time - known), scale, observed=DATA.rv)
    return model


def models():
    yield by_hand()
    changes = {"sigma": 1.0001, "centres": (1, 3), "bound": 6, "power": 4, "lower": 0.6}
    changes |= {"known": 1e-3, "transform": pm.distributions.transforms.ordered}
    yield from (by_hand(**{name: value}) for name, value in changes.items())
    for period, transit in [(6.3980436, 17.6901), (6.3980437, 17.6901), (6.3980436, 17.6902)]:
        yield sd.null_model(DATA, sd.nuisance.Keplerian(period, transit_time=2458500 + transit))
    for noise in (sd.noise.Exponential(), sd.noise.Exponential(timescale=8.0)):
        yield sd.null_model(DATA, noise=noise)


def steps():
    for scaling in (1.0, 2.0):
        with sd.null_model(DATA):
            step = pm.Metropolis(scaling=scaling, compile_kwargs={"mode": "FAST_COMPILE"})
        yield step


def everything():
    return [fingerprint(x) for kind in (values, functions, models, steps) for x in kind()]


@pytest.fixture(scope="module")
def prints():
    return everything()


def test_each_differs_from_every_other(prints):
    alike = [(i, j) for (i, a), (j, b) in combinations(enumerate(prints), 2) if a.matches(b)]
    assert not alike


def test_each_is_the_same_in_another_process(prints, pytestconfig):
    code = "from tests.model.test_identity import *; print(json.dumps([*map(str, everything())]))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=pytestconfig.rootpath, env=environment
    )
    assert [Fingerprint.parse(x) for x in json.loads(printed)] == prints


def test_a_model_is_the_same_after_use_and_after_pickling():
    for model in (by_hand(), sd.null_model(DATA, noise=sd.noise.Exponential())):
        before = fingerprint(model)
        model.compile_logp(mode="FAST_COMPILE")(model.initial_point())
        assert (
            fingerprint(model) == fingerprint(cloudpickle.loads(cloudpickle.dumps(model))) == before
        )


def test_what_changes_no_result_does_not_count():
    plain = defined("def f(p): return N * p", N=2, unused=1)
    other = defined("\n\ndef g(p):\n  'Twice.'\n  return N * p  # so\nf = g", N=2.0, unused=2)
    for a, b in [
        (plain, other),
        ({"a": 1, "b": (2, 3)}, {"b": [2.0, np.int64(3)], "a": 1}),
        (np.asfortranarray(TABLE), TABLE.astype(">f8")),
        (threading.Lock(), threading.Lock()),
    ]:
        assert fingerprint(a) == fingerprint(b)


def test_a_computed_number_may_differ_in_its_last_bits():
    for value in (np.std(DATA.rv), 2457582 + 1 / 3, TABLE):
        assert fingerprint(value).matches(fingerprint(np.nextafter(value, np.inf)))


def test_a_model_may_differ_by_the_rounding_of_a_fit():
    assert fingerprint(by_hand(known=1 / 3)).matches(fingerprint(by_hand(known=1 / 3 + 1e-9)))


def test_only_the_variable_that_changed_differs():
    old, new = (variable_fingerprints(by_hand(lower=x)) for x in (0.5, 0.6))
    assert [name for name in old if not old[name].matches(new[name])] == ["scale"]

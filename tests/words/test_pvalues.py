import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from threesd_bayes.core.pvalue import counted, from_logarithms
from threesd_bayes.words.pvalues import figure, with_error


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 10**6))
def test_rounding_never_tightens_a_bound(total):
    quoted = float(
        re.fullmatch(
            r"p < (\S+) \(95% confidence\)",
            figure(counted(np.zeros((1, total), bool), 1, alike=True)),
        )[1]
    )
    exact = 1 - 0.05 ** (1 / total)
    assert exact * (1 - 1e-9) <= quoted <= 1.1 * exact


@settings(derandomize=True, deadline=None)
@given(st.floats(-300, -4.1))
def test_a_small_value_is_quoted_with_the_error_of_its_logarithm(log10):
    p = from_logarithms(np.array([log10 * np.log(10)]), 0.3, "splitting", 1)
    value, logarithm = re.fullmatch(r"p = (\S+) \(log10 p = (\S+) \+- 0.13\)", figure(p)).groups()
    assert float(value) == pytest.approx(10**log10, rel=0.05, abs=0)
    assert float(logarithm) == pytest.approx(log10, abs=0.0051)


def test_a_number_has_the_digits_of_its_error():
    assert with_error(4.2307712, 0.0000412) == "4.230771 +- 0.000041"
    assert with_error(1207.3, 112.0) == "1207 +- 112"
    assert with_error(5.3, np.nan) == "5.3"

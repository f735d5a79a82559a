"""The examples of docs/code-map.md run, and do what they say."""

import re
import sys
import types

import numpy as np
import pytest


@pytest.mark.filterwarnings("ignore:The null model cannot reproduce")
def test_a_new_statistic_and_a_new_noise(pytestconfig, monkeypatch):
    page = (pytestconfig.rootpath / "docs" / "code-map.md").read_text()
    monkeypatch.setitem(sys.modules, "example", example := types.ModuleType("example"))
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), vars(example))
    idata = example.idata
    top = np.sort(idata["periodogram"]["standardized_power"].values)[-3:]
    assert float(idata["observed_data"]["statistic"]) == pytest.approx(top.sum())
    assert idata["prior_predictive"]["statistic"].shape == (1, 10, 5)
    assert idata["empirical_prior"]["nightly_sigma"].std() > 0

"""`star_model` counts nights as `bin_nightly` does, wherever the Julian day begins."""

import numpy as np
import pytest

import threesd_bayes as sd
from threesd_bayes.model.star_activity import cycle_in


def without_a_cycle(rng, exposures, shift):
    """An indicator that is independent from night to night, with some exposures in each."""
    days = np.sort(rng.choice(4000, len(exposures), replace=False)).repeat(exposures)
    time = 2453000 + shift + days + np.concatenate([np.linspace(-0.1, 0.1, n) for n in exposures])
    index = rng.normal(size=len(exposures)).repeat(exposures) + rng.normal(0, 0.1, len(time))
    return sd.RVData(time, rng.normal(size=len(time)), 1.0, indicators={"s_index": index})


@pytest.mark.parametrize("exposures", [[2] * 30, [40] * 3 + [1] * 27], ids=["pairs", "long runs"])
def test_exposures_of_one_night_make_no_cycle(exposures):
    def cycles(shift):
        stars = (without_a_cycle(np.random.default_rng(i), exposures, shift) for i in range(200))
        return [cycle_in(data, ["s_index"]) is not None for data in stars]

    assert cycles(0) == cycles(0.5)
    assert sum(cycles(0)) <= 7  # the 99.9% point of 200 trials at the stated rate of 1%


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("nights", [1, 2])
def test_an_indicator_in_too_few_nights_gives_no_rotation(nights, rng):
    time = 2459000.5 + np.linspace(0, 0.25, 30) + np.arange(30) % nights
    data = sd.RVData(time, rng.normal(size=30), 1.0, indicators={"fwhm": rng.normal(7e3, 3, 30)})
    names = sd.star_model(data).named_vars
    assert "slope_fwhm" in names
    assert not any("spots" in name or "rotation" in name for name in names)

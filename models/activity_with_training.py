"""Activity and a trend over granulation that is simulated (Sulis et al. 2022, Section 5.3).

For synthetic_rv_data.txt of the authors' repository, ssulis/3SD. The training sample is the five
series of its 3DMHD_solar_velocities.txt, as (times, series).

This is the paper's form, which assumes that the velocities follow the indicator, noise and all. A
real indicator is a noisy copy of the activity, and this form then gave 12% of false alarms at a
nominal 1%. Use activity_noisy_indicator.py for such data.
"""

from typing import Any

import pymc as pm

import threesd_bayes as sd
from threesd_bayes import noise, nuisance

READ = {"time_unit": "day"}  # the header says seconds

OPTIONS = {"periodogram": "lomb-scargle", "replicates": 1000}


def model(data: sd.RVData, training: Any) -> pm.Model:
    return sd.null_model(
        data,
        nuisance.Polynomial(2) + nuisance.Indicator("logRHK", synthetic=True),
        # The autoregression stands for all the noise, its white part included.
        noise.AR(10, training=training) + noise.White(0, error_bars=False),
    )

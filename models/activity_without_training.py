"""Activity over granulation that is fitted to the data (Sulis et al. 2022, Section 5.5).

For synthetic_rv_data.txt of the authors' repository, ssulis/3SD. The paper fits the Harvey function
to the periodogram and has no offset; here the likelihood is fitted, with an offset.

It assumes that the velocities follow the indicator, noise and all, and gives too many false alarms
when the indicator is a noisy copy of the activity. See activity_noisy_indicator.py.
"""

import pymc as pm

import threesd_bayes as sd
from threesd_bayes import noise, nuisance

READ = {"time_unit": "day"}  # the header says seconds

# The divisor is the mean periodogram of five synthetic series. The paper also skips the refit of
# the noise on each replicate: add "refit_noise": False to do the same.
OPTIONS = {"periodogram": "lomb-scargle", "standardize": 5}


def model(data: sd.RVData) -> pm.Model:
    return sd.null_model(
        data,
        nuisance.Indicator("logRHK", synthetic=True),
        noise.Harvey() + noise.White(error_bars=False),
    )

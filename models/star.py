"""A real star: trend, slopes on its activity indicators, rotation harmonics and red noise."""

import pymc as pm

import threesd_bayes as sd

# In days, if photometry gives one. None leaves it to the activity indicators, or unknown.
ROTATION_PERIOD = None


def model(data: sd.RVData) -> pm.Model:
    return sd.star_model(data, rotation_period=ROTATION_PERIOD)

"""Is there a second planet? The first is part of the null, and is refitted on every replicate.

That suits `significance` and the command `run`. A search also gives the first planet a row of its
own, as it does for `planets={"b": sd.Planet(PERIOD)}`, which works beside any null model.
"""

import pymc as pm

import threesd_bayes as sd
from threesd_bayes import nuisance

# In days: HD 164922 b, of example_data("hd164922"). The prior should hold only its own peak.
PERIOD = pm.Normal.dist(1200, 30)


def model(data: sd.RVData) -> pm.Model:
    return sd.null_model(data, nuisance.Keplerian(PERIOD, name="b"))

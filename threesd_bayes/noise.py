"""Noise models: the scatter **n** of the null hypothesis. Combine them with ``+``.

Each parameter takes a number (fixed), a ``pm.X.dist(...)`` (its prior), or None for a proper
prior scaled to the data. ``print(model.str_repr())`` shows the priors of a built model.
"""

from threesd_bayes.model.noise import *  # noqa: F403
from threesd_bayes.model.noise import __all__ as __all__

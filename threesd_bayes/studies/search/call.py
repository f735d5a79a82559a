"""`search`: the public call."""

from typing import Any

import pymc as pm

from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.model.likelihood.velocities import require_model
from threesd_bayes.model.star import star_model
from threesd_bayes.planets.model import without_orbits
from threesd_bayes.studies.search.known import stated_planets
from threesd_bayes.studies.search.procedure import SearchPlan
from threesd_bayes.studies.search.result import Search, searched
from threesd_bayes.studies.search.rivals import beside_jumps


def search(
    data: RVData,
    model: pm.Model | None = None,
    *,
    planets: Any = None,
    threshold: float = 0.01,
    keplerian: bool | None = None,
    max_signals: int = 8,
    rotation_period: Any = None,
    **options: Any,
) -> Search:
    """Test for any more planets; while there are, add the most probable one and test again.

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model, optional
        The null hypothesis, by default ``star_model(data, rotation_period)``. Any other comes from
        `null_model` or is written by hand. It is not changed.
    planets : dict of str to Planet, table or path, optional
        Planets that are known, by name, or a table for `read_planets`. Each `Keplerian` of the
        model counts as one too. They get the first rows of ``signals``, and stay in the model
        whether they are significant or not. Each is tested given all the other planets, by the
        Bayes factor under its own priors, or by "max" beside an option that rules that out.
    threshold : float, default 0.01
        A step is significant if its p-value is at most this in every mode. The default test then
        accepts the most probable period, if that is more probably there than not.
    keplerian : bool, optional
        Whether to add eccentric orbits or sinusoids. By default, orbits with the Bayes factor and
        sinusoids with any other ``test``. False makes the likelihood ratio the default test.
    max_signals : int, default 8
        Stop, with a warning, when this many are accepted besides the known ones.
    rotation_period : float, array_like or Quantity, optional
        In days. Without a `model` it goes to `star_model`, and may be a prior. With one, it serves
        only the flags, which also use the model's own rotation terms.
    **options
        Passed to `significance`, except ``idata``, ``generator`` and ``peak``. ``test`` is
        "any-planets" by default, which weighs whole sets of planets against none; "bayes-factor",
        which weighs one, beside ``period``; or "max" beside an option that rules both out: another
        periodogram, ``training``, ``standardize`` or ``refit_noise=False``. By default ``draws``
        times ``replicates`` is 20 / `threshold`, and a step stops sooner once its
        outcome is sure. A threshold below 0.001 is reached by splitting, and ``tail_floor`` follows
        each p-value further than the threshold needs. A ``checkpoint`` becomes one file per step.

    Returns
    -------
    Search
        With the table ``signals``, each step's result in ``steps``, and the final ``model``.
        ``planet_count`` and ``probability`` tell how many planets there may be, and where.
        After Ctrl-C or an error in a later step, it holds the finished steps; ``partial`` is True.
        `save`, `summary`, `explain`, `export_summary` and the plots take it.

    Warns
    -----
    UserWarning
        Of each accepted signal that has flags.
    """
    require_data(data)
    own = {"threshold": threshold, "keplerian": keplerian, "max_signals": max_signals}
    flagged = None if model is None else rotation_period
    plan = SearchPlan.of(own | {"rotation_period": flagged} | options)
    model = star_model(data, rotation_period) if model is None else model
    require_model(model)
    known, said = stated_planets(data, model, planets)
    null = without_orbits(data, model, known)
    return searched(beside_jumps(plan, data, null, known), model, said)

"""`sensitivity`: which parameters bear on a p-value, and what other priors would give."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import SMALLEST, PValue
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.model.graph.standalone import is_prior, log_density_at, sample_of
from threesd_bayes.results.reading import own_groups
from threesd_bayes.results.search import Composite
from threesd_bayes.results.tails import REWEIGHTED, Tails
from threesd_bayes.words.pvalues import figure

_NEW_DRAWS = 4000
"""Of a new prior, to see where its mass lies."""
_UNSUPPORTED = 2e-3
"""The share of a new prior that may lie where the old one has none."""
_FEWEST = 10
"""Effective draws under the new priors. With fewer, the error itself is too uncertain."""
_BEYOND, _LEAST_BEYOND, _MOST_BEYOND = 10, 0.02, 0.2
"""The share of a new prior that may lie beyond all prior draws: this many effective draws' worth,
which a prior that they cover exceeds once in 2,000 times, within these limits."""


def _table(tails: Tails) -> pd.DataFrame:
    rows, influential = {}, tails.influential()
    labels = [*tails.pair, "tail"]
    for name, shift in tails.shifts.items():
        ranges = tails.ranges(name)
        ends = [ranges.get(label, np.full(2, np.nan)) for label in labels]
        rows[name] = [*np.ravel(ends), *shift, name in influential]
    columns = [f"{label}_{end}" for label in labels for end in ("lower", "upper")]
    table = pd.DataFrame.from_dict(
        rows, "index", columns=[*columns, "shift", "shift_error", "matters"]
    )
    return table.rename_axis("parameter").assign(tail_of=tails.leading)


def _uncovered(mode: str, cause: str, remedy: str) -> ValueError:
    return ValueError(f"The {mode} draws do not cover the new prior: {cause}. {remedy}")


def _outside(sample: Array, lowest: Array, highest: Array) -> float:
    """The largest share of a sample (S, K or 1) that lies outside an element's range (K,)."""
    return float(((sample < lowest) | (sample > highest)).mean(axis=0).max())


def _log_ratio(mode: str, group: xr.Dataset, name: str, prior: Any) -> tuple[Array, float]:
    """ln(new prior / old prior) (n,) of one variable, and the new one's mass beyond its draws."""
    shapes = json.loads(group.attrs["shapes"])
    if name not in shapes:
        raise ValueError(
            f"{name!r} is not among the parameters that can be reweighted: {list(shapes)}. A "
            "Deterministic has no prior, and a term that each replicate draws afresh needs a new "
            "run of `significance`."
        )
    if not is_prior(prior):
        raise TypeError(
            f"The prior of {name!r} must be a distribution outside any model, such as "
            f"pm.HalfNormal.dist(2); got {prior!r}."
        )
    own = np.repeat(list(shapes), [int(np.prod(shape)) for shape in shapes.values()]) == name
    values, shape = group["value"].values[:, own], tuple(shapes[name])
    sample = sample_of(prior, _NEW_DRAWS)
    if sample.shape[1:] not in ((), shape):
        raise ValueError(
            f"The prior of {name!r} has shape {sample.shape[1:]}, and the variable {shape}. Give "
            "one of that shape, or a scalar one for all its elements."
        )
    sample = sample.reshape(_NEW_DRAWS, -1)
    ends = group["lowest"].values[own], group["highest"].values[own]
    if (share := _outside(sample, *ends)) > _UNSUPPORTED:
        cause = f"{share:.1%} of that of {name!r} lies where the old one has no probability"
        raise _uncovered(mode, cause, "Run `significance` with the wider prior, and narrow that.")
    new = log_density_at(prior, values.reshape(-1, *shape))
    drawn = values[group["weight"].values > 0]
    old = group["log_prior"].sel(variable=name).values
    # A draw that has underflowed to the edge of its prior has no density there, and gets no weight.
    ratio = np.subtract(
        new, old, out=np.full(len(new), -np.inf), where=np.isfinite([new, old]).all(axis=0)
    )
    return ratio, _outside(sample, drawn.min(axis=0), drawn.max(axis=0))


def _reweighted(
    mode: str, group: xr.Dataset, draws: TailDraws, p: PValue, priors: Mapping[str, Any]
) -> dict[str, Any]:
    ratios, beyond = zip(*(_log_ratio(mode, group, *item) for item in priors.items()), strict=True)
    logs, outside = np.sum(ratios, axis=0), max(beyond) if mode == "prior" else 0.0
    remedy = "Run `significance` with it, or with more draws, or leave this mode out with modes=."
    if (effective := draws.effective(logs)) < _FEWEST:
        raise _uncovered(
            mode, f"they are worth {effective:.0f} of its own, under {_FEWEST}", remedy
        )
    if outside > np.clip(_BEYOND / effective, _LEAST_BEYOND, _MOST_BEYOND):
        raise _uncovered(mode, f"{outside:.0%} of it lies beyond all of them", remedy)
    factor, error = draws.factor(logs, np.nan if p.is_bound else p.mcse / p.value)
    log10 = min(p.log10 + float(np.log10(factor)), 0.0)
    value = max(10**log10, SMALLEST)
    new = replace(p, value=value, mcse=value * error, log10=log10, is_bound=bool(np.isnan(error)))
    return {
        "p_value": new.value,
        "mcse": new.mcse,
        "upper_bound": new.is_bound,
        "effective_draws": effective,
        "quote": figure(new),
        "quote_as_run": figure(p),
    }


def sensitivity(
    idata: InferenceData,
    *,
    priors: Mapping[str, Any] | None = None,
    modes: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Find which parameters bear on the p-value, or what it would be under other priors.

    Both come from the *tail*: the parameters of the replicates that reach the data's statistic.
    Nothing is simulated, and no model is needed.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`.
    priors : dict, optional
        For some free variables of the model, a new prior such as ``pm.HalfNormal.dist(2)``. It
        changes what is simulated. The statistic stays as it was, as with ``generator=``.
    modes : str or sequence of {"prior", "posterior"}, optional
        With `priors`, the modes to reweight. By default those of the two that were run.

    Returns
    -------
    pandas.DataFrame
        Without `priors`, a row for each parameter, the one that bears most on the p-value first.

        ``prior_lower``, ``prior_upper``, ``posterior_lower``, ``posterior_upper``
            Its 90% range in each of these modes that was run. ``empirical_*`` stands in for a
            posterior that was not.
        ``tail_lower``, ``tail_upper``, ``tail_of``
            The same among the replicates that reach the data, and their mode: the first of those
            above that has any.
        ``shift``, ``shift_error``, ``matters``
            By how many standard deviations the tail moves or widens it, the Monte Carlo error of
            that, and whether it is both beyond chance and more than slight.

        With `priors`, a row for each mode.

        ``p_value``, ``mcse``, ``quote``
            Under the new priors, with the Monte Carlo error. ``quote_as_run`` is under the old.
        ``upper_bound``
            True if too little of the tail is left for more than a 95% upper bound.
        ``effective_draws``
            How many independent draws the stored ones are worth under the new priors.

    Raises
    ------
    ValueError
        If the stored draws do not cover a new prior.

    Examples
    --------
    >>> sensitivity(idata, priors={"jitter": pm.HalfNormal.dist(2)})
    """
    if isinstance(idata, Composite):
        raise TypeError("Pass one result: of a search's steps, or of a comparison's results.")
    tails, groups = Tails.of(idata), own_groups(idata)
    if not tails.pair:
        raise ValueError("This result has no draws of any parameter, so no prior bears on it.")
    if priors is None:
        if modes is not None:
            raise ValueError("modes= chooses what priors= reweights. Give priors, or remove modes.")
        return _table(tails)
    if not isinstance(priors, Mapping) or not priors:
        raise TypeError("priors must give a prior by name: {'jitter': pm.HalfNormal.dist(2)}.")

    possible = [mode for mode in REWEIGHTED if mode in tails.draws]
    chosen = possible if modes is None else [modes] if isinstance(modes, str) else list(modes)
    if not chosen or not set(chosen) <= set(possible):
        raise ValueError(
            f"Only prior and posterior mode follow the priors, and this result has {possible}. "
            "Name one of those, or add it to the modes of `significance`."
        )
    rows = {}
    for mode in chosen:
        if "log_prior" not in (group := groups.get(f"{mode}_tail_weights", xr.Dataset())):
            raise ValueError(
                "This result does not hold the densities of its priors, as neither a step of a "
                "search nor a file of format 1 to 3 does. Run `significance` on its model."
            )
        rows[mode] = _reweighted(mode, group, tails.draws[mode], tails.p[mode], priors)
    return pd.DataFrame.from_dict(rows, "index").rename_axis("mode")

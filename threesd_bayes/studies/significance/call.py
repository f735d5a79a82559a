"""`significance`: Algorithm 2 of Sulis et al. (2022), with prior and posterior draws."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.significance.analysis import Analysis


def significance(
    data: RVData,
    model: pm.Model,
    *,
    modes: str | Sequence[str] = SignificanceOptions.modes,
    draws: int | None = None,
    replicates: int | None = None,
    refit_noise: bool = SignificanceOptions.refit_noise,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = SignificanceOptions.progressbar,
    frequency: ArrayLike | None = None,
    periodogram: str | Callable[[Array, Array, Array], Array] = SignificanceOptions.periodogram,
    test: str | Callable | BayesFactor = SignificanceOptions.test,
    training: Any = None,
    standardize: str | int | None = SignificanceOptions.standardize,
    period: ArrayLike | None = None,
    peak: float | None = None,
    exclude: Sequence[tuple[float, float]] | None = None,
    latent_noise: Sequence[str] | None = None,
    idata: InferenceData | str | PathLike[str] | None = None,
    sample_kwargs: Mapping[str, Any] | None = None,
    log_densities: bool = SignificanceOptions.log_densities,
    empirical_prior: str = SignificanceOptions.empirical_prior,
    empirical_width: float = SignificanceOptions.empirical_width,
    generator: pm.Model | None = None,
    tail: str = SignificanceOptions.tail,
    precision: float | None = None,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    tail_budget: int | None = None,
    tail_floor: float | None = None,
) -> InferenceData:
    """Find how often the null model alone gives a statistic as high as the data's (Algorithm 2).

    Parameters
    ----------
    data : RVData
        The N velocities.
    model : pymc.Model
        The null hypothesis, from `null_model` or written by hand with ``observed=data.rv``.
    modes : str or sequence of {"prior", "empirical", "posterior", "shuffle"}
        Where the parameters of the replicates come from: the model's priors, their estimates (the
        paper's scheme), or MCMC. "shuffle" is the classical bootstrap of the residuals.
    draws, replicates : int, optional
        By default each replicate has a draw of its own, and the count stops when the p-value is
        known to 10%, or at 3,000 replicates, which give the bound p < 0.001. Under a white noise
        whose periodogram is cheap, these are 5%, 10,000 and p < 0.0003. The first 1,000 or 2,000
        are stored. Give either for the paper's layout: B draws of the parameters per mode (100),
        and b data sets from each (200). `precision`, ``refit_noise=False`` and the tails "gev" and
        "importance" use it too. A counted p-value below 0.1 is then checked by a quarter as many
        replicates again, each with a fresh draw, since B draws can miss a rare kind.
    refit_noise : bool, default True
        Refit the noise on each replicate, as on the data. False holds it at the draw's values:
        the paper's shortcut, which is faster but does not keep the false-alarm rate.
    random_seed : int or Generator, optional
        The same seed gives the same result. Without one, a fresh seed is drawn and stored.
    progressbar : bool, default True
    frequency, periodogram, test, training, standardize, period, peak, exclude, latent_noise
        As in `detect`. "auto" stands for its defaults, except as `generator` says. With `peak`,
        the replicates are still searched over the whole grid, so the p-value pays for the search.
    idata : InferenceData or path, optional
        A posterior of this model that you already have. It is checked against the model.
    sample_kwargs : dict, optional
        Sample with ``pm.sample``, and pass it these. Without them, 4 chains of 500 draws come from
        a sampler that compiles nothing, or from ``pm.sample`` if those chains do not mix.
    log_densities : bool, default False
        Store the posterior's ``log_likelihood`` and ``log_prior`` groups, for ArviZ. The first is
        that of each point given the others, so ``az.loo(idata, var_name="rv")`` holds for
        correlated noise too.
    empirical_prior : {"uniform", "gaussian"}
        How empirical mode draws the nuisance around its estimate. White noise is drawn from a
        Gaussian, and coloured noise by a parametric bootstrap.
    empirical_width : float, default 1
        The half-width or standard deviation of those priors, in standard errors.
    generator : pymc.Model, optional
        Simulate from this model, and detect with `model`. If it has free parameters, the defaults
        become raw Lomb-Scargle power, since standardizing would hide the mismatch (Section 6.2).
        With every parameter fixed it is the paper's oracle.
    tail : {"auto", "count", "splitting", "importance", "gev"}
        "splitting" follows a p-value as far as 1e-30, which can take minutes. "auto" counts, but if
        under 25 replicates reach the statistic it uses importance sampling where that is exact.
        Elsewhere it splits if `draws`, `replicates`, `precision`, `tail_budget` or `tail_floor`
        is given. "gev" fits the extreme value distribution of Section 5.4 to each draw.
    tail_budget : int, optional
        The most series that splitting may test in each mode.
    tail_floor : float, optional
        The p-value at which splitting stops, and gives a bound.
    precision : float, optional
        Simulate more until ``mcse / p_value`` is at most this, or warn that it is out of reach.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the replicates. By default, threads on every core.
    checkpoint : path, optional
        A file that keeps finished work. The same call resumes from it.

    Returns
    -------
    InferenceData
        Of the type that ``pm.sample`` returns. Read it with `summary`, `explain` and the plots.
        After Ctrl-C, it holds the draws that were finished.

    Warns
    -----
    UserWarning
        If the chains are unreliable, or the null model may mislead. The result keeps the text.
    """
    options = SignificanceOptions(
        modes=modes,
        draws=draws,
        replicates=replicates,
        refit_noise=refit_noise,
        random_seed=random_seed,
        progressbar=progressbar,
        frequency=frequency,
        periodogram=periodogram,
        test=test,
        training=training,
        standardize=standardize,
        period=period,
        peak=peak,
        exclude=exclude,
        latent_noise=latent_noise,
        idata=idata,
        sample_kwargs=sample_kwargs,
        log_densities=log_densities,
        empirical_prior=empirical_prior,
        empirical_width=empirical_width,
        generator=generator,
        tail=tail,
        precision=precision,
        executor=executor,
        checkpoint=checkpoint,
        tail_budget=tail_budget,
        tail_floor=tail_floor,
    )
    with Loop.open(options) as loop:
        result = Analysis.of(data, model, options, loop).run(loop).idata
    loop.warn()
    return result

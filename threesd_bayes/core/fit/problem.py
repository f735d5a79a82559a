"""A null model as the fit sees it: array functions of a batch of parameter vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance


@dataclass(frozen=True, eq=False)
class Problem:
    """``series = offset(u) + coefficients @ columns(u) + noise(u)``.

    Points u (R, D) hold the non-linear parameters, unconstrained. Entries that neither
    ``mean_index`` nor ``noise_index`` names are carried along and never moved: a replicate's own
    ancillary series, for example.
    """

    draws: Array
    """(S, D): a fixed sample of the prior, from which the fit starts."""
    mean_index: Array
    """The entries of u that move the mean."""
    noise_index: Array
    """The entries of u that move the noise, or that only shape the priors of others."""
    offset: Array
    """(N,): the part of the mean that depends on no parameter."""
    columns: Array
    """(P, N): the linear terms that do not depend on u, orthonormal."""
    varying: Callable[[Array], tuple[Array, Array]] | None
    """Gives the offset (R, N) and the linear terms (R, Q, N) that depend on u."""
    varying_mean: Callable[[Array, Array, int], Array] | None
    """Gives the part (R, N) of the mean that one entry of u moves, for coefficients (R, Q)."""
    covariance: Callable[[Array], Covariance]
    log_prior: Callable[[Array], Array]
    scale_range: tuple[float, float] | None = None
    """Set when the noise is one covariance times an unknown factor, found in closed form."""
    noise: Callable[[Array], Covariance] | None = None
    """The noise alone, if ``covariance`` also holds a process that is subtracted."""

    prior_sees_ancillary_series: bool = False
    """Whether ``log_prior`` holds the likelihood of an ancillary series."""
    restricted: bool = False
    """Whether the noise is fitted by the restricted likelihood, with the linear terms integrated
    out under a wide prior (Patterson & Thompson 1971). Otherwise they are held at their best."""

    @cached_property
    def centre(self) -> Array:
        """(D,): the prior median."""
        return np.median(self.draws, axis=0)

    @cached_property
    def spread(self) -> Array:
        """(D,): a robust prior standard deviation."""
        low, high = np.quantile(self.draws, [0.16, 0.84], axis=0)
        return (high - low) / 2

    def centred(self, entries: Array | list, values: Array) -> Array:
        """K points (K, D) at the prior median, except that some entries take ``values`` (K, E)."""
        points = np.repeat(self.centre[None], len(values), axis=0)
        points[:, entries] = values.reshape(len(values), len(entries))
        return points

    def design(self, points: Array) -> tuple[Array, Array]:
        """The whole offset (R, 1, N) and all columns (R, P + Q, N); R is 1 if they are fixed."""
        if self.varying is None:
            return self.offset[None, None], self.columns[None]
        offset, columns = self.varying(points)
        fixed = np.broadcast_to(self.columns, (len(columns), *self.columns.shape))
        return (self.offset + offset)[:, None], np.concatenate([fixed, columns], axis=1)

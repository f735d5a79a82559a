"""A PyMC model, read as the null hypothesis: its mean, its covariance and its parameters' roles."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.covariance.lowrank import fills_the_matrix
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.data import RVData
from threesd_bayes.data.failed import named
from threesd_bayes.data.rvdata import require_data
from threesd_bayes.model.graph.affine import Signal
from threesd_bayes.model.graph.batched import Batched, Values, evaluate, parents, summands
from threesd_bayes.model.graph.coordinates import Coordinates
from threesd_bayes.model.graph.marks import Ancillary, Built, RotationPeriod, marked
from threesd_bayes.model.graph.priors import (
    SAMPLE_SIZE,
    can_be_resized,
    constrained,
    lineage,
    typical_values,
    without_sampler,
)
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.pieces import own_noise, require_dense_within_limits
from threesd_bayes.model.likelihood.reading import (
    Likelihood,
    error_bars,
    is_celerite2,
    read_likelihood,
    read_variable,
)
from threesd_bayes.model.likelihood.restating import restated
from threesd_bayes.model.likelihood.velocities import find_velocities, observed_values
from threesd_bayes.model.null.checks import (
    draws_agree,
    require_faithful_batches,
    require_small_matrices,
)
from threesd_bayes.model.null.latent import Process
from threesd_bayes.model.null.plain import plain
from threesd_bayes.model.null.roles import ParameterRoles
from threesd_bayes.words.models import SeriesNotUsed
from threesd_bayes.words.stars import FailedKept


def _scaled(assemble: Callable[..., Covariance], factor: float, *values: Array) -> Covariance:
    return assemble(*values).scaled(factor)


class Null:
    """The mean, the covariance and the roles of the parameters of a model of these data.

    Everything is read from the model's graph, so a model is treated alike however it was built.
    ``latent`` names further variables that stand for noise; if it is empty, none does. If the noise
    is ``trained``, it is what training series hold, and so no nuisance goes into the covariance.

    Attributes
    ----------
    model : pm.Model
        The `plain` form of the model, which may be a copy. Its variables have the same names.
    linear, nonlinear : list of Variable
        The parameters of the mean. The linear ones have wide priors, and are projected out.
    noise : list of Variable
        The parameters of the covariance.
    own_noise : list of Variable
        The same, without those of a process that is subtracted.
    latent : list of Variable
        Variables that each replicate draws afresh. The linear ones are in the covariance.
    companions : list of Variable
        Other observed series, which share non-linear or noise parameters with the velocities.
    ancillary_series : dict
        By name, the series of which each replicate has its own: companions, and indicators
        that are redrawn with their errors.
    sample : dict
        A fixed sample of the prior, with the observed values of the other series.
    notices : list of Notice
        What the fit cannot do with this model, and what its builder had to say.
    """

    def __init__(
        self,
        data: RVData,
        model: pm.Model,
        latent: Sequence[str] | None = None,
        trained: bool = False,
    ) -> None:
        require_data(data)
        self.data = data
        self.model = model = plain(model)
        self.velocities = find_velocities(data, model)
        observed = self.velocities.variables
        require_small_matrices(model, self.velocities, len(data))

        self.ancillary = {x.name: of.errors for x, of in marked(observed, Ancillary)}
        others = [variable for variable in model.observed_RVs if variable not in observed]
        ancillary = [model[name] for name in self.ancillary]
        self.inputs = {v.name: v for v in (*model.free_RVs, *others, *ancillary)}
        self.known = {v.name: observed_values(model, v)[None] for v in others}
        self.known |= {v.name: evaluate(v)[None] for v in ancillary}
        self.sample = typical_values(model, SAMPLE_SIZE)
        self.sample |= {name: np.repeat(x, SAMPLE_SIZE, axis=0) for name, x in self.known.items()}
        self.probe = GraphProbe(self.inputs, self.sample)

        self.likelihood = likelihood = self._read_likelihood()
        if likelihood.dense:
            require_dense_within_limits(len(data))
        require_faithful_batches([likelihood.mean, *likelihood.parameters], self.probe)
        roles = ParameterRoles(data, model, likelihood, self.probe, latent, trained)
        self.latent = [v for v in model.free_RVs if v in roles.moved or v in roles.centred]
        exact = not roles.centred and all(form.gaussian for form in roles.moved.values())
        self.gaussian = likelihood.gaussian and exact
        self.notices = [n for _, built in marked(observed, Built) for n in built.notices]
        self.notices += roles.notices
        if not marked(observed, Built) and likelihood.gaussian:
            self.notices += named(FailedKept, data, data.failed)
        self._read_mean(roles)
        self._read_covariance(roles)
        self._read_companions(others, [*self.terms, *roles.spread, *self.process.graphs])
        # PyMC's draws of a likelihood that `null_model` built are made from these very moments.
        if self.gaussian and not marked(observed, Built):
            self.gaussian = self._draws_agree()

    def _read_likelihood(self) -> Likelihood:
        """The moments of the velocities in m/s, whatever unit and zero point the model has."""
        own = read_likelihood(self.velocities, self.data, self.probe)
        if (conversion := self.velocities.conversion) is None:
            return own
        unit, terms = conversion.unit, summands(own.mean, self.probe.variables)
        own = replace(own, mean=pt.add(*(unit * term for term in terms), conversion.zero))
        if unit == 1:
            return own
        return replace(own, assemble=partial(_scaled, own.assemble, unit**2))

    def _draws_agree(self) -> bool:
        """Whether PyMC's own draws have our mean and covariance, where it can draw them."""
        observed = self.velocities.variables
        bound = set(self.parameters_of(self.model.potentials)) & set(self.latent)
        if bound or without_sampler(self.latent) or any(map(is_celerite2, observed)):
            return True
        given = {v: x for v, x in self.probe.point.items() if v not in self.latent}
        values = {v.name: np.asarray(x.data)[None] for v, x in given.items()}
        same, places = self.likelihood.equivalents, self.velocities.places
        cheaper = replace(self.velocities, places={same.get(v, v): i for v, i in places.items()})
        return draws_agree(cheaper, given, self.mean(values)[0], self.covariance(values))

    @cached_property
    def hand_written(self) -> bool:
        """Whether the density has factors that `null_model` did not make from PyMC's own parts."""
        model = self.model
        added = model.potentials or len(model.observed_RVs) > 1
        return (
            bool(added)
            or not marked(model.observed_RVs, Built)
            or not can_be_resized(model.free_RVs)
        )

    @cached_property
    def constrained(self) -> list[str]:
        """The variables whose transform cuts away part of their prior."""
        return constrained(self.model, self.sample, self.model.free_RVs)

    def _read_mean(self, roles: ParameterRoles) -> None:
        self.terms = [roles.at_zero(term) for term in roles.terms]
        self.mean = Signal(self.terms, self.inputs, len(self.data))
        in_mean = self.parameters_of(self.terms)
        self.linear = [variable for variable in in_mean if variable in roles.projected]
        self.nonlinear = [variable for variable in in_mean if variable not in roles.projected]

    def _read_covariance(self, roles: ParameterRoles) -> None:
        data, alone, spread = self.data, self.likelihood, roles.spread
        self.process = own = Process(roles, list(roles.moved), len(data))
        self._written = alone.assemble, Batched(spread, self.inputs)
        self.noise = self.parameters_of([*spread, *own.graphs])

        distribution = own_noise(self.velocities.variables, data.time)
        self.subtracts_a_process = distribution is not None or bool(roles.subtracted)
        if distribution is not None:
            alone = read_variable(distribution, error_bars(data), self.probe)
            spread = alone.parameters
        if roles.subtracted:
            own = Process(roles, [v for v in roles.moved if v not in roles.subtracted], len(data))
        self._alone = alone.assemble, Batched(spread, self.inputs), own
        self.own_noise = self.parameters_of([*spread, *own.graphs])

    def _read_companions(self, others: list[Variable], graphs: list[Variable]) -> None:
        free = self.model.free_RVs
        above = {variable: set(lineage([variable], free)) for variable in others}
        usable = [v for v in others if not above[v] & set(self.latent)]
        self.companions: list[Variable] = []
        while True:
            searched = set(lineage([*self.nonlinear, *self.noise, *self.companions], free))
            found = [v for v in usable if above[v] & searched]
            if found == self.companions:
                break
            self.companions = found
        used = [*self.companions, *parents(graphs, self.probe.variables)]
        self.ancillary_series = {
            name: self.inputs[name] for name in self.known if self.inputs[name] in used
        }
        for series in others:
            names = [variable.name for variable in self.latent if variable in above[series]]
            self.notices += [SeriesNotUsed(name, series.name) for name in names[:1]]

    def observing(self, data: RVData, series: Values) -> "Null":
        """The same graphs, with other velocities and other ancillary series on this sampling."""
        other = copy(self)
        other.data, other.known = data, {**self.known, **series}
        return other

    def parameters_of(self, outputs: Sequence[Variable]) -> list[Variable]:
        """The free variables on which some graphs depend directly."""
        return [v for v in parents(outputs, self.probe.variables) if v in self.model.free_RVs]

    def covariance(self, values: Values) -> Covariance:
        """The covariance of the velocities, given values of the noise parameters."""
        return self.process.added_to(self.covariance_given_latent(values), values)

    def covariance_given_latent(self, values: Values) -> Covariance:
        """The covariance of the likelihood as it is written, without any linear term in it."""
        assemble, parameters = self._written
        return assemble(*parameters(values))

    def noise_alone(self, values: Values) -> Covariance:
        """The covariance without the nuisance that it holds, which is subtracted."""
        assemble, parameters, process = self._alone
        return process.added_to(assemble(*parameters(values)), values)

    def conditional(
        self, values: Values, columns: Array, rng: np.random.Generator | None = None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The mean and standard deviation, given the data, of each term in the covariance.

        ``values`` is one draw of the parameters, and ``columns`` (1, P, N) are fitted alongside.
        With ``rng``, a draw takes the place of the mean.
        """
        values, process = {**self.known, **values}, self.process
        residuals, start = self.data.rv - self.mean(values)[0], np.zeros(process.count)
        if rng is not None:  # the mean, once the prior and the data are both perturbed
            start, unit = rng.standard_normal(len(start)), rng.standard_normal(len(residuals))
            residuals = (
                residuals - self.covariance_given_latent(values).color(unit[None, None])[0, 0]
            )
        solver = LeastSquares(self.covariance(values), columns)
        return process.conditional(values, solver, residuals, start)

    def rotation_periods(self, values: Values) -> Array:
        """The K periods (R, K) in days that parts declare as the rotation, at R draws."""
        declared = [x for x, _ in marked(self.velocities.variables, RotationPeriod)]
        count = max((len(x) for x in values.values()), default=1)
        periods = [np.broadcast_to(x, count) for x in Batched(declared, self.inputs)(values)]
        return np.reshape(periods, (len(declared), count)).T

    @property
    def observations(self) -> dict[str, Array]:
        """The velocities and the other known series by name, each as a batch of one."""
        return self.known | self.velocities.split(self.data.rv[None])

    def joint_of(self, model: pm.Model) -> Coordinates:
        """The joint density of this model or a copy; the series follow the parameters."""
        names = (*(variable.name for variable in self.velocities.variables), *self.ancillary_series)
        series = {name: model[name] for name in names}
        factors = [*model.basic_RVs, *model.potentials]
        return Coordinates(
            model, model.free_RVs, factors, series, self.sample | self.observations, True
        )

    @cached_property
    def restated(self) -> pm.Model:
        """The model in the form whose density costs least. It is not for PyMC's samplers."""
        return restated(self.model, self.likelihood.equivalents)

    @cached_property
    def joint(self) -> Coordinates:
        """The joint density of the model's parameters and of any data set on this sampling."""
        return self.joint_of(self.restated)

    @property
    def is_dense(self) -> bool:
        """Whether the model holds a full matrix, so that few draws fit in memory at once."""
        return self.likelihood.dense or fills_the_matrix(self.process.count, len(self.data))

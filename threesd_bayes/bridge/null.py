"""A PyMC model, read as the null hypothesis: its mean, its covariance and its parameters' roles."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.bridge import latent as latent_variables
from threesd_bayes.bridge.affine import Signal, linear_inputs
from threesd_bayes.bridge.checks import observed_values, require_faithful_batches, velocity_variable
from threesd_bayes.bridge.coordinates import Coordinates
from threesd_bayes.bridge.graph import Batched, Values, evaluate, parents, summands
from threesd_bayes.bridge.likelihood import read_likelihood
from threesd_bayes.bridge.marks import Ancillary, Built, RotationPeriod, marked
from threesd_bayes.bridge.pieces import own_noise
from threesd_bayes.bridge.priors import lineage, typical_values
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance, Dense
from threesd_bayes.data import RVData
from threesd_bayes.data.rvdata import require_data

SAMPLE_SIZE = 256


class Null:
    """Everything here is read from the model's graph, so a model is treated alike however built.

    Attributes
    ----------
    linear, nonlinear : list of Variable
        The parameters of the mean.
    noise : list of Variable
        The parameters of the covariance.
    own_noise : list of Variable
        The same, without those of a process that is subtracted.
    latent : list of Variable
        Variables that stand for noise.
    companions : list of Variable
        Other observed series, which share non-linear or noise parameters with the velocities.
    carried : dict
        By name, the series of which each replicate has its own: companions and ancillary data.
    sample : dict
        A fixed sample of the prior, with the observed values of the carried series.
    """

    def __init__(self, data: RVData, model: pm.Model, latent: Sequence[str] | None = None) -> None:
        require_data(data)
        self.data, self.model = data, model
        self.observed = velocity_variable(data, model)
        self.ancillary = {x.name: of.errors for x, of in marked([self.observed], Ancillary)}
        self.notices = [n for _, built in marked([self.observed], Built) for n in built.notices]
        others = [variable for variable in model.observed_RVs if variable is not self.observed]
        self._free = free = list(model.free_RVs)
        self.inputs = {v.name: v for v in (*free, *others, *(model[n] for n in self.ancillary))}
        self.sample = typical_values(model, SAMPLE_SIZE)
        self.known = {v.name: observed_values(model, v)[None] for v in others}
        self.known |= {name: evaluate(model[name])[None] for name in self.ancillary}
        self.sample |= {name: np.repeat(x, SAMPLE_SIZE, axis=0) for name, x in self.known.items()}

        self.likelihood = likelihood = read_likelihood(self.observed, data, self._stops)
        require_faithful_batches(
            [likelihood.mean, *likelihood.parameters], self.inputs, self.sample
        )
        self.terms = summands(likelihood.mean, self._stops)
        spread = self._set_latent_aside(latent)
        self.mean = Signal(self.terms, self.inputs, len(data))
        self._spread = Batched(spread, self.inputs)
        self.noise = self.parameters_of(
            [*spread, *(self._process.parameters if self._process else [])]
        )
        self._sort_mean_parameters()

        searched = set(lineage([*self.nonlinear, *self.noise], free))
        above = {variable: set(lineage([variable], free)) for variable in others}
        barred = {*self.linear, *self.latent}
        self.companions = [v for v in others if above[v] & searched and not above[v] & barred]
        used = [*self.companions, *parents([*self.terms, *spread], self._stops)]
        self.carried = {name: self.inputs[name] for name in self.known if self.inputs[name] in used}

        self._alone, self.own_noise = None, self.noise
        if (distribution := own_noise([self.observed], data.time)) is not None:
            alone = read_likelihood(distribution, data, self._stops)
            self._alone = alone.assemble, Batched(alone.parameters, self.inputs)
            self.own_noise = self.parameters_of(alone.parameters)

    @property
    def _stops(self) -> list[Variable]:
        return list(self.inputs.values())

    def parameters_of(self, outputs: Sequence[Variable]) -> list[Variable]:
        """The free variables on which some graphs depend directly."""
        return [variable for variable in parents(outputs, self._stops) if variable in self._free]

    def _set_latent_aside(self, named: Sequence[str] | None) -> list[Variable]:
        """Move latent noise from the mean to the covariance, and give the latter's graphs."""
        size, spread = len(self.data), self.likelihood.parameters
        used = self.parameters_of([*self.terms, *spread])
        self.latent = latent = latent_variables.find_latent(named, used, self.sample, size)
        if discrete := [v.name for v in used if v not in latent and "int" in v.dtype]:
            raise ValueError(
                f"The discrete variables {discrete} cannot be refitted. Sum them out, with "
                "pm.Mixture for example, or name them in latent_noise= if they stand for noise."
            )
        self._process, self.gaussian = None, self.likelihood.gaussian
        if not latent:
            return spread
        mean = Signal(self.terms, self.inputs, size)
        linear = latent_variables.integrable(latent, self.parameters_of(spread), mean, self.sample)
        if linear:
            self._process = latent_variables.LatentProcess(
                linear, self.terms, self.inputs, self.sample, size
            )
        self.gaussian &= len(linear) == len(latent)
        few = {name: values[:4] for name, values in self.sample.items()}
        centred = latent_variables.centred(self.terms, latent)
        self.terms = [term for term in centred if Signal([term], self.inputs, size)(few).any()]
        return latent_variables.centred(spread, latent)

    def _sort_mean_parameters(self) -> None:
        in_mean = self.parameters_of(self.terms)
        inputs = [x for variable in (*in_mean, *self.noise) for x in variable.owner.inputs]
        barred = {*self.noise, *lineage(inputs, self._free)}
        candidates = [variable.name for variable in in_mean if variable not in barred]
        linear = linear_inputs(self.mean, candidates, self.sample)
        self.linear = [variable for variable in in_mean if variable.name in linear]
        self.nonlinear = [variable for variable in in_mean if variable.name not in linear]

    def covariance(self, values: Values) -> Covariance:
        """The covariance of the velocities, given values of the noise parameters."""
        covariance = self.likelihood.assemble(*self._spread(values))
        if self._process is None:
            return covariance
        return Dense.of(covariance.matrix() + self._process.matrix(values))

    def rotation_periods(self, values: Values) -> Array:
        """The K periods (R, K) in days that parts declare as the rotation, at R draws."""
        declared = [x for x, _ in marked([self.observed], RotationPeriod)]
        count = max((len(x) for x in values.values()), default=1)
        periods = [np.broadcast_to(x, count) for x in Batched(declared, self.inputs)(values)]
        return np.reshape(periods, (len(declared), count)).T

    @property
    def observations(self) -> dict[str, Array]:
        """The velocities and the other known series by name, each as a batch of one."""
        return self.known | {self.observed.name: self.data.rv[None]}

    def joint_of(self, model: pm.Model) -> Coordinates:
        """The joint density of this model or a copy; the series follow the parameters."""
        series = {name: model[name] for name in (self.observed.name, *self.carried)}
        factors = [*model.basic_RVs, *model.potentials]
        return Coordinates(model, model.free_RVs, factors, series, self.sample | self.observations)

    @cached_property
    def joint(self) -> Coordinates:
        """`joint_of` the model itself, which serves any data set on this sampling."""
        return self.joint_of(self.model)

    @property
    def is_dense(self) -> bool:
        """Whether the covariance is a full matrix, whose cost grows faster than N."""
        return self._process is not None or self.likelihood.dense

    @property
    def subtracts_a_process(self) -> bool:
        """Whether the covariance holds a `nuisance.GaussianProcess`."""
        return self._alone is not None

    def noise_alone(self, values: Values) -> Covariance:
        """The covariance without the processes that are subtracted."""
        if self._alone is None:
            return self.covariance(values)
        assemble, parameters = self._alone
        return assemble(*parameters(values))

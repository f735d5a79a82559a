"""What the fit does with each variable of the mean, decided by its prior alone.

A variable that enters the mean linearly is projected out if its prior is wide. If not, it is
written in standard normals, which go into the covariance. That brings its parents into the mean,
where they are judged in turn.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import rows
from threesd_bayes.core.covariance.lowrank import fills_the_matrix
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.affine import Design
from threesd_bayes.model.graph.batched import Batched, parents, summands
from threesd_bayes.model.graph.internals import support_point
from threesd_bayes.model.graph.marks import Built, Wide, marked
from threesd_bayes.model.graph.priors import constrained, lineage
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.moments import is_a
from threesd_bayes.model.likelihood.pieces import require_dense_within_limits
from threesd_bayes.model.likelihood.reading import Likelihood
from threesd_bayes.model.null import widths
from threesd_bayes.model.null.standard import Standard, standard_form
from threesd_bayes.words import models as words
from threesd_bayes.words.notice import Notice

_CONFLICT = 4.5
"""Prior standard deviations out at which the user is warned: rare by chance among many terms."""
_UNLIKELY = 3.0
"""Prior standard deviations out beyond which projecting a term no longer equals using its prior."""
_MOST_ENTRIES = 2**24
"""Of the columns at all the draws that judge the priors' widths, which bounds them to 130 MB."""
_FEWEST_DRAWS, _MOST_DRAWS = 4, 16
"""Widths are judged by a quartile over the draws, which needs four and gains little past 16."""


class ParameterRoles:
    """Sorts the variables of a likelihood's mean.

    Attributes
    ----------
    terms, spread : list of Variable
        The summands of the mean and the graphs of the covariance, without the latent variables.
    projected : list of Variable
        The linear parameters that are fitted without their priors.
    moved : dict
        The linear variables that are in the covariance, each with its `Standard` form.
    subtracted : list of Variable
        Those of them that are nuisance, not noise.
    centred : list of Variable
        Other latent variables, which the fit holds at the centre of their priors.
    """

    def __init__(
        self,
        data: RVData,
        model: pm.Model,
        likelihood: Likelihood,
        probe: GraphProbe,
        named: Sequence[str] | None,
        trained: bool,
    ) -> None:
        self._data, self._model, self._likelihood, self.probe = data, model, likelihood, probe
        self.terms, self.spread = summands(likelihood.mean, probe.variables), likelihood.parameters
        self.projected: list[Variable] = []
        self.moved: dict[Variable, Standard] = {}
        self.subtracted: list[Variable] = []
        self.centred: list[Variable] = []
        self.notices: list[Notice] = []
        self._at_zero: dict[Variable, Variable] = {}
        self._named, self._trained = self._named_variables(named), trained
        self._sample = probe.sample
        self._automatic = named is None or len(named) > 0
        self._wide = [variable for variable, _ in marked([likelihood.mean], Wide)]
        self._parts = self._free([x for x, _ in marked([likelihood.mean], Built)])
        while self._sort_linear() or self._centre_unfitted():
            pass
        if discrete := [v.name for v in self._used() if "int" in v.dtype]:
            raise ValueError(
                f"The discrete variables {discrete} cannot be refitted. Sum them out, with "
                "pm.Mixture for example, or name them in latent_noise= if they stand for noise."
            )

    @property
    def units(self) -> list[Variable]:
        """The standard normals of the moved variables."""
        return [form.unit for form in self.moved.values()]

    def at_zero(self, graph: Variable) -> Variable:
        """A graph with the standard normals at zero, and without what only scales them."""
        zeros = {unit: pt.constant(np.zeros(unit.type.shape)) for unit in self.units}
        if not set(parents([graph], self.probe.variables)) & set(zeros):
            return graph
        if graph not in self._at_zero:
            self._at_zero[graph] = self.probe.pruned(self.probe.swapped([graph], zeros)[0], graph)
        return self._at_zero[graph]

    def _free(self, graphs: Sequence[Variable]) -> list[Variable]:
        return [v for v in parents(graphs, self.probe.variables) if v in self._model.free_RVs]

    def _used(self) -> list[Variable]:
        return self._free([*self.terms, *self.spread])

    def _named_variables(self, named: Sequence[str] | None) -> list[Variable]:
        known = {v.name: v for v in lineage(self._used(), self._model.free_RVs)}
        if isinstance(named, str) or set(named or ()) - set(known):
            raise ValueError(
                f"latent_noise must be a list of free variables that the velocities depend on; got "
                f"{named!r}. Choose from {list(known)}."
            )
        return [known[name] for name in named or ()]

    def _replace(self, swaps: dict[Variable, Variable]) -> None:
        self.terms, self.spread = (self.probe.swapped(x, swaps) for x in (self.terms, self.spread))

    def _centre_unfitted(self) -> bool:
        """Set aside the last non-linear variable that is named, or that no fit could determine."""
        for variable in reversed(self._used()):
            count = self.probe.size(variable)
            many = self._automatic and 2 * count >= len(self._data)
            if variable in self._named or (many and variable not in self.projected):
                if variable not in self._named:
                    self.notices.append(words.HeldAtCentre(variable.name, count))
                centre = support_point(variable).astype(variable.dtype)
                shape = self.probe.shapes([variable])[variable.name]
                self._replace({variable: pt.broadcast_to(centre, shape)})
                self.centred.append(variable)
                return True
        return False

    def _sort_linear(self) -> bool:
        """Project or move the linear variables on which no other prior depends, if any are left."""
        above = [x for variable in self._used() for x in variable.owner.inputs]
        barred = {*self._free(self.spread), *lineage(above, self._model.free_RVs), *self.projected}
        candidates = [v for v in self._free(self.terms) if v not in barred and "float" in v.dtype]
        candidates.sort(key=lambda v: (-self.probe.size(v), not is_a(v, pm.Normal)))
        linear = self.probe.largest_affine(self.terms, candidates, [*self.projected, *self.units])
        judged = [
            v for v in linear if v in self._named or (self._automatic and v not in self._wide)
        ]
        counts = [self.probe.size(variable) for variable in (*judged, *self.moved)]
        if fills_the_matrix(sum(counts), len(self._data)):
            largest = max((*judged, *self.moved), key=self.probe.size)
            require_dense_within_limits(len(self._data), repr(largest.name))
        forms = {v: form for v in judged if (form := self._standard_form(v, linear))}
        self.projected += [variable for variable in linear if variable not in forms]
        if forms:
            self._project_or_move(forms)
        return bool(linear)

    def _standard_form(self, variable: Variable, linear: list[Variable]) -> Standard | None:
        potentials = [p for p in self._model.potentials if variable in self._free([p])]
        shared = set(self._free(potentials)) & {*linear, *self.projected, *self.moved} - {variable}
        form = None if shared else standard_form(self._model, variable, potentials, self.probe)
        if form is None and potentials:
            self.notices.append(words.PotentialIgnored(variable.name, potentials[0].name))
        return form

    def _project_or_move(self, forms: dict[Variable, Standard]) -> None:
        """Project out the variables whose priors are wide; move the others to the covariance."""
        data = self._data
        self.probe = self.probe.with_units([form.unit for form in forms.values()])
        draws = self._at_draws(forms)
        trends = [v for v in forms if widths.is_trend(data, draws.columns[v])]
        free = [v for v in forms if v not in self._named]
        fixed = [v for v in free if not widths.has_free_scale(draws.columns[v])]
        surprise = draws.surprises() if fixed else {}
        # A term that the data push far out in its prior holds a signal that the prior would leave.
        plausible = [v for v in fixed if v in trends or surprise[v] < _UNLIKELY]
        wide = draws.wide(
            {v: widths.least_width(data, draws.columns[v], forms[v].gaussian) for v in plausible}
        )

        for variable, form in forms.items():
            nuisance = variable in free and (variable in trends or variable in self._parts)
            if variable in wide or (self._trained and nuisance):
                self.projected.append(variable)
            elif self._is_constrained(variable):
                self.projected.append(variable)
                self.notices.append(words.ConstraintIgnored(variable.name))
            elif self._trained and variable in fixed:
                self.projected.append(variable)
                self.notices.append(words.FittedFreely(variable.name))
            else:
                self.moved[variable] = form
                self.subtracted += [variable] * nuisance
                if nuisance and variable in fixed and surprise[variable] > _CONFLICT:
                    self.notices.append(
                        words.LinearPriorConflict(variable.name, surprise[variable])
                    )
                if not form.follows_parents and (above := self._free(variable.owner.inputs)):
                    names = tuple(parent.name for parent in above)
                    self.notices.append(words.ScaleNotFitted(variable.name, names))
        self._replace({v: form.graph for v, form in forms.items() if v in self.moved})

    def _is_constrained(self, variable: Variable) -> bool:
        """Whether its transform cuts its prior, which fresh draws of it would ignore."""
        transformed = self._model.rvs_to_transforms[variable] is not None
        return transformed and bool(constrained(self._model, self._sample, [variable]))

    def _at_draws(self, forms: dict[Variable, Standard]) -> widths.Terms:
        """The linear terms at a few draws of the prior, with ``forms`` in standard normals."""
        data, probe, size = self._data, self.probe, len(self._data)
        units = {variable: form.unit for variable, form in (self.moved | forms).items()}
        counts = [sum(map(probe.size, self.projected)), *map(probe.size, units.values())]
        width = sum(counts) + size * self._likelihood.dense
        draws = probe.first(
            int(np.clip(_MOST_ENTRIES // (size * width), _FEWEST_DRAWS, _MOST_DRAWS))
        )
        terms = probe.swapped(
            self.terms, {variable: form.graph for variable, form in forms.items()}
        )
        shapes = probe.shapes([*self.projected, *units.values()])
        offset, columns = Design(terms, probe.inputs, shapes, size)(draws)
        noise = self._likelihood.assemble(*Batched(self.spread, probe.inputs)(draws))

        level = noise.variance.mean(axis=1)
        usable = np.flatnonzero(np.isfinite(level + offset.sum(axis=1) + columns.sum(axis=(1, 2))))
        if not len(usable):
            raise ValueError(
                "The model's mean is not finite, or its covariance is not positive definite, at "
                "any draw of its priors. Check its data for missing values, and that the noise has "
                "a white part, such as the error bars or a jitter."
            )
        residuals, columns = (
            np.broadcast_to(rows(x, usable), (len(usable), *x.shape[1:]))
            for x in ((data.rv - offset)[:, None], columns)
        )
        # A vague prior allows far more noise than the data have, and would make any term narrow.
        most = widths.scatter(data)
        share = most / rows(level, usable)
        if not self._likelihood.any_scale:
            share = np.minimum(share * max(np.nanmin(level) / most, 1), 1)
        flat, *own = np.split(columns, np.cumsum(counts)[:-1], axis=1)
        named = dict(zip(units, own, strict=True))
        return widths.Terms(noise.take(usable), share[:, None, None], residuals, flat, named)

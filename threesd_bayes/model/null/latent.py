"""The linear terms that are in the covariance, as columns that standard normals multiply."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.covariance.lowrank import plus_columns
from threesd_bayes.core.fit.least_squares import LeastSquares, project
from threesd_bayes.model.graph.affine import Design
from threesd_bayes.model.graph.batched import Values, parents
from threesd_bayes.model.null.roles import ParameterRoles


class Process:
    """Linear terms that the fit holds in the covariance: some of `ParameterRoles.moved`.

    Their sum is A^T z for P standard normals z, so they add A^T A to the covariance. The loadings
    A (P, N) may depend on the other parameters. ``count`` is P.
    """

    def __init__(self, roles: ParameterRoles, variables: Sequence[Variable], size: int) -> None:
        self._roles, self._variables, probe = roles, variables, roles.probe
        units = [roles.moved[variable].unit for variable in variables]
        self._shapes = probe.shapes(units)
        others = {
            u: probe.constant(u) * 0 for u in (*roles.units, *roles.projected) if u not in units
        }
        terms = [t for t in roles.terms if set(parents([t], probe.variables)) & set(units)]
        self.graphs = [
            probe.swapped([term], others | probe.idle(term - roles.at_zero(term), term))[0]
            for term in terms
        ]
        self._design = Design(self.graphs, probe.inputs, self._shapes, size)
        self.count = self._design.count

    def loadings(self, values: Values) -> Array:
        """A (R, P, N) at these values of the parameters."""
        return self._design(values)[1]

    def added_to(self, covariance: Covariance, values: Values) -> Covariance:
        """``covariance`` plus A^T A, with the loadings A at these values of the parameters."""
        return plus_columns(covariance, self.loadings(values)) if self.count else covariance

    @cached_property
    def _own_designs(self) -> dict[Variable, Design]:
        """Each variable as an affine function of all the standard normals."""
        roles, designs = self._roles, {}
        for variable in self._variables:
            graph = variable
            for moved, form in roles.moved.items():  # children come before their parents
                (graph,) = roles.probe.swapped([graph], {moved: form.graph})
            size = roles.probe.size(variable)
            designs[variable] = Design([graph.ravel()], roles.probe.inputs, self._shapes, size)
        return designs

    def variables(self, values: Values, units: Array) -> tuple[dict[str, Array], Array]:
        """The variables x (R, ...) at standard normals z (R, P), and log |det dx/dz| (R,)."""
        values, count = {**self._roles.probe.first(1), **values}, len(units)
        found, gram = {}, np.zeros((1, self.count, self.count))
        for variable, design in self._own_designs.items():
            offset, columns = design(values)
            shape = values[variable.name].shape[1:]
            found[variable.name] = (offset + (units[:, None] @ columns)[:, 0]).reshape(
                count, *shape
            )
            gram = gram + columns @ columns.swapaxes(1, 2)
        return found, np.linalg.slogdet(gram)[1] / 2

    def conditional(
        self, values: Values, solver: LeastSquares, residuals: Array, start: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each variable's mean and standard deviation given residuals r (N,), at one draw.

        ``solver`` holds the whole covariance C and the projected columns. With Q the inverse of C
        outside those columns, and z0 = ``start`` (P,) the prior mean of the standard normals z,

            E[z | r] = z0 + A Q (r - A^T z0),    Cov[z | r] = I - A Q A^T.
        """
        values = {**self._roles.probe.first(1), **values}
        loadings, whiten = self.loadings(values), solver.covariance.whiten
        seen = project(solver.basis, whiten(loadings))[1][0]
        units = start + seen @ whiten((residuals - start @ loadings)[None])[0, 0]
        means, errors = {}, {}
        for variable, design in self._own_designs.items():
            (offset,), (columns,) = design(values)
            shape = values[variable.name].shape[1:]
            variance = (columns**2).sum(axis=0) - ((seen.T @ columns) ** 2).sum(axis=0)
            means[variable.name] = (offset + units @ columns).reshape(shape)
            errors[variable.name] = np.sqrt(variance.clip(0)).reshape(shape)
        return means, errors

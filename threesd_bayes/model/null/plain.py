"""A user's model as the rest of the bridge expects it: plain tensors of plain 64-bit numbers."""

from typing import Any

import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.model.graph.custom import make_portable
from threesd_bayes.model.graph.internals import PartialObservedRV
from threesd_bayes.model.graph.priors import is_distribution
from threesd_bayes.model.graph.rewrites import has_named_dims, lowered, widened
from threesd_bayes.model.graph.units import require_our_units
from threesd_bayes.model.likelihood.velocities import require_model


def plain(model: Any) -> pm.Model:
    """The model itself if it is plain; else a copy with the same names, priors and data."""
    require_model(model)
    named = list(model.named_vars.values())
    for variable in named:
        require_our_units(variable, named)
    if single := [v.name for v in model.basic_RVs if v.dtype in ("float16", "float32")]:
        raise ValueError(
            f"{single[0]!r} is in single precision, which cannot hold the times or fit the model. "
            "Build the model with pytensor.config.floatX = 'float64'."
        )
    if gaps := [v.name for v in model.observed_RVs if isinstance(v.owner.op, PartialObservedRV)]:
        raise ValueError(
            f"{gaps[0]!r} is part of a multivariate or compound series with missing values, which "
            "cannot be simulated or fitted alone. Build that series on its known points only."
        )
    make_portable(named)
    old = [*named, *(model.rvs_to_values[v] for v in model.observed_RVs)]
    new = widened(lowered(old))
    if all(a is b for a, b in zip(old, new, strict=True)):
        return model
    return _copy(model, dict(zip(old, new, strict=True)))


def _copy(model: pm.Model, new: dict[Variable, Variable]) -> pm.Model:
    """A model like this one, with a ``new`` graph for each named variable and observed value."""
    copy = pm.Model(check_bounds=model.check_bounds, model=None)
    copy.coords.update(model.coords)
    copy.dim_lengths.update(model.dim_lengths)
    for name, variable in model.named_vars.items():
        own, dims = new[variable], model.named_vars_to_dims.get(name)
        if variable in model.basic_RVs:
            _register(copy, model, variable, new)
            continue
        if variable in model.data_vars:
            copy.data_vars.append(own)
        else:
            # Once its axes have lost their names, it may be another variable under a second name.
            own = own.copy(name) if has_named_dims(variable) else own
            (copy.potentials if variable in model.potentials else copy.deterministics).append(own)
        own.name = name
        copy.add_named_variable(own, dims)
    copy.name = model.name
    return copy


def _register(
    copy: pm.Model, model: pm.Model, variable: Variable, new: dict[Variable, Variable]
) -> None:
    own, transform = new[variable], model.rvs_to_transforms[variable]
    options: dict[str, Any] = {"dims": model.named_vars_to_dims.get(variable.name)}
    if has_named_dims(variable) and not is_distribution(own):
        raise _not_lowered(variable)
    if variable in model.observed_RVs:
        copy.register_rv(own, variable.name, observed=new[model.rvs_to_values[variable]], **options)
        return
    # A transform of named axes gives way to the distribution's own, which must be the same.
    if not has_named_dims(variable) or transform is None:
        options["default_transform"] = transform
    copy.register_rv(own, variable.name, initval=model.rvs_to_initial_values[variable], **options)
    if copy.rvs_to_values[own].name != model.rvs_to_values[variable].name:
        raise _not_lowered(variable)


def _not_lowered(variable: Variable) -> ValueError:
    return ValueError(
        f"{variable.name!r} is from pymc.dims, and has no plain equivalent: it is a compound "
        "distribution, has a transform of its own, or has its dims in another order than its "
        "parameters give. Write this variable with the ordinary distribution of PyMC and dims=."
    )

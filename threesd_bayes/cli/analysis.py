"""From the arguments to what a library call takes: the data, the model and the options."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pymc as pm

from threesd_bayes.cli import models, options
from threesd_bayes.cli.flags import given
from threesd_bayes.cli.inputs import Training, read_data, read_training
from threesd_bayes.cli.parts import planets_of
from threesd_bayes.data import RVData


@dataclass(frozen=True)
class CommandSetup:
    """What is the same for every star."""

    args: Namespace
    recipes: Sequence[models.Recipe]
    generator: models.Recipe | None
    training: Training | None
    read: Mapping[str, Any]
    options: Mapping[str, Any]

    def of(self, files: Sequence[str]) -> tuple[RVData, list[pm.Model], dict[str, Any]]:
        """One star's data, its model by each recipe, and the options."""
        data = read_data(files, self.args, self.read)
        chosen = options.for_data(self.options, data, self.training)
        built = [recipe.model(data, chosen.get("training")) for recipe in self.recipes]
        if self.generator is not None:
            chosen["generator"] = self.generator.model(data, chosen.get("training"))
        return data, built, chosen


@contextmanager
def prepared(args: Namespace, default_modes: Any) -> Iterator[CommandSetup]:
    """Check all that does not depend on the data, and hold any cluster's connection open."""
    recipes, training = models.from_arguments(args), read_training(args)
    read = models.agreed([recipe.read for recipe in recipes], given(args, "read"))
    stored = models.agreed([recipe.options for recipe in recipes], options.overridden(args))
    chosen = options.gather(args, stored, default_modes)
    if known := given(args, "planets"):
        chosen["planets"] = planets_of(known)
    file = given(args, "file").get("generator")
    generator = None if file is None else models.from_file(file)
    with options.connected(chosen) as chosen:
        yield CommandSetup(args, recipes, generator, training, read, chosen)

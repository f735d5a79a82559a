"""False-alarm rates and calibrated p-values, in the stored layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import binomial_bounds
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.results.groups import over_modes
from threesd_bayes.statistics.base import Peaks
from threesd_bayes.statistics.detection import Detection
from threesd_bayes.studies.calibration.procedure import Counts

LEVELS = (0.1, 0.05, 0.01)
CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class ModeCalibration:
    """What one mode gave for the real data, and for K simulated data sets."""

    observed: Counts
    simulated: Counts
    p_values: Array
    """(K,), smoothed."""
    shared: bool = False
    """Whether all data sets were counted against the same replicates."""

    @property
    def worth(self) -> float:
        """How many independent data sets each is worth: shared replicates err for all at once."""
        return 1 / (1 + self.shared * len(self.p_values) / self.simulated.replicates[0])

    @property
    def as_low(self) -> int:
        """How many simulated data sets have a p-value as low as the real data's.

        Any that no replicate reached may have, unless the replicates are the same.
        """
        unresolved = (self.simulated.exceedances == 0) & (not self.shared)
        return int(((self.p_values <= self.observed.p_value[0]) | unresolved).sum())


def _interval(count: Array, total: int, worth: Array | float = 1.0) -> tuple[Array, Array]:
    """Clopper and Pearson's interval for each count's share of a total of units of this worth."""
    return np.vectorize(binomial_bounds)(worth * count, worth * total, (1 + CONFIDENCE) / 2)


def _over_modes(modes: Mapping[str, Any], variables: dict, **coords: Any) -> xr.Dataset:
    return xr.Dataset(variables, {"mode": np.array(list(modes), dtype=object), **coords})


def false_alarms(modes: Mapping[str, ModeCalibration]) -> xr.Dataset:
    """The share of data sets with a p-value at or below each level."""
    p_values = np.array([each.p_values for each in modes.values()])
    count, total = (p_values[..., None] <= LEVELS).sum(axis=1), p_values.shape[1]
    lower, upper = _interval(count, total, np.array([[each.worth] for each in modes.values()]))
    columns = {"rate": count / total, "lower": lower, "upper": upper, "count": count}
    variables = {name: (("mode", "level"), x) for name, x in columns.items()}
    group = _over_modes(modes, variables, level=np.array(LEVELS))
    return group.assign_attrs(confidence=CONFIDENCE, datasets=total)


def calibrated(modes: Mapping[str, ModeCalibration], found: Detection, draws: int) -> xr.Dataset:
    """The real data's p-value, and its rank among the simulated ones (Hjort et al. 2006)."""
    rows = {}
    for mode, each in modes.items():
        own, count, total = each.observed, each.as_low, len(each.p_values)
        p, (lower, upper) = own.p_value[0], _interval(np.array(count), total)
        rows[mode] = {
            "statistic": found.statistic,
            "period": found.period,
            "p_value": p,
            "mcse": own.mcse(draws)[0],
            "exceedances": own.exceedances[0],
            "replicates": own.replicates[0],
            "calibrated_p_value": (count + 1) / (total + 1),
            "calibrated_lower": lower,
            "calibrated_upper": upper,
            "calibrated_method": f"{'count' if count else 'upper bound'} ({count} of {total})",
        }
    return over_modes(rows)


def simulated(
    modes: Mapping[str, ModeCalibration],
    datasets: Replicates,
    peaks: Peaks,
    posteriors: Mapping[str, Array],
) -> xr.Dataset:
    """Each data set with its p-values, and how its posterior was found."""
    variables: dict[str, tuple] = {
        "p_value": (("mode", "dataset"), [each.p_values for each in modes.values()]),
        "replicates": (("mode", "dataset"), [x.simulated.replicates for x in modes.values()]),
        "statistic": ("dataset", peaks.statistic),
        "peak_frequency": ("dataset", peaks.frequency, {"units": "1/d"}),
        "rv": (("dataset", "observation"), datasets.series, {"units": "m/s"}),
    }
    for name, values in posteriors.items():
        variables[name] = "dataset", values.astype(object) if values.dtype.kind == "U" else values
    count, size = datasets.series.shape
    return _over_modes(modes, variables, dataset=np.arange(count), observation=np.arange(size))

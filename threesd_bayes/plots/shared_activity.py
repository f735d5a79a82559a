"""A stored process that the velocities share with the indicators, for `plot_data`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.shared import SharedProcess
from threesd_bayes.plots import style
from threesd_bayes.plots.curves import Curve, draw_curve, draw_points
from threesd_bayes.plots.stored import Observations, outliers
from threesd_bayes.results.search import SearchResult, tested

_PER_CYCLE, _FEWEST_NODES, _MOST_NODES = 10, 2000, 20_000
"""Of the curve: in its fastest harmonic, at least, and at most."""


@dataclass(frozen=True, eq=False)
class SharedCurve:
    """G and its rate (2, T) at times ``at`` (T,), and the group that they come from."""

    group: xr.Dataset
    at: Array
    process: Array

    @classmethod
    def all_of(cls, result: Any, time: Array, start: float, end: float) -> list["SharedCurve"]:
        """Those of a result or of a search, between two times."""
        results = (
            list(tested(result).values())[:1] if isinstance(result, SearchResult) else [result]
        )
        groups = (item for each in results for item in groups_of(each).items())
        stored = (group for name, group in groups if name.startswith("shared_activity"))
        return [cls._of(group, time, start, end) for group in stored]

    @classmethod
    def _of(cls, group: xr.Dataset, time: Array, start: float, end: float) -> "SharedCurve":
        x = {str(name): variable.values for name, variable in group.items()}
        point, series = np.nonzero(np.isfinite(x["centred"].T))
        process = SharedProcess(
            time[point],
            series,
            x["white_sigma"][None, series, point] ** 2,
            np.c_[x["variance"], 1 / x["timescale"], 2 * np.pi * x["frequency"]][None],
            np.c_[x["a"], x["b"]][None],
            np.c_[x["walk_sigma"] ** 2, 1 / x["walk_timescale"]][None],
        )
        nodes = np.clip(_PER_CYCLE * (end - start) * x["frequency"][-1], _FEWEST_NODES, _MOST_NODES)
        at = np.union1d(np.linspace(start, end, int(nodes)), time[(start <= time) & (time <= end)])
        return cls(group, at, process.predict(x["centred"][series, point], at)[0])

    def in_velocities(
        self, points: Observations, fit: xr.Dataset, at: Array
    ) -> tuple[Array, Array]:
        """``a G + b G'`` in m/s, at the epochs (N,) and at other times (T,).

        Slopes on the indicators hold some of it too. So a and b are those of the whole fitted
        nuisance, beside offsets and a trend.
        """
        seen, kept = np.array([self.group["process"], self.group["rate"]]), ~outliers(fit)
        trend = np.vander((points.time - points.time.mean()) / np.ptp(points.time), 3)[:, :2].T
        columns = np.array([*seen, *trend, *points.instruments.values()])
        shares = np.linalg.lstsq(columns.T[kept], fit["nuisance"].values[kept])[0][:2]
        return shares @ seen, np.interp(at, self.at, shares @ self.process)

    def draw(self, ax: Axes, indicator: int, points: Observations, epoch: float) -> None:
        """One indicator less its offsets and its own walk, with its share of the process."""
        own = self.group.isel(indicator=indicator)
        name, left = str(own["indicator"].item()), (own["centred"] - own["walk"]).values
        draw_points(ax, points, points.time - epoch, left, own["white_sigma"].values, name)
        middle = np.array([own["a"], own["b"]]) @ self.process
        curve = Curve(self.at - epoch, middle, middle, middle)
        draw_curve(ax, curve, "shared activity", f"shared {name}", 0.7)
        ax.set_ylabel(style.literal(name))

"""A result of `significance`, as the arrays and words that the plots need."""

import json
import textwrap
from dataclasses import dataclass

import numpy as np
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.planets.bayes_factor import MARGIN
from threesd_bayes.results.layout import MODES
from threesd_bayes.results.orbits import is_orbits
from threesd_bayes.results.reading import (
    attributes,
    is_partial,
    own_groups,
    p_value_group,
    p_values,
)
from threesd_bayes.results.search import SearchResult
from threesd_bayes.words.pvalues import digits_and_exponent, joined

_SYMBOLS = {"bayes-factor": "ln B", "any-planets": "ln odds"}
_RATIOS = {
    "likelihood-ratio": "Log likelihood ratio",
    "likelihood-ratio-by-octave": "Log likelihood ratio + ln(period)",
}
GAIN = "Gain in log probability"
_RIVALS = 3
_LINE = 44  # characters that fit one column


def typeset(text: str) -> str:
    """Quoted numbers, with the signs that a terminal may lack."""
    return text.replace("+-", "\N{PLUS-MINUS SIGN}").replace(" -", " \N{MINUS SIGN}")


def probability(value: float, log10: float, error: float = np.nan, bound: bool = False) -> str:
    """As every legend has it: "= 0.012 ± 0.003" or "< 0.003", times a power of ten below 1e-4."""
    digits, exponent = digits_and_exponent(value, log10, error, bound)
    power = "" if exponent is None else rf"$\times10^{{{exponent}}}$"
    return f"{'<' if bound else '='} {typeset(digits)}{power}"


def p_label(p: PValue) -> str:
    """A p-value for a legend."""
    confidence = " (95% confidence)" if p.is_bound else ""
    return f"p {probability(p.value, p.log10, p.mcse, p.is_bound)}{confidence}"


def remarks(idata: InferenceData, in_speed: bool = True) -> list[str]:
    """What a figure must say of a result: that it is partial, or that its m/s were assumed."""
    said = ["partial run"] if is_partial(idata) else []
    return [*said, "m/s assumed"] if in_speed and attributes(idata).get("assumed_unit") else said


def _speed_unit(attrs: dict) -> str:
    return "m/s, assumed" if attrs.get("assumed_unit") else "m/s"


class StoredResult:
    """Reads the stored layout, from either kind of result."""

    def __init__(self, idata: InferenceData) -> None:
        self.table, self.groups, attrs = p_value_group(idata), own_groups(idata), attributes(idata)
        self.p_values = p_values(idata)
        self.settings = json.loads(attrs["settings"])
        self.modes = list(self.p_values)
        self.statistic = float(self.table["statistic"][0])
        self.period = float(self.table["period"][0])
        self.speed_unit = _speed_unit(attrs)
        self.rotation_periods: list[float] = json.loads(attrs.get("rotation_periods", "[]"))
        self.remarks = remarks(idata, in_speed=False)
        self.is_bayes_factor = self.settings["test"] in ("bayes-factor", "any-planets")
        self.symbol = _SYMBOLS.get(self.settings["test"], "t")
        self.observed = typeset(f"{self.symbol} = {self.statistic:.4g}")

    def group(self, name: str) -> xr.Dataset:
        """A group that the plot cannot do without."""
        if name not in self.groups:
            raise ValueError(
                f"This plot needs the group {name!r}, which the result lacks. Pass the whole "
                "result of `significance`."
            )
        return self.groups[name]

    def predictive(self, mode: str) -> xr.Dataset:
        """The replicates of one mode."""
        return self.group(MODES[mode].predictive)

    def per_draw(self, mode: str, name: str = "statistic") -> Array:
        """A variable of the replicates, with the chains joined: (B,) or (B, b)."""
        values = self.predictive(mode)[name].transpose("chain", "draw", ...).values
        # A replicate that was too extreme to have a statistic ranks with the highest.
        highest = values.max(initial=self.statistic, where=np.isfinite(values))
        return np.where(np.isposinf(values), highest, values).reshape(-1, *values.shape[2:])

    def column(self, mode: str, name: str) -> float:
        """One number of the ``p_value`` group."""
        return float(self.table[name].sel(mode=mode))

    def quote(self, mode: str) -> str:
        """A mode and its p-value for a legend, with the beginning of any caveat."""
        p = self.p_values[mode]
        caveats = textwrap.wrap(joined(p.caveats), _LINE, max_lines=2, placeholder=" ...")
        return "\n".join([f"{mode}: {p_label(p)}", *caveats])

    @property
    def tests_the_maximum(self) -> bool:
        """Whether the statistic is the height of the highest peak."""
        return self.settings["test"] in ("max", "largest:1", *_RATIOS)

    @property
    def is_rough(self) -> bool:
        """Whether many replicates kept a first estimate, as a search lets those far below do."""
        if not self.is_bayes_factor or "threshold" not in self.settings:
            return False
        return any(np.median(self.per_draw(x)) + MARGIN < self.statistic for x in self.modes)

    @property
    def has_one_peak(self) -> bool:
        """Whether the period was known: all that was searched lies within the width of a peak."""
        grid, time = self.group("periodogram"), self.group("constant_data")["time"].values
        return bool(
            np.ptp(grid["frequency"].values[grid["searched"].values == 1]) * np.ptp(time) < 2
        )

    @property
    def power_label(self) -> str:
        """The name and unit of the periodogram that was tested."""
        if self.settings["test"] in _RATIOS:
            return _RATIOS[self.settings["test"]]
        if self.is_bayes_factor:
            return GAIN
        if self.settings["standardize"] is not None:
            return "Standardized power"
        has_unit = "units" in self.group("periodogram")["power"].attrs
        return f"Power ({self.speed_unit.replace('m/s', 'm²/s²')})" if has_unit else "Power"

    @property
    def statistic_name(self) -> str:
        """What the test measures."""
        if self.tests_the_maximum:
            return f"highest {self.power_label[0].lower()}{self.power_label[1:]}"
        if self.settings["test"] == "any-planets":
            return "log odds of any more planets"
        return "log Bayes factor" if self.is_bayes_factor else self.settings["test"]

    @property
    def aliases(self) -> Array:
        """The periods (A,) that rival the peak's most closely."""
        if (aliases := self.groups.get("aliases")) is None:
            return np.empty(0)
        return aliases["period"].values[np.abs(aliases["difference"].values).argsort()[:_RIVALS]]


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations of a result or of a search. Each array has shape (N,)."""

    time: Array
    rv: Array
    rv_err: Array
    labels: Array
    unit: str

    @classmethod
    def of(cls, result: InferenceData | SearchResult) -> "Observations":
        """Error bars are NaN where there are none."""
        if isinstance(result, SearchResult):
            data = result.data
            errors = np.full(len(data), np.nan) if data.rv_err is None else data.rv_err
            return cls(data.time, data.rv, errors, data.instrument, _speed_unit(result.attrs))
        group = groups_of(result).__getitem__ if is_orbits(result) else StoredResult(result).group
        time, errors, labels = (
            group("constant_data")[name].values for name in ("time", "rv_err", "instrument")
        )
        rv = group("observed_data")["rv"].values
        return cls(time, rv, errors, labels.astype(str), _speed_unit(attributes(result)))

    @property
    def instruments(self) -> dict[str, Array]:
        """Which observations (N,) belong to each instrument, in order of first use."""
        return {str(name): self.labels == name for name in dict.fromkeys(self.labels)}


def has_process(fit: xr.Dataset) -> bool:
    """Whether a fit's noise has a correlated part, beyond rounding error."""
    return bool(np.abs(fit["process"].values).max() > 1e-6 * fit["residuals"].values.std())


def outliers(fit: xr.Dataset) -> Array:
    """Which observations (N,) a fit marks as outliers. Formats 1 and 2 mark none."""
    return fit.get("outlier", 0 * fit["residuals"]).values == 1

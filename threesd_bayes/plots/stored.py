"""A result of `significance`, as the arrays and words that the plots need."""

import json
import textwrap

import numpy as np
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.results.layout import MODES
from threesd_bayes.results.reading import attributes, is_partial, p_value_group, p_values
from threesd_bayes.words.pvalues import figure, joined

_RATIOS = {
    "likelihood-ratio": "Log likelihood ratio",
    "likelihood-ratio-by-octave": "Log likelihood ratio + ln(period)",
}
_RIVALS = 3
_LINE = 44  # characters that fit one column


def typeset(text: str) -> str:
    """Quoted numbers, with the signs that a terminal may lack."""
    return text.replace("+-", "\N{PLUS-MINUS SIGN}").replace(" -", " \N{MINUS SIGN}")


def remarks(idata: InferenceData, in_speed: bool = True) -> list[str]:
    """What a figure must say of a result: that it is partial, or that its m/s were assumed."""
    said = ["partial run"] if is_partial(idata) else []
    return [*said, "m/s assumed"] if in_speed and attributes(idata).get("assumed_unit") else said


class StoredResult:
    """Reads the stored layout, from either kind of result."""

    def __init__(self, idata: InferenceData) -> None:
        self.table, self.groups, attrs = p_value_group(idata), groups_of(idata), attributes(idata)
        self.p_values = p_values(idata)
        self.settings = json.loads(attrs["settings"])
        self.modes = list(self.p_values)
        self.statistic = float(self.table["statistic"][0])
        self.period = float(self.table["period"][0])
        self.speed_unit = "m/s, assumed" if attrs.get("assumed_unit") else "m/s"
        self.rotation_periods: list[float] = json.loads(attrs.get("rotation_periods", "[]"))
        self.remarks = remarks(idata, in_speed=False)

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
        return values.reshape(-1, *values.shape[2:])

    def column(self, mode: str, name: str) -> float:
        """One number of the ``p_value`` group."""
        return float(self.table[name].sel(mode=mode))

    def quote(self, mode: str) -> str:
        """A mode and its p-value for a legend, with the beginning of any caveat."""
        p = self.p_values[mode]
        caveats = textwrap.wrap(joined(p.caveats), _LINE, max_lines=2, placeholder=" ...")
        return "\n".join([f"{mode}: {typeset(figure(p))}", *caveats])

    @property
    def tests_the_maximum(self) -> bool:
        """Whether the statistic is the height of the highest peak."""
        return self.settings["test"] in ("max", "largest:1", *_RATIOS)

    @property
    def power_label(self) -> str:
        """The name and unit of the periodogram that was tested."""
        if self.settings["test"] in _RATIOS:
            return _RATIOS[self.settings["test"]]
        if self.settings["standardize"] is not None:
            return "Standardized power"
        has_unit = "units" in self.group("periodogram")["power"].attrs
        return f"Power ({self.speed_unit.replace('m/s', 'm²/s²')})" if has_unit else "Power"

    @property
    def statistic_name(self) -> str:
        """What the test measures."""
        if self.tests_the_maximum:
            return f"highest {self.power_label[0].lower()}{self.power_label[1:]}"
        test = self.settings["test"]
        return "log Bayes factor" if test == "bayes-factor" else test

    @property
    def aliases(self) -> Array:
        """The periods (A,) that rival the peak's most closely."""
        if (aliases := self.groups.get("aliases")) is None:
            return np.empty(0)
        return aliases["period"].values[np.abs(aliases["difference"].values).argsort()[:_RIVALS]]

    @property
    def instruments(self) -> dict[str, Array]:
        """Which observations (N,) belong to each instrument, in order of first use."""
        labels = self.group("constant_data")["instrument"].values.astype(str)
        return {str(name): labels == name for name in dict.fromkeys(labels)}

    @property
    def has_process(self) -> bool:
        """Whether the fitted noise has a correlated part, beyond rounding error."""
        fit = self.group("fit")
        return bool(np.abs(fit["process"].values).max() > 1e-6 * fit["residuals"].values.std())

"""Results in the stored layout whose answers are known, and ways to read a figure."""

import json

import numpy as np
import xarray as xr

from threesd_bayes.compat import inference_data
from threesd_bayes.core.pvalue import counted
from threesd_bayes.results.layout import MODES
from threesd_bayes.words.pvalues import method

TIME = 2_455_003 + np.sort(np.random.default_rng(0).uniform(0, 200, 120))
FREQUENCY = np.arange(5, 1001) / 1000


def gumbel(draws, replicates, seed=0):
    return np.random.default_rng(seed).gumbel(6, 1, (draws, replicates))


def result(statistics=None, *, observed=9.0, frequency=FREQUENCY, **given):
    """``statistics`` maps modes to (B, b). Other keywords replace the defaults below."""
    statistics = statistics or {"prior": gumbel(20, 100)}
    rng, size = np.random.default_rng(1), len(given.get("time", TIME))
    power = given.get("power", np.where(np.arange(len(frequency)) == len(frequency) // 4, 9.0, 1))
    searched = given.get("searched", np.ones(len(frequency), dtype=bool))
    period = 1 / frequency[searched][power[searched].argmax()]

    def series(**defaults):
        values = {name: np.broadcast_to(given.get(name, x), size) for name, x in defaults.items()}
        return xr.Dataset({name: ("observation", x.copy()) for name, x in values.items()})

    fit = series(nuisance=0.0, residuals=rng.normal(size=size), process=0.0, white_sigma=1.0)
    spectrum = {"power": power, "standardized_power": power, "searched": searched.astype("int8")}
    groups = {
        "fit": fit,
        "observed_data": xr.Dataset({"rv": fit["nuisance"] + fit["residuals"]}),
        "constant_data": series(time=TIME, rv_err=0.5, instrument="default"),
        "periodogram": xr.Dataset(
            {name: ("frequency", x) for name, x in spectrum.items()}, {"frequency": frequency}
        ),
    }
    rows = []
    for mode, values in statistics.items():
        p = counted(values >= observed, len(values), alike=True)
        peaks = given.get("peaks", rng.choice(frequency[searched], values.shape))
        per_draw = {"statistic": values, "peak_frequency": peaks, "p_value": p.per_draw}
        groups[MODES[mode].predictive] = _draws(per_draw | given.get("per_draw", {}), "pred_id")
        if MODES[mode].parameters:
            parameters = given.get("parameters", {"jitter": rng.normal(size=len(values))})
            groups[MODES[mode].parameters] = _draws(parameters, "element")
        row = {"statistic": observed, "period": period, "p_value": p.value, "mcse": p.mcse}
        row |= {"lower": p.lower, "upper": p.upper, "log10_p_value": p.log10, "method": method(p)}
        row |= {"tail": p.method, "tail_series": p.samples, "exceedances": p.exceedances}
        row |= {"is_bound": int(p.is_bound), "caveats": "", "period_error": np.nan}
        rows.append(row | {"note": "", "period_preference": 1.0} | given.get("row", {}))

    settings = {"periodogram": "whitened", "test": "max", "standardize": "model", "draws": 20}
    settings |= {"replicates": 100, "refit_noise": True, "random_seed": 1}
    attrs = {
        "settings": json.dumps(settings | given.get("settings", {})),
        "warnings": json.dumps(given.get("warnings", [])),
        **given.get("attrs", {}),
    }
    columns = {name: ("mode", [row[name] for row in rows]) for name in rows[0]}
    groups["p_value"] = xr.Dataset(columns, {"mode": list(statistics)}, attrs)
    return inference_data(groups | given.get("groups", {}), attrs)


def _draws(arrays, last):
    """Two chains, so that the plots must join them."""
    return xr.Dataset(
        {
            name: (("chain", "draw", last)[: x.ndim + 1], x.reshape(2, -1, *x.shape[1:]))
            for name, x in arrays.items()
        }
    )


def drawn(ax):
    """The artists by name."""
    return {artist.get_gid(): artist for artist in ax.get_children() if artist.get_gid()}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]

"""Is that periodogram peak a planet? The 3SD procedure (Sulis et al. 2022) on PyMC models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from threesd_bayes import noise, nuisance
    from threesd_bayes.data import RVData, example_data, read_rv
    from threesd_bayes.nulls.build import null_model
    from threesd_bayes.nulls.star import star_model
    from threesd_bayes.plots import (
        plot_comparison,
        plot_data,
        plot_peak_periods,
        plot_periodogram,
        plot_phase,
        plot_pvalues,
        plot_report,
        plot_window,
    )
    from threesd_bayes.plots.calibration import plot_calibration
    from threesd_bayes.plots.evidence import plot_evidence
    from threesd_bayes.plots.limits import plot_detection_limits
    from threesd_bayes.results.export import export_summary
    from threesd_bayes.results.storage import save
    from threesd_bayes.results.summary import explain, summary
    from threesd_bayes.statistics.detection import detect
    from threesd_bayes.statistics.planet_priors import BayesFactor
    from threesd_bayes.studies.calibration import calibrate
    from threesd_bayes.studies.comparison import compare
    from threesd_bayes.studies.limits import detection_limits
    from threesd_bayes.studies.loading import load
    from threesd_bayes.studies.orbits import orbits
    from threesd_bayes.studies.search import search
    from threesd_bayes.studies.significance import significance
    from threesd_bayes.studies.survey import survey

__version__ = "0.3.0"

__all__ = [
    "BayesFactor",
    "RVData",
    "calibrate",
    "compare",
    "detect",
    "detection_limits",
    "example_data",
    "explain",
    "export_summary",
    "load",
    "noise",
    "nuisance",
    "null_model",
    "orbits",
    "plot_calibration",
    "plot_comparison",
    "plot_data",
    "plot_detection_limits",
    "plot_evidence",
    "plot_peak_periods",
    "plot_periodogram",
    "plot_phase",
    "plot_pvalues",
    "plot_report",
    "plot_window",
    "read_rv",
    "save",
    "search",
    "significance",
    "star_model",
    "summary",
    "survey",
]

# PyMC takes seconds to import, so each name is loaded on first use.
_HOMES = {
    **{name: "plots" for name in __all__ if name.startswith("plot_")},
    "BayesFactor": "statistics.planet_priors",
    "RVData": "data",
    "example_data": "data",
    "read_rv": "data",
    "null_model": "nulls.build",
    "star_model": "nulls.star",
    "detect": "statistics.detection",
    "significance": "studies.significance",
    "explain": "results.summary",
    "summary": "results.summary",
    "export_summary": "results.export",
    "load": "studies.loading",
    "save": "results.storage",
    "calibrate": "studies.calibration",
    "compare": "studies.comparison",
    "detection_limits": "studies.limits",
    "orbits": "studies.orbits",
    "search": "studies.search",
    "survey": "studies.survey",
    "plot_calibration": "plots.calibration",
    "plot_detection_limits": "plots.limits",
    "plot_evidence": "plots.evidence",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

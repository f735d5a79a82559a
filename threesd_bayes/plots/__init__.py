"""Figures of a result. They need no model, and so also work on a stored file."""

from threesd_bayes.plots.comparison import plot_comparison
from threesd_bayes.plots.peaks import plot_peak_periods
from threesd_bayes.plots.periodogram import plot_periodogram, plot_window
from threesd_bayes.plots.phase import plot_phase
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.report import plot_report
from threesd_bayes.plots.series import plot_data

__all__ = [
    "plot_comparison",
    "plot_data",
    "plot_peak_periods",
    "plot_periodogram",
    "plot_phase",
    "plot_pvalues",
    "plot_report",
    "plot_window",
]

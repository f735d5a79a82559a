"""`significance`: the p-value of the highest peak, in each mode."""

from threesd_bayes.studies.significance.analysis import Analysis, Findings, open_loop
from threesd_bayes.studies.significance.call import significance, with_defaults

__all__ = ["Analysis", "Findings", "open_loop", "significance", "with_defaults"]

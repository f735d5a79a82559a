"""`significance`: the p-value of the highest peak, in each mode."""

from threesd_bayes.studies.significance.analysis import Analysis, Findings
from threesd_bayes.studies.significance.call import significance

__all__ = ["Analysis", "Findings", "significance"]
